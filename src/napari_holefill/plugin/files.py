"""The plugin's reader and writers."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_info

from napari_holefill.io.channels import listed_contents
from napari_holefill.io.formats import find_format, format_of
from napari_holefill.io.frames import stack_of
from napari_holefill.io.reading import is_large, read
from napari_holefill.io.writing import write
from napari_holefill.plugin.layers.images import LayerData, layer_record
from napari_holefill.plugin.layers.meshes import merged
from napari_holefill.plugin.layers.opening import for_reader
from napari_holefill.plugin.layers.points import merged_clouds, thinning_note
from napari_holefill.points.conversion.range_images import is_scan, scan_cloud
from napari_holefill.raster.request.suggestions import suspect_marker
from napari_holefill.records import PointCloud, Raster

Paths = str | Sequence[str]


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """Return the function that reads `path`, or None if its extension is not ours."""
    try:
        for one in _as_paths(path):
            find_format(one)
    except ValueError:
        return None
    return read_layers


def read_layers(path: Paths) -> list[LayerData]:
    """Read one file as a layer, or several as one stack."""
    paths = _as_paths(path)
    record = read(paths[0], lazy=is_large(paths[0])) if len(paths) == 1 else stack_of(paths, read)
    if isinstance(record, Raster) and (hint := suspect_marker(record)):
        show_info(f"{paths[0].name}: {hint.sentence} “Fill holes” can treat them as missing.")
    if isinstance(record, Raster) and record.history is not None:
        show_info(f"{paths[0].name}: {record.history} “Fill holes” shows which.")
    if len(paths) == 1 and isinstance(record, Raster) and (others := _unopened(paths[0], record)):
        show_info(f"{paths[0].name} has {others}. “Import range data” opens any of them.")
    layers = for_reader(record, paths[0].stem)
    if note := thinning_note(layers[-1][1]):
        show_info(note)
    return layers


def write_layer(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    """Write an Image or Labels layer, with the position and type of the file that it came from."""
    target = path if Path(path).suffix else f"{path}.tif"
    raster = layer_record(data, meta, lazy=True)
    as_cloud = is_scan(raster) and PointCloud in find_format(Path(target)).writes
    write(target, scan_cloud(raster) if as_cloud else raster)
    return [str(target)]


def write_points(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Write one or more Points layers as one cloud."""
    target = path if Path(path).suffix else f"{path}.laz"
    write(target, merged_clouds([(data, meta) for data, meta, _ in layers]))
    return [str(target)]


def write_surfaces(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Write a Surface layer, or one and its patches as the repaired mesh."""
    target = path if Path(path).suffix else f"{path}.ply"
    write(target, merged([(data, meta) for data, meta, _ in layers]))
    return [str(target)]


def _unopened(path: Path, record: Raster) -> str:
    """Say what a file holds, if that is more than was opened."""
    found = listed_contents(format_of(path), path, None)
    if len(found.series) > 1:
        return f"{len(found.series)} images"
    return f"{len(found.channels)} channels" if len(found.channels) > record.channel_count else ""


def _as_paths(path: Paths) -> list[Path]:
    return [Path(one) for one in ([path] if isinstance(path, str | Path) else path)]
