"""Find new points in space that a beam crossed on its way to a return."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.threads import checkpoint
from napari_holefill.records import PointCloud

CROSSED = "in space that the scanner's beams crossed"

# A beam counts against the new points within this many spacings of where it meets their patch.
_REACH = 1.2
_BEAMS, _PROBES = 4, 2000


class Station(NamedTuple):
    """A scanner's position, and the numbers of its returns."""

    position: Floats
    returns: Ints


def stations(cloud: PointCloud, real: Bools) -> list[Station]:
    """Return the positions that the file gives, each with those of its returns that are `real`.

    Many files say (0, 0, 0) for want of a position. It is believed only if, from there, the
    points do not hide each other.
    """
    given = cloud.attributes.get("_scanner", cloud.attributes.get("_pcd viewpoint", ())[:3])
    positions = np.asarray(given, float).reshape(-1, 3) if np.size(given) > 1 else np.empty((0, 3))
    scan = cloud.features.get("scan") if len(positions) > 1 else np.zeros(len(real))
    if scan is None:
        return []
    found = [Station(at, np.flatnonzero(real & (scan == k))) for k, at in enumerate(positions)]
    return [
        station
        for station in found
        if len(station.returns) > 2 * _BEAMS
        and (station.position.any() or _is_seen_from_origin(cloud.xyz[station.returns]))
    ]


def crossed(
    new: Floats,
    normals: Floats,
    spacing: Floats,
    slack: Floats,
    returns: Floats,
    scanner: Floats | None,
) -> Bools:
    """Tell which new points a beam passed, to end more than `slack` behind their patch.

    Without a `scanner`, the beams came straight down.
    """
    hit = np.zeros(len(new), bool)
    if not len(returns) or not len(new):
        return hit
    if scanner is None:
        aims, beams = new[:, :2], returns[:, :2]
    else:
        aims, beams = _unit(new - scanner), _unit(returns - scanner)
    tree = KDTree(beams, balanced_tree=False, compact_nodes=False)
    nearest = tree.query(aims, list(range(1, min(_BEAMS, len(returns)) + 1)))[1]
    for rank, beam in enumerate(nearest.T):
        checkpoint(rank / _BEAMS)
        direction = np.array([0.0, 0.0, -1.0]) if scanner is None else beams[beam]
        beyond = returns[beam] - new
        facing, depth = np.sum(direction * normals, axis=1), np.sum(beyond * normals, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            passed = depth / facing
            miss = np.linalg.norm(beyond - passed[:, None] * direction, axis=1)
        hit |= (passed > 0) & (np.abs(depth) > slack) & (miss < _REACH * spacing)
    return hit


def _unit(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)


def _is_seen_from_origin(xyz: Floats) -> bool:
    """Tell whether points in neighbouring directions are neighbours in space too."""
    xyz = xyz[:: 1 + len(xyz) // 200_000]
    probes = xyz[:: 1 + len(xyz) // _PROBES]
    in_line = KDTree(_unit(xyz), balanced_tree=False).query(_unit(probes), [2])[1][:, 0]
    reach = KDTree(xyz, balanced_tree=False).query(probes, [2 * _BEAMS])[0][:, 0]
    return bool(np.mean(np.linalg.norm(xyz[in_line] - probes, axis=1) > 2 * reach) < 0.1)
