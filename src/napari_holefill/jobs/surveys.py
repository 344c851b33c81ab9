"""Fill LAS tiles as one survey, or one file that is too large for memory."""

import json
import shutil
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from napari_holefill.core.chunked.streams import on_cluster
from napari_holefill.core.report import Report
from napari_holefill.core.threads import stage
from napari_holefill.io.atomic import write_text
from napari_holefill.io.writing import writing
from napari_holefill.jobs.clouds import OUTPUTS, makes_terrain, terrain_outputs, terrain_sides
from napari_holefill.jobs.journal import Journal
from napari_holefill.jobs.one_file import READING, check_options, check_outputs
from napari_holefill.jobs.options import Options, with_lists
from napari_holefill.points.terrain.model import check_terrain_options, terrain_raster
from napari_holefill.records import PointCloud

MOST_POINTS_IN_MEMORY = 8_000_000
_LAS, _TIFF = (".las", ".laz"), (".tif", ".tiff")
_WORK, _INPUTS, _VERSION = "holefill-work", "inputs.json", 1
_ONLY_IN_MEMORY = ("holes", "as_image", *READING)


def is_survey(sources: Sequence[Path], target: Path, given: Options, resume: bool) -> bool:
    """Tell whether LAS files are to be worked in windows: as a mosaic, on a cluster, or by size."""
    if not all(source.suffix.lower() in _LAS for source in sources):
        return False
    if given.get("mosaic") or len(sources) > 1:
        return bool(given.get("mosaic"))
    if resume or "scheduler" in given:
        return True
    if _needs_memory(given) or target.suffix.lower() not in (
        _TIFF if "cell_size" in given else _LAS
    ):
        return False
    import laspy  # It is slow to load.

    with suppress(Exception), laspy.open(sources[0], read_evlrs=False) as file:
        return bool(file.header.point_count > MOST_POINTS_IN_MEMORY)
    return False  # Reading it will say what is wrong.


def fill_survey(sources: Sequence[Path], target: Path, given: Options, resume: bool) -> str:
    """Fill the files as one terrain, write the outputs, and return the report's text.

    `target` is a folder, in which each tile keeps its name, or one file. Unfinished work stays in
    a hidden folder beside the outputs, from which a run with `resume` goes on.
    """
    given = {name: value for name, value in given.items() if name != "mosaic"}
    check_options(PointCloud, {k: v for k, v in given.items() if k != "scheduler"})
    if name := _needs_memory(given):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to a survey worked in tiles.")
    report_path, address = given.pop("report", None), given.pop("scheduler", None)
    inputs = [] if given.pop("overwrite", False) else list(sources)
    in_folder = target.is_dir() or target.suffix.lower() not in (*_LAS, *_TIFF)
    targets = _targets(sources, target, makes_terrain(target, given), in_folder)
    if in_folder and given.keys() & set(OUTPUTS):
        given = {name: value for name, value in given.items() if name not in OUTPUTS}
    check_outputs([*targets, report_path], inputs, "add --overwrite if you mean to replace it")
    folder = target if in_folder else target.parent
    journal = Journal(folder, given, resume and in_folder, sources)
    if (summary := journal.summary(sources[0])) and (not report_path or report_path.exists()):
        return f"Kept the results of an earlier run.\n{summary}"
    stamp = journal.inputs(sources[0])
    work = _work_folder(folder / f".{'' if in_folder else target.name + '.'}{_WORK}", stamp, resume)
    try:
        with nullcontext() if address is None else on_cluster(address):
            report, written = _fill(sources, targets, work, with_lists(given))
    except ValueError:
        if not any(work.glob("*.npz")):  # There is nothing to resume.
            shutil.rmtree(work, ignore_errors=True)
        raise
    if report_path:
        write_text(report_path, report.to_json() + "\n")
    if in_folder:
        journal.note(sources[0], stamp, written, str(report))
    shutil.rmtree(work, ignore_errors=True)
    return str(report)


def _needs_memory(given: Options) -> str | None:
    """Return an option that only a cloud in memory takes, if one is given."""
    if given.get("surface", "auto") not in ("auto", "terrain"):
        return "surface"
    return next((name for name in _ONLY_IN_MEMORY if name in given), None)


def _targets(
    sources: Sequence[Path], target: Path, is_terrain: bool, in_folder: bool
) -> list[Path]:
    if in_folder:
        if target.is_file() or (target.suffix and len(sources) == 1 and not target.is_dir()):
            raise ValueError(f"{target} must be a folder, or a .las, .laz or .tif file.")
        target.mkdir(parents=True, exist_ok=True)
        return [target / (source.name + ".tif" * is_terrain) for source in sources]
    if len(sources) > 1 and not is_terrain:
        raise ValueError(f"{target} is a file; for several tiles, OUT must be a folder.")
    return [target]


def _work_folder(work: Path, stamp: Options, resume: bool) -> Path:
    """Return the folder, emptied unless it holds work on the same inputs that is to be resumed."""
    text = json.dumps({"format_version": _VERSION, **stamp})
    if not (resume and (work / _INPUTS).exists() and (work / _INPUTS).read_text("utf-8") == text):
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir()
        write_text(work / _INPUTS, text)
    return work.resolve()


def _fill(
    sources: Sequence[Path], targets: list[Path], work: Path, given: Options
) -> tuple[Report, list[Path]]:
    from napari_holefill.points.tiled.fill import fill_tiles  # dask is slow to load.
    from napari_holefill.points.tiled.terrain import grid_survey
    from napari_holefill.points.tiled.tiles import Tiles

    tiles = Tiles.of([source.resolve() for source in sources])
    given.pop("surface", None)
    if "cell_size" not in given:
        only_new = given.pop("new_only", False)
        with stage(0.0, 0.9):
            filled = fill_tiles(tiles, work, **given)
        with stage(0.9, 1.0):
            filled.write_tiles([target.absolute() for target in targets], only_new)
        return filled.report, targets
    cell_size, region = given.pop("cell_size"), given.pop("region", "inside")
    check_terrain_options(cell_size, region)
    sides = [terrain_sides(target, given) for target in targets]
    with stage(0.0, 0.3):
        filled = fill_tiles(tiles, work, fill_water=True, **given)
    with stage(0.3, 0.95):
        terrain = grid_survey(filled, cell_size, region)
    written = []
    for target, side, box in zip(targets, sides, filled.store.boxes, strict=False):
        if len(targets) > 1 and box[0] > box[2]:  # A tile without points has no place.
            continue
        part = terrain.within(box) if len(targets) > 1 else terrain
        record = terrain_raster(part.layers[0], part.lattice, tiles.crs, tiles.unit)
        with stage(0.95, 1.0), writing(terrain_outputs(target, side, record, *part.layers[1:])):
            written += [target, *side.values()]
    return terrain.report, written
