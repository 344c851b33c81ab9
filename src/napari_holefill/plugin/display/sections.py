"""A cut through a hole of a cloud or a mesh, along the hole's length and its normal."""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.holes import Hole
from napari_holefill.records import Mesh, PointCloud

# The cut reaches this many times the hole's size to each side of its centre.
_REACH = 0.9
_MOST_POINTS = 3000


@dataclass(frozen=True)
class Section:
    """Places as (distance, height): (n, 2) for points, and (n, 2, 2) for the lines across faces.

    `sigma` has a standard deviation for each point or line, if the fill states them.
    """

    places: Floats
    made_up: Bools
    sigma: Floats | None
    is_level: bool


def section(record: PointCloud | Mesh, hole: Hole) -> Section:
    """Cut through a hole. If it faces straight up, the heights are the data's own."""
    rim, up = hole.outline[:, 0], np.array(hole.normal)
    spokes = rim - rim.mean(axis=0)
    spokes -= np.outer(spokes @ up, up)
    along = np.linalg.eigh(spokes.T @ spokes)[1][:, -1]
    axes, centre = np.array([along, up, np.cross(up, along)]), np.array(hole.centre)
    is_level, reach = bool(up[2] > 0.999), _REACH * hole.size
    if isinstance(record, Mesh):
        places, made_up, sigma = _across_faces(record, (record.vertices - centre) @ axes.T, reach)
    else:
        width = float(np.median(np.linalg.norm(np.diff(hole.outline, axis=1), axis=2)))
        places, made_up, sigma = _among_points(record, (record.xyz - centre) @ axes.T, reach, width)
    return Section(np.add(places, (reach, centre[2] * is_level)), made_up, sigma, is_level)


def _among_points(
    cloud: PointCloud, local: Floats, reach: float, width: float
) -> tuple[Floats, Bools, Floats | None]:
    near = np.flatnonzero((np.abs(local) < (reach, reach, 0.6 * width)).all(axis=1))
    near = near[:: 1 + len(near) // _MOST_POINTS]
    made_up = cloud.features.get("hole_id", np.zeros(len(local)))[near] > 0
    sigma = cloud.features.get("fill_uncertainty")
    return local[near, :2], made_up, None if sigma is None else sigma[near]


def _across_faces(mesh: Mesh, local: Floats, reach: float) -> tuple[Floats, Bools, Floats | None]:
    sides = (local[:, 2] > 0)[mesh.faces]
    cut = np.flatnonzero(sides.any(axis=1) & ~sides.all(axis=1))
    starts = local[mesh.faces[cut]]
    ends = np.roll(starts, -1, axis=1)
    # The plane crosses exactly two edges of each of these faces.
    crossed = sides[cut] != np.roll(sides[cut], -1, axis=1)
    start, end = starts[crossed], ends[crossed]
    share = start[:, 2:] / (start[:, 2:] - end[:, 2:])
    lines = (start + share * (end - start))[:, :2].reshape(-1, 2, 2)
    near = (np.abs(lines) < reach).all(axis=2).any(axis=1)
    made_up = mesh.face_features.get("hole_id", np.zeros(len(mesh.faces)))[cut[near]] > 0
    sigma = mesh.features.get("uncertainty")
    return (
        lines[near],
        made_up,
        None if sigma is None else sigma[mesh.faces[cut[near]]].mean(axis=1),
    )
