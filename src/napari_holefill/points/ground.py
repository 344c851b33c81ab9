"""Find the bare ground among the returns of an airborne survey.

The lowest return of each cell makes a surface Z₀. It is opened with ever wider windows: Zᵣ is the
highest surface that a flat window of r cells' radius can trace from below. A building or a tree
vanishes in one step, while a hilltop sinks only by its slope. So a cell is no ground if

    Zᵣ₋₁ − Zᵣ > min(a·r·c, h) + b·s·c  for any r,

where c is the cell size, s is the slope of the terrain nearby, and a, b and h are constants. The
other cells make a terrain model, and the returns close to that model are the ground.

This is the filter of Pingel, Clarke and McBride. We add the term in s, which keeps ridges and
steep slopes; the limit h, which lets a wider window remove large low buildings; two more passes
with the slopes taken out, for houses and shrubs on them; and a last step in which the ground grows
back along its own planes, to the edges of terraces and cliffs.

References
----------
T. J. Pingel, K. C. Clarke and W. A. McBride, "An improved simple morphological filter for the
terrain classification of airborne LIDAR data", 2013.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.threads import checkpoint, stage

# All lengths are in metres. Buildings up to twice this wide are removed.
WIDEST_RADIUS = 30.0
# The widest window, and the least height of an object, in the two passes without the slopes.
_ON_SLOPES = ((16.0, 1.0), (4.0, 0.0))
# These are a, b and h of the equation.
_GROWTH, _SLOPE_SHARE, _MOST_GROWTH = 0.15, 1.2, 2.5
# A return is ground within this height of the model, and this much more for each unit of slope.
_TOLERANCE, _SLOPE_TOLERANCE = 0.3, 0.7
# A lone return that lies this far below those around it is noise.
_DEEPEST_PIT = 2.0
# Ground grows into a point if the plane through enough of its neighbours meets it within this
# height. Neighbours that lie more steeply above or below it do not count.
_CONTINUES, _STEEPEST = 0.25, 1.5
_NEIGHBOURS, _FEWEST, _GROWING_ROUNDS = 12, 4, 10
# Neighbours in one line fix no plane: they would magnify the variance of a height more than this.
_MOST_LEVERAGE = 4.0
NARROWEST = 5.0
_MOST_CELLS, _MOST_SAMPLED = 50_000_000, 200_000


def find_ground(xyz: Floats) -> Bools:
    """Tell which points are ground. `xyz` is in metres."""
    extent = np.ptp(xyz[:, :2], axis=0) if len(xyz) else np.zeros(2)
    if extent.min() < NARROWEST:
        raise ValueError(
            f"The ground filter takes surveys from 5 m wide, and this one is {extent[0]:,.3g} by "
            f"{extent[1]:,.3g} m. Check that the cloud is in metres, or that its CRS says feet."
        )
    size = float(2 ** np.round(np.log2(max(plan_spacing(xyz[:, :2]), 1.0))))
    if extent.prod() / size**2 > _MOST_CELLS:
        raise ValueError(
            f"This survey is {extent[0]:,.0f} by {extent[1]:,.0f} m, which is too large for the "
            "ground filter in one piece. Fill it as a mosaic, or check that it is in metres."
        )
    # Cells lie on multiples of their size, so that the parts of a survey agree.
    places = xyz[:, :2] / size - np.floor(xyz[:, :2].min(axis=0) / size)
    heights = xyz[:, 2] - np.median(xyz[:, 2])
    shape = tuple(places.max(axis=0).astype(int) + 1)
    cell = np.ravel_multi_index(tuple(places.astype(int).T), shape)
    lowest = _lowest(cell, heights, np.arange(len(xyz)), shape)
    pits = _pits(np.where(lowest >= 0, heights[lowest], np.nan), size)
    sound = np.ones(len(xyz), bool)
    sound[lowest[pits]] = False
    lowest = _lowest(cell, heights, np.flatnonzero(sound), shape)
    floor = np.where(lowest >= 0, heights[lowest], np.nan)

    with stage(0.1, 0.7):
        bare = (lowest >= 0) & ~_objects(_bridged(floor), size, WIDEST_RADIUS)
    # With the slopes taken out, the houses and then the shrubs on them stand out.
    for done, (radius, least) in enumerate(_ON_SLOPES):
        relief = _bridged(np.where(bare, floor, np.nan))
        with stage(0.7 + 0.1 * done, 0.8 + 0.1 * done):
            bumps = relief - _smoothed(relief, max(radius / size, 4) / 2)
            bare &= ~_objects(bumps, size, radius, least)
    seen = np.column_stack([places * size, heights])[lowest[lowest >= 0]]
    bare[lowest >= 0] = _regrown(seen, bare[lowest >= 0])
    # The lowest return of a sloping cell lies downhill of its middle.
    along, across = np.gradient(ndimage.gaussian_filter(_bridged(np.where(bare, floor, np.nan)), 1))
    off = places[lowest] % 1 - 0.5
    model = _bridged(np.where(bare, floor - along * off[..., 0] - across * off[..., 1], np.nan))
    slope = np.hypot(*np.gradient(model, size))
    model = np.pad(model, 1, "reflect", reflect_type="odd")
    above = heights - ndimage.map_coordinates(model, places.T + 0.5, order=1)
    return np.abs(above) < _TOLERANCE + _SLOPE_TOLERANCE * size * slope.ravel()[cell]


def plan_spacing(xy: Floats) -> float:
    """Return the side of the square that a point usually has to itself, seen from above."""
    if len(xy) > _MOST_SAMPLED:  # At random, because every n-th point of a scan line makes stripes.
        some = np.random.default_rng(0).choice(len(xy), _MOST_SAMPLED, replace=False)
        return plan_spacing(xy[some]) * float(np.sqrt(_MOST_SAMPLED / len(xy)))
    rank = min(21, len(xy))
    reach = KDTree(xy, balanced_tree=False).query(xy[:: 1 + len(xy) // 2000], [rank])[0]
    if not (spacing := float(np.median(reach) * np.sqrt(np.pi / rank))) > 0:
        raise ValueError("Most points lie straight above each other, so they make no terrain.")
    return spacing


def _regrown(points: Floats, bare: Bools) -> Bools:
    """Add the points that continue the plane of the ground beside them, round by round."""
    if len(points) <= _NEIGHBOURS:
        return bare
    waiting, tree = np.flatnonzero(~bare), KDTree(points[:, :2], balanced_tree=False)
    near = tree.query(points[waiting, :2], list(range(2, _NEIGHBOURS + 2)))[1].astype(np.int32)
    changed = bare
    for _ in range(_GROWING_ROUNDS):
        rows = np.flatnonzero(changed[near].any(axis=1) & ~bare[waiting])
        changed = np.zeros_like(bare)
        for some in np.array_split(rows, 1 + len(rows) // 50_000):
            offsets = points[near[some]] - points[waiting[some], None]
            # Ground at the foot of a step says nothing about the ground on top of it.
            steepest = _STEEPEST * np.hypot(offsets[..., 0], offsets[..., 1]) + _CONTINUES
            used = bare[near[some]] & (np.abs(offsets[..., 2]) < steepest)
            terms = np.dstack([np.ones(used.shape), offsets[..., :2]]) * used[..., None]
            normal = terms.transpose(0, 2, 1) @ terms + 1e-3 * np.eye(3)
            plane = np.linalg.solve(normal, terms.transpose(0, 2, 1) @ offsets[..., 2:])
            misses = ((terms @ plane)[..., 0] - offsets[..., 2]) * used
            fits = np.maximum(np.abs(plane[:, 0, 0]), np.abs(misses).max(axis=1)) < _CONTINUES
            fits &= np.linalg.inv(normal)[:, 0, 0] < _MOST_LEVERAGE
            changed[waiting[some]] = fits & (used.sum(axis=1) >= _FEWEST)
        bare = bare | changed
    return bare


def _smoothed(surface: Floats, cells: float) -> Floats:
    """Return the surface without its small bumps. Slopes stay at the border too."""
    margin = int(4 * cells)
    padded = np.pad(surface, margin, "reflect", reflect_type="odd")
    return ndimage.gaussian_filter(padded, cells)[margin:-margin, margin:-margin]


def _lowest(cell: Ints, heights: Floats, among: Ints, shape: tuple[int, ...]) -> Ints:
    """Return the number of each cell's lowest point, or -1."""
    floor, lowest = np.full(np.prod(shape), np.inf), np.full(np.prod(shape), -1)
    np.minimum.at(floor, cell[among], heights[among])
    among = among[heights[among] == floor[cell[among]]]
    np.maximum.at(lowest, cell[among], among)
    return lowest.reshape(shape)


def _pits(floor: Floats, size: float) -> Bools:
    """Mark cells far below all but two of the cells within five of them."""
    values = np.nan_to_num(floor, nan=np.inf)
    pits = np.zeros(floor.shape, bool)
    rows, columns = np.nonzero(ndimage.median_filter(_bridged(floor), 3) - values > _DEEPEST_PIT)
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(values, 5, constant_values=np.inf), (11, 11)
    )
    around = np.partition(windows[rows, columns].reshape(-1, 121), 3, axis=1)[:, 3]
    pits[rows, columns] = np.isfinite(around) & (
        around - floor[rows, columns] > _DEEPEST_PIT * size
    )
    return pits


def _objects(surface: Floats, size: float, widest: float, least: float = 0.0) -> Bools:
    """Mark the cells that an opening lowers by more than the terrain's slope explains."""
    objects = np.zeros(surface.shape, bool)
    eroded = before = surface.astype(np.float32)
    steps = max(round(widest / size), 3)
    for radius in range(1, steps + 1):
        checkpoint(radius / steps)
        opened = eroded = -_grown(-eroded, radius)
        for step in range(1, radius + 1):
            opened = _grown(opened, step)
        allowed = max(min(_GROWTH * radius * size, _MOST_GROWTH), least)
        objects |= before - opened > allowed + _SLOPE_SHARE * _rise_per_cell(eroded)
        before = opened
    return objects


def _grown(values: Floats, step: int) -> Floats:
    """Return the largest of each cell's neighbours: eight and four in turn, to make an octagon."""
    rows = values.copy()
    np.maximum(rows[1:], values[:-1], out=rows[1:])
    np.maximum(rows[:-1], values[1:], out=rows[:-1])
    source, grown = rows if step % 2 else values, rows.copy()
    np.maximum(grown[:, 1:], source[:, :-1], out=grown[:, 1:])
    np.maximum(grown[:, :-1], source[:, 1:], out=grown[:, :-1])
    return grown


def _rise_per_cell(eroded: Floats) -> Floats:
    """Return how far the eroded surface usually sinks in a step, near each cell.

    A wall makes it sink along a thin line only, which an opening removes.
    """
    sinking = eroded + _grown(-eroded, 1)
    return _grown(_grown(ndimage.grey_opening(sinking, 3), 1), 1)


def _bridged(values: Floats) -> Floats:
    """Return the grid with a smooth membrane stretched across its empty cells."""
    empty = np.isnan(values)
    if not empty.any() or empty.all():
        return np.nan_to_num(values)
    padded = np.pad(values, [(0, length % 2) for length in values.shape], constant_values=np.nan)
    blocks = padded.reshape(len(padded) // 2, 2, -1, 2)
    with np.errstate(invalid="ignore"):
        coarse = np.nansum(blocks, axis=(1, 3)) / np.isfinite(blocks).sum(axis=(1, 3))
    guess = np.kron(_bridged(coarse), np.ones((2, 2)))[: len(values), : values.shape[1]]
    for _ in range(12):
        guess = ndimage.uniform_filter(np.where(empty, guess, values), 3, mode="nearest")
    return np.where(empty, guess, values)
