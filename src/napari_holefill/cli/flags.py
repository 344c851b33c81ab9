"""The shell's flags, in the groups in which commands take them."""

import inspect
from collections import defaultdict
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from napari_holefill.core.options import MethodTable, Option

Flags = dict[str, Any]
"""Annotations by parameter name. A flag that is not given does not reach the command."""


def flag(kind: Any, help_: str, metavar: str | None = None, switch: str | None = None) -> Any:
    """Return the annotation of an optional flag; a `switch` takes no value."""
    names = [switch] if switch else []
    return Annotated[
        kind | None, typer.Option(*names, help=help_, metavar=metavar, show_default=False)
    ]


READING = {
    "nodata": flag(float, "The value of missing pixels, or the z of rows that are no point.", "V"),
    "columns": flag(str, "A table's columns, such as id,y,x,z; or grid.", "NAMES"),
    "decimal": flag(str, "A table's decimal mark, if its numbers do not prove it.", "MARK"),
    "depth_scale": flag(float, "The length of one count. Values, or z, are multiplied by it."),
}
IMAGE_HOLES = {
    "region": flag(str, "Images: 'inside' (the default) leaves the collar; 'all' fills it too."),
    "mask": flag(Path, "Images: a file that is not 0 on more pixels to fill."),
    "exclude": flag(Path, "Images: a file that is not 0 on pixels to leave and not use."),
    "max_hole_size": flag(int, "Images: leave holes larger than this.", "PIXELS"),
    "channel_axis": flag(int, "Images: the axis of colours, if the file does not say."),
    "spacing": flag(
        tuple[float, float], "Images: the pixel size, if the file does not say.", "DY DX"
    ),
    "spatial_dims": flag(int, "Images: 3 fills a stack as a volume, and not slice by slice."),
    "voxel_size": flag(
        tuple[float, float, float], "Volumes: the voxel size, if the file does not say.", "DZ DY DX"
    ),
}
IMAGE_OUTPUTS = {
    "filled_mask": flag(Path, "Images: write an image that is 1 where filled."),
    "uncertainty": flag(Path, "Images: write each pixel's standard deviation."),
}
CHOICE = {
    "holes": flag(str, "Clouds, meshes: fill only these holes, counted from the largest.", "1,4"),
    "min_area": flag(float, "Clouds, meshes: leave smaller holes."),
    "max_area": flag(float, "Clouds, meshes: leave larger holes."),
}
CLOUD_HOLES = {
    "classes": flag(str, "Clouds: the classes of the surface. Default: ground, else all.", "2,9"),
    "ground_filter": flag(bool, "Clouds: find the ground first.", switch="--ground-filter"),
    "surface": flag(str, "Clouds: auto, terrain, sheet or object."),
    "max_edge": flag(float, "Clouds: the longest edge that spans no hole. Default: by spacing."),
    "fill_water": flag(bool, "Clouds: fill holes that hold water too.", switch="--fill-water"),
}
CLOUD_OUTPUTS = {
    "new_only": flag(bool, "Clouds: write the new points alone.", switch="--new-only"),
}


def method_flags(*tables: MethodTable) -> Flags:
    """Make one flag for each option name that any method declares."""
    declared: dict[str, dict[str, Option]] = defaultdict(dict)
    for method in (method for table in tables for method in table.values()):
        for name, option in method.options.items():
            declared[name][method.name] = option
    flags = {}
    for name, by_method in declared.items():
        first = next(iter(by_method.values()))
        defaults = ", ".join(f"{method}: {option.default}" for method, option in by_method.items())
        takes = f" Takes {first.accepts}." if first.kind in ("choice", "bound") else ""
        kind = str if first.kind == "bound" else type(first.default)
        flags[name] = flag(kind, f"{first.help}{takes} [{defaults}]")
    return flags


def with_flags(flags: Flags) -> Callable[[Any], Any]:
    """Make typer see `flags` in place of a command's `**given`."""

    def decorate(command: Any) -> Any:
        parameters = list(inspect.signature(command).parameters.values())[:-1]
        for name, annotation in flags.items():
            keyword = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))

        @wraps(command)
        def with_given(**arguments: Any) -> None:
            command(**{name: value for name, value in arguments.items() if value is not None})

        with_given.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_given.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_given

    return decorate
