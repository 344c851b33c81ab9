"""Tell a sheet from an object, and find an object's holes from gaps in its tangent planes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.points.detection.gaps import Gaps
from napari_holefill.points.detection.sheets import find_in_sheet

_NEIGHBOURS = 30
_WIDEST_GAP = np.radians(110)
_FEWEST_ON_A_RIM = 5
_SAMPLE, _BATCH = 2000, 20_000


class _Scan(NamedTuple):
    xyz: Floats
    tree: KDTree
    normals: Floats
    near_a_rim: Bools


def best_axes(points: Floats) -> Floats:
    """Return the (..., 3, 3) axes of the best-fit plane of (..., points, 3), the normal last."""
    centred = points - points.mean(axis=-2, keepdims=True)
    vectors = np.linalg.eigh(np.einsum("...ni,...nj->...ij", centred, centred))[1]
    return np.swapaxes(vectors, -1, -2)[..., ::-1, :]


def recognise(xyz: Floats, tree: KDTree) -> str:
    """Return "terrain" or "sheet" for one layer seen from above or from elsewhere, else "object".

    A wide, flat cloud whose neighbourhoods are not planar is "cluttered": terrain with vegetation.
    """
    sample = xyz[:: 1 + len(xyz) // _SAMPLE]
    near = xyz[tree.query(sample, min(_NEIGHBOURS, len(xyz)))[1]]
    axes = best_axes(near)
    spreads = np.einsum("snj,skj->snk", near - near.mean(axis=1, keepdims=True), axes).std(axis=1)
    whole = best_axes(sample)
    extents = np.einsum("nj,kj->nk", sample - sample[0], whole).std(axis=0)
    lies_flat = extents[2] < 0.3 * extents[1] and abs(whole[2, 2]) > 0.7
    clutter = np.mean(spreads[:, 2] > 0.4 * spreads[:, 1]) if lies_flat else 0.0
    for name, normal in (("terrain", np.array([0.0, 0.0, 1.0])), ("sheet", whole[2])):
        facing = np.abs(np.sum(axes[:, 2] * normal, axis=1))
        if np.mean(facing > 0.45) > 0.95 and _is_one_layer(xyz, sample, near, normal):
            return "cluttered" if name == "terrain" and clutter > 0.01 else name
    return "cluttered" if clutter > 0.05 else "object"


def _is_one_layer(xyz: Floats, sample: Floats, near: Floats, normal: Floats) -> bool:
    """Tell whether points that look like neighbours along `normal` really are."""
    step = 1 + len(xyz) // 100_000
    thinned = xyz[::step] - xyz[0]
    probes = sample - xyz[0]
    flat, flat_probes = (
        p - np.outer(np.sum(p * normal, axis=1), normal) for p in (thinned, probes)
    )
    seen = thinned[KDTree(flat).query(flat_probes, min(6, len(thinned)))[1]]
    apart = np.linalg.norm(seen - probes[:, None], axis=-1).max(axis=1)
    reach = np.linalg.norm(near[:, -1] - sample, axis=-1) * step**0.5
    return bool(np.mean(apart > 2 * reach) < 0.05)


def find_on_object(xyz: Floats, tree: KDTree, max_edge: float | None) -> tuple[Gaps, Floats]:
    """Return the holes of a scan of any shape, and the areas of long rims that enclose none."""
    with stage(0.0, 0.6):
        starts = range(0, len(xyz), _BATCH)
        batches = map_threads(lambda start: _tangent_gaps(xyz, tree, start), starts)
    on_rim, normals = map(np.concatenate, zip(*batches, strict=True))
    rim = np.flatnonzero(on_rim)
    if len(rim) < _FEWEST_ON_A_RIM:
        return Gaps.joined([]), np.empty(0)
    rings = tree.query(xyz[rim], min(_NEIGHBOURS, len(xyz)))[1]
    pairs = np.stack([np.repeat(rim, rings.shape[1]), rings.ravel()])[:, on_rim[rings.ravel()]]
    graph = coo_array((np.ones(pairs.shape[1]), np.searchsorted(rim, pairs)), (len(rim),) * 2)
    labels = connected_components(graph, directed=False)[1]
    loops = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    loops = [loop for loop in loops if len(loop) >= _FEWEST_ON_A_RIM]
    with stage(0.6, 1.0):
        scan = _Scan(xyz, tree, normals, np.isin(np.arange(len(xyz)), rings))
        found = map_threads(lambda at: _inside(scan, rim[at], rings[at], max_edge), loops)
    # The shore of an island finds the same hole as the rim around it.
    parts, taken, unclosed = [], np.zeros(len(xyz), bool), []
    for loop, gaps in sorted(zip(loops, found, strict=True), key=lambda pair: -len(pair[0])):
        if taken[rim[loop]].mean() < 0.5:
            if not len(gaps) and len(loop) >= _NEIGHBOURS:
                unclosed.append(_area_inside(xyz[rim[loop]]))
            taken[gaps.triangles] = True
            parts.append(gaps)
    return Gaps.joined(parts), np.array(unclosed)


def _area_inside(rim: Floats) -> float:
    """Return the area of the ellipse that has the spread of these points."""
    spreads = ((rim - rim[0]) @ best_axes(rim).T).std(axis=0)
    return float(2 * np.pi * spreads[0] * spreads[1])


def _tangent_gaps(xyz: Floats, tree: KDTree, start: int) -> tuple[Bools, Floats]:
    """Tell for a batch of points whether their neighbours leave a wide angle empty; add normals."""
    points = xyz[start : start + _BATCH]
    near = xyz[tree.query(points, min(_NEIGHBOURS, len(xyz)))[1]]
    axes = best_axes(near)
    flat = np.einsum("snj,skj->ksn", near[:, 1:] - points[:, None], axes[:, :2])
    angles = np.sort(np.arctan2(*flat), axis=1)
    widest = np.diff(angles, axis=1, append=angles[:, :1] + 2 * np.pi).max(axis=1)
    return widest > _WIDEST_GAP, axes[:, 2]


def _inside(scan: _Scan, rim: Ints, rings: Ints, max_edge: float | None) -> Gaps:
    """Search one rim's plane, with the points around it and its islands, for its holes."""
    xyz, tree, ring = scan.xyz, scan.tree, np.unique(rings)
    axes, centre = best_axes(xyz[ring]), xyz[ring].mean(axis=0)
    if np.median(np.abs(np.sum(scan.normals[rim] * axes[2], axis=1))) < 0.5:
        return Gaps.joined([])  # like the mouth of a pipe: the surface does not lead into it
    radius = np.linalg.norm(xyz[ring] - centre, axis=1).max()
    ball = np.array(tree.query_ball_point(centre, radius), int)
    heights, ring_heights = (np.sum((xyz[at] - centre) * axes[2], axis=1) for at in (ball, ring))
    slack = 0.5 * np.median(np.linalg.norm(xyz[rings[:, -1]] - xyz[rim], axis=1))
    level = (heights > ring_heights.min() - slack) & (heights < ring_heights.max() + slack)
    local = np.union1d(ring, ball[level & scan.near_a_rim[ball]])
    gaps = find_in_sheet(xyz[local], axes, max_edge)[0]
    gaps = replace(gaps, triangles=local[gaps.triangles])
    hole, corner = gaps.corners()
    own = np.bincount(hole, np.isin(corner, rim), len(gaps))
    # A rim that is no loop in this plane leaves gaps too, but among other points than its own.
    return gaps.take(np.flatnonzero(own >= np.maximum(0.3 * np.bincount(hole), 3)))
