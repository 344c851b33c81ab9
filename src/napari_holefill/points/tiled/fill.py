"""Fill a whole survey window by window, and give each tile its new points."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.holes import Choice
from napari_holefill.core.threads import stage
from napari_holefill.io.atomic import replacing
from napari_holefill.io.cloud import las
from napari_holefill.io.errors import explained
from napari_holefill.points.classes import GROUND, METRES
from napari_holefill.points.detection.found import CloudHole, edge_gaps
from napari_holefill.points.ground import WIDEST_RADIUS
from napari_holefill.points.methods import METHODS
from napari_holefill.points.result import CloudReport, report_on
from napari_holefill.points.search import check_max_edge
from napari_holefill.points.tiled import plan
from napari_holefill.points.tiled.store import Store
from napari_holefill.points.tiled.tasks import outcome, run_tasks
from napari_holefill.points.tiled.tiles import Tiles
from napari_holefill.points.tiled.windows import FEATURE, Survey, fill_window
from napari_holefill.records import PointCloud

# A cell's side, in spacings of the ground. Whether a point is on a rim depends on nothing so far.
CELL_SPACINGS = 24
_LEAST_GROUND_SHARE = 0.05
_TOO_LONG = "A gap was too long to be worked in one piece, so parts of it may be left."
_NO_OUTLINE = np.empty((0, 2, 3))


@dataclass(frozen=True)
class WindowPoints:
    """The file with one window's new points, their holes' ids, their tiles, and their box."""

    path: Path
    ids: Ints
    tiles: Ints
    box: Floats

    def load(self, tile: int | None = None) -> PointCloud:
        """Return the points, or those of one tile."""
        saved = outcome(self.path)
        features = {n.removeprefix(FEATURE): v for n, v in saved.items() if n.startswith(FEATURE)}
        features["hole_id"] = self.ids[saved["hole"]].astype(np.uint32)
        cloud = PointCloud(saved["xyz"], features=features)
        return cloud if tile is None else cloud.take(saved["tile"] == tile)


@dataclass(frozen=True)
class FilledSurvey:
    """A survey's sorted points, and its new ones, all on disk."""

    store: Store
    survey: Survey
    new: list[WindowPoints]
    report: CloudReport

    def write_tiles(self, targets: Sequence[Path], only_new: bool) -> None:
        """Write each tile's records, and after them its new points."""
        tasks = {}
        for tile, pair in enumerate(zip(self.store.tiles.paths, targets, strict=True)):
            parts = [part for part in self.new if tile in part.tiles]
            path = self.store.folder / f"written-{tile}.npz"
            if not pair[1].exists():
                path.unlink(missing_ok=True)
            tasks[path] = partial(_write_tile, *pair, tile, parts, only_new)
        run_tasks(tasks)


def fill_tiles(
    tiles: Tiles,
    folder: Path,
    *,
    method: str = "auto",
    classes: Sequence[int] | None = None,
    ground_filter: bool = False,
    max_edge: float | None = None,
    min_area: float | None = None,
    max_area: float | None = None,
    fill_water: bool = False,
    **method_options: Any,
) -> FilledSurvey:
    """Fill the tiles as one terrain. `folder` takes the work, and what is there already is kept."""
    filling = {"min_area": min_area, "max_area": max_area, "fill_water": fill_water}
    filling |= METHODS.find(method).settings(method_options)
    Choice(None, min_area, max_area).reasons_to_leave([])
    check_max_edge(max_edge)
    if classes is not None and ground_filter:
        raise ValueError("Choose classes or the ground filter, not both.")
    size = CELL_SPACINGS * tiles.spacing / np.sqrt(max(tiles.ground_share, _LEAST_GROUND_SHARE))
    size = max(size, max_edge or 0, ground_filter * WIDEST_RADIUS / METRES.get(tiles.unit or "", 1))
    with stage(0.0, 0.1):
        store = Store(tiles, folder, size)
    used, note = _classes(store.classes, classes, ground_filter)
    keywords = filling | {"method": method}
    survey = Survey(store.cells, tiles.firsts, store.boxes, used, ground_filter, max_edge, keywords)
    with stage(0.1, 0.85):
        paths = _run(store, survey, "block", plan.blocks(store.counts), np.empty(0, int))
    done = np.concatenate([_column(paths, name) for name in ("anchor", "edge_anchor")])
    unsettled = _column(paths, "other_cell")[~np.isin(_column(paths, "other_anchor"), done)]
    jobs, was_cut = plan.around_gaps(store.counts, unsettled, together=not ground_filter)
    with stage(0.85, 1.0):
        paths += _run(store, survey, "gap", jobs, done)
    holes, new = _numbered(paths, store.last_hole_id)
    settings = {"surface": "terrain", "max_edge": max_edge, "classes": classes}
    notes = [*note, *dict.fromkeys(_column(paths, "notes").tolist()), *[_TOO_LONG] * was_cut]
    report = report_on(
        holes,
        edge_gaps(_column(paths, "edge_area")),
        method,
        settings | {"ground_filter": ground_filter} | filling,
        notes,
    )
    return FilledSurvey(store, survey, new, report)


def _classes(
    present: Ints, classes: Sequence[int] | None, ground_filter: bool
) -> tuple[list[int] | None, list[str]]:
    """Choose the classes once for all windows, and say which."""
    if classes is not None:
        if not np.isin(present, classes).any():
            have = ", ".join(map(str, present))
            raise ValueError(f"No point has the class {classes!r}; the survey has {have}.")
        return list(classes), []
    if ground_filter:
        return None, ["The ground filter found the ground."]
    if GROUND in present:
        return [GROUND], ["The ground class was used."]
    return None, ["No point is classed as ground, so all were used, as seen from above."]


def _run(store: Store, survey: Survey, name: str, jobs: list[plan.Job], done: Ints) -> list[Path]:
    """Fill the windows, and return the files of those that had points enough."""
    tasks = {
        store.folder / f"{name}-{k}.npz": partial(
            fill_window, survey, store.window(job.loaded), job, done
        )
        for k, job in enumerate(jobs)
    }
    run_tasks(tasks)
    return [path for path in tasks if _has_arrays(path)]


def _has_arrays(path: Path) -> bool:
    with np.load(path) as arrays:
        return bool(arrays.files)


def _column(paths: Sequence[Path], name: str) -> Array:
    parts = [values for path in paths if len(values := outcome(path, name)[name])]
    return np.concatenate(parts) if parts else np.empty(0, int)


def _numbered(paths: Sequence[Path], last_id: int) -> tuple[list[CloudHole], list[WindowPoints]]:
    """Return all holes, numbered from the largest, and the windows that have new points."""
    names = ("area", "new_points", "expected_error", "left", "left_in_part")
    table = {name: _column(paths, name) for name in (*names, "anchor")}
    ids = last_id + 1 + np.argsort(np.lexsort((table["anchor"], -table["area"])))
    holes = [
        CloudHole(
            id=number,
            area=area,
            size=np.nan,
            centre=(),
            outline=_NO_OUTLINE,
            new_points=count,
            expected_error=error,
            left=left or None,
            left_in_part=in_part or None,
        )
        for number, area, count, error, left, in_part in zip(
            ids.tolist(), *(table[name].tolist() for name in names), strict=True
        )
    ]
    new, first = [], 0
    for path in paths:
        saved = outcome(path, "anchor", "xyz", "tile")
        own, first = ids[first : first + len(saved["anchor"])], first + len(saved["anchor"])
        if len(xy := saved["xyz"][:, :2]):
            box = np.append(xy.min(axis=0), xy.max(axis=0))
            new.append(WindowPoints(path, own, np.unique(saved["tile"]), box))
    return holes, new


def _write_tile(
    source: Path, target: Path, tile: int, parts: Sequence[WindowPoints], only_new: bool
) -> Mapping[str, Any]:
    new: Iterator[PointCloud] = (part.load(tile) for part in parts)
    with explained(f"Cannot write {target} as LAS"), replacing(target) as draft:
        las.write_extended(source, draft, new, only_new)
    return {}
