"""Fill LAS tiles as one survey, or one file that is too large for memory."""

import json
import shutil
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from napari_holefill.core.report import Report
from napari_holefill.core.threads import stage
from napari_holefill.io.atomic import write_text
from napari_holefill.io.writing import writing
from napari_holefill.jobs.clouds import check_target, with_terrain_sides
from napari_holefill.jobs.images import image_outputs
from napari_holefill.jobs.job import For, Job, does_not_apply
from napari_holefill.jobs.journal import Journal, Row, digest_of, fingerprint
from napari_holefill.jobs.one_file import write_report
from napari_holefill.points.terrain.model import check_terrain_options, terrain_raster

MOST_POINTS_IN_MEMORY = 8_000_000
_LAS, _TIFF = (".las", ".laz"), (".tif", ".tiff")
_WORK, _INPUTS, _VERSION = "holefill-work", "inputs.json", 1


def is_survey(sources: Sequence[Path], target: Path, job: Job) -> bool:
    """Tell whether LAS files are to be worked in windows: as a mosaic, on a cluster, or by size."""
    if not all(source.suffix.lower() in _LAS for source in sources):
        return False
    if job.mosaic or len(sources) > 1:
        return bool(job.mosaic)
    if job.resume or job.scheduler:
        return True
    if _needs_memory(job) or target.suffix.lower() not in (_TIFF if job.cell_size else _LAS):
        return False
    import laspy  # It is slow to load.

    with suppress(Exception), laspy.open(sources[0], read_evlrs=False) as file:
        return bool(file.header.point_count > MOST_POINTS_IN_MEMORY)
    return False  # Reading it will say what is wrong.


def fill_survey(sources: Sequence[Path], target: Path, job: Job) -> str:
    """Fill the files as one terrain, write the outputs, and return the report's text.

    `target` is a folder, in which each tile keeps its name, or one file.
    """
    job = job.without(["mosaic"])
    if target.suffix.lower() in (*_LAS, *_TIFF) and not target.is_dir():
        if len(sources) > 1 and job.cell_size is None:
            raise ValueError(f"{target} is a file; for several tiles, OUT must be a folder.")
        return str(run_survey(sources, target, job))
    _check(job)
    if target.is_file() or (target.suffix and len(sources) == 1 and not target.is_dir()):
        raise ValueError(f"{target} must be a folder, or a .las, .laz or .tif file.")
    target.mkdir(parents=True, exist_ok=True)
    job = job.without(["filled_mask", "uncertainty"])  # Those of each tile are named after it.
    with closing(Journal(target, job, sources)) as journal:
        if (row := journal.kept(sources[0])) and (not job.report or job.report.exists()):
            return f"Kept the results of an earlier run.\n{row.report}"
        stamp, added = journal.inputs(sources[0]), "" if job.cell_size is None else ".tif"
        targets = [target / (source.name + added) for source in sources]
        report, written = _run(sources, targets, job, target / f".{_WORK}", stamp)
        journal.note(stamp, written, Row(sources[0].name, "filled", str(report)))
    return str(report)


def run_survey(sources: Sequence[Path], target: Path, job: Job) -> Report:
    """Fill the files as one terrain into one file, and return the report."""
    _check(job)
    work = target.with_name(f".{target.name}.{_WORK}")
    return _run(sources, [target], job, work, fingerprint(sources[0], job, digest_of(sources)))[0]


def _check(job: Job) -> None:
    job.without(["scheduler"]).check_applies(job.cloud_kind)
    if name := _needs_memory(job):
        raise does_not_apply(name, "a survey worked in tiles")


def _needs_memory(job: Job) -> str | None:
    """Return an option that only a cloud in memory takes, if one is given."""
    if job.surface not in (None, "auto", "terrain"):
        return "surface"
    return next(
        (n for n in job.given() if n in ("holes", "as_image", *job.given(For.READING))), None
    )


def _run(
    sources: Sequence[Path], targets: list[Path], job: Job, work: Path, stamp: dict[str, Any]
) -> tuple[Report, list[Path]]:
    """Return the report and the files. Unfinished work stays in the folder `work`, to resume."""
    outputs = {one: with_terrain_sides(job.without(["report"]), one) for one in targets}
    named = [path for one, own in outputs.items() for path in own.outputs(one)]
    job.protecting(sources).check([*named, job.report])
    check_target(targets[0], outputs[targets[0]])
    work = _work_folder(work, stamp, bool(job.resume))
    try:
        with job.cluster():
            report, written = _fill(sources, outputs, work, job)
    except ValueError:
        if not any(work.glob("*.npz")):  # There is nothing to resume.
            shutil.rmtree(work, ignore_errors=True)
        raise
    write_report(job, report)
    shutil.rmtree(work, ignore_errors=True)
    return report, written


def _work_folder(work: Path, stamp: dict[str, Any], resume: bool) -> Path:
    """Return the folder, emptied unless it holds work on the same inputs that is to be resumed."""
    text = json.dumps({"format_version": _VERSION, **stamp})
    if not (resume and (work / _INPUTS).exists() and (work / _INPUTS).read_text("utf-8") == text):
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir()
        write_text(work / _INPUTS, text)
    return work.resolve()


def _fill(
    sources: Sequence[Path], targets: dict[Path, Job], work: Path, job: Job
) -> tuple[Report, list[Path]]:
    from napari_holefill.points.tiled.fill import fill_tiles  # dask is slow to load.
    from napari_holefill.points.tiled.terrain import grid_survey
    from napari_holefill.points.tiled.tiles import Tiles

    tiles = Tiles.of([source.resolve() for source in sources])
    options = job.without(["surface", "cell_size", "region"]).options(For.CLOUD)
    options["method"] = job.method
    if job.cell_size is None:
        with stage(0.0, 0.9):
            filled = fill_tiles(tiles, work, **options)
        with stage(0.9, 1.0):
            filled.write_tiles([target.absolute() for target in targets], bool(job.new_only))
        return filled.report, list(targets)
    check_terrain_options(job.cell_size, region := job.region or "inside")
    with stage(0.0, 0.3):
        options["fill_water"] = True
        if options.get("measure") == "terrain":  # A terrain model is drained anyway.
            del options["measure"]
        filled = fill_tiles(tiles, work, **options)
    with stage(0.3, 0.95):
        terrain = grid_survey(filled, job.cell_size, region)
    written = []
    for (target, own), box in zip(targets.items(), filled.store.boxes, strict=False):
        if len(targets) > 1 and box[0] > box[2]:  # A tile without points has no place.
            continue
        part = terrain.within(box) if len(targets) > 1 else terrain
        record = terrain_raster(part.layers, part.lattice, terrain.report, tiles.crs, tiles.unit)
        with stage(0.95, 1.0), writing(image_outputs(target, record, own, part.layers[2])):
            written += own.outputs(target)
    return terrain.report, written
