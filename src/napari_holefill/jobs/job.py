"""A job: how to fill, and which files to write besides the result."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, fields, replace
from enum import Flag, auto
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, Any, Literal, get_args

from napari_holefill.core.chunked.streams import on_cluster
from napari_holefill.core.notes import Note, NoteKind, worded
from napari_holefill.jobs.files import Inputs
from napari_holefill.jobs.values import as_type, in_words
from napari_holefill.mesh.methods import METHODS as MESH_METHODS
from napari_holefill.points.methods import METHODS as CLOUD_METHODS
from napari_holefill.raster.methods.table import METHODS

Notify = Callable[[Note], None]
"""Takes a remark for the user that is no result."""
debugging = ContextVar("debugging", default=False)
"""Whether an error is to end a run with its traceback, where it would be told in one line."""


class For(Flag):
    """The data that an option applies to, and its part in the job."""

    IMAGE = auto()
    POINTS = auto()
    TERRAIN = auto()
    MESH = auto()
    CLOUD = POINTS | TERRAIN
    ALL = IMAGE | CLOUD | MESH
    READING = auto()  # It is a keyword of `read`.
    OWN = auto()  # The job acts on it. It is no keyword of the fill.
    OUTPUT = auto()  # It names a file to write.
    RUN = auto()  # It has no bearing on the result.


_READING = For.ALL | For.READING
_Bound = float | Literal["rows", "columns"] | Path
_NOUNS = {
    For.IMAGE: "an image",
    For.POINTS: "a point cloud",
    For.TERRAIN: "a terrain model",
    For.MESH: "a mesh",
}
_UNGRIDDED = worded("a point cloud, unless you add --cell-size", "a point cloud")
_DOES_NOT_APPLY = NoteKind("does_not_apply", "{option} does not apply to {subject}.")
_WRONG_TYPE = NoteKind("wrong_type", "{option} takes {accepted}, not {value!r}.")
_OVERWRITE = worded("add --overwrite if you mean to replace it", "write to another folder")


@dataclass(frozen=True, kw_only=True)
class Job:
    """The options of a run, checked against their types. Each has the name of its flag.

    An option that is None is left to the fill. `method_options` are checked by the method.
    """

    method: Annotated[str, For.ALL | For.OWN] = "auto"
    method_options: Mapping[str, Any] = field(default_factory=dict)

    nodata: Annotated[tuple[float, ...] | None, _READING] = None
    columns: Annotated[str | tuple[str, ...] | None, _READING] = None
    decimal: Annotated[str | None, _READING] = None
    depth_scale: Annotated[float | None, _READING] = None
    channel: Annotated[str | int | None, _READING] = None
    series: Annotated[str | int | None, _READING] = None
    as_image: Annotated[bool | None, For.ALL | For.OWN] = None
    mosaic: Annotated[bool | None, For.ALL | For.OWN] = None

    region: Annotated[str | None, For.IMAGE | For.TERRAIN] = None
    mask: Annotated[Path | None, For.IMAGE | For.MESH] = None
    invert_mask: Annotated[bool | None, For.IMAGE] = None
    exclude: Annotated[Path | None, For.IMAGE] = None
    guide: Annotated[Path | None, For.IMAGE] = None
    lower: Annotated[_Bound | None, For.IMAGE] = None
    upper: Annotated[_Bound | None, For.IMAGE] = None
    saturated: Annotated[bool | None, For.IMAGE] = None
    max_hole_size: Annotated[int | None, For.IMAGE] = None
    max_distance: Annotated[float | None, For.IMAGE] = None
    period: Annotated[float | None, For.IMAGE] = None
    wrap: Annotated[bool | None, For.IMAGE] = None
    channel_axis: Annotated[int | None, For.IMAGE] = None
    axes: Annotated[str | None, For.IMAGE] = None
    spatial_dims: Annotated[int | None, For.IMAGE] = None
    spacing: Annotated[tuple[float, ...] | None, For.IMAGE] = None
    voxel_size: Annotated[tuple[float, ...] | None, For.IMAGE] = None
    frame: Annotated[tuple[int, ...] | None, For.IMAGE] = None
    sample: Annotated[int | None, For.IMAGE | For.OWN] = None

    holes: Annotated[tuple[int, ...] | None, For.POINTS | For.MESH] = None
    min_area: Annotated[float | None, For.POINTS | For.MESH] = None
    max_area: Annotated[float | None, For.POINTS | For.MESH] = None
    classes: Annotated[tuple[int, ...] | None, For.CLOUD] = None
    ground_filter: Annotated[bool | None, For.CLOUD] = None
    fill_water: Annotated[bool | None, For.IMAGE | For.CLOUD] = None
    surface: Annotated[str | None, For.POINTS] = None
    max_edge: Annotated[float | None, For.POINTS] = None
    new_only: Annotated[bool | None, For.POINTS | For.OWN] = None
    cell_size: Annotated[float | None, For.TERRAIN] = None
    join: Annotated[bool | str | tuple[int | tuple[int, ...], ...] | None, For.MESH] = None
    clean: Annotated[bool | None, For.MESH] = None

    report: Annotated[Path | None, For.ALL | For.OUTPUT] = None
    filled_mask: Annotated[Path | None, For.IMAGE | For.TERRAIN | For.OUTPUT] = None
    uncertainty: Annotated[Path | None, For.IMAGE | For.TERRAIN | For.OUTPUT] = None
    holes_table: Annotated[Path | None, For.IMAGE | For.OUTPUT] = None

    settings: Annotated[Path | None, For.ALL | For.RUN] = None
    scheduler: Annotated[str | None, For.IMAGE | For.RUN] = None
    overwrite: Annotated[bool | None, For.ALL | For.RUN] = None
    resume: Annotated[bool | None, For.ALL | For.RUN] = None

    def __post_init__(self) -> None:
        """Give each option its type, or refuse it."""
        vars(self)["method_options"] = MappingProxyType(dict(self.method_options))
        for name, (hint, _) in _DECLARED.items():
            with suppress(TypeError):
                vars(self)[name] = as_type(hint, getattr(self, name))
                continue
            raise wrong_type(name, getattr(self, name))

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Job":
        """Return the job with these options, among which may be those of a method."""
        own = {name: value for name, value in given.items() if name in _DECLARED}
        return cls(**own, method_options={n: v for n, v in given.items() if n not in own})

    def given(self, wanted: For = For.ALL, without: For | None = None) -> dict[str, Any]:
        """Return the options that are set, and that are for any of `wanted`."""
        return {
            name: value
            for name, (_, roles) in _DECLARED.items()
            if (value := getattr(self, name)) is not None
            and roles & wanted
            and not (without and roles & without)
        }

    def options(self, kind: For) -> dict[str, Any]:
        """Return the keywords of the fill of this kind of data, but for the method's name."""
        own = self.given(kind, without=For.READING | For.OWN | For.OUTPUT | For.RUN)
        plain = {name: list(v) if isinstance(v, tuple) else v for name, v in own.items()}
        return plain | dict(self.method_options)

    def without(self, names: Iterable[str]) -> "Job":
        """Return the job with these options unset."""
        return replace(self, **dict.fromkeys(names, None))  # type: ignore[arg-type]

    @property
    def cloud_kind(self) -> For:
        """What the job makes of a point cloud."""
        return For.POINTS if self.cell_size is None else For.TERRAIN

    def check_applies(self, kind: For) -> None:
        """Refuse the options that belong to another kind of data."""
        for name in sorted(self.given(without=kind)):
            for_terrain = kind == For.POINTS and name in self.given(For.TERRAIN)
            raise does_not_apply(name, _UNGRIDDED if for_terrain else _NOUNS[kind])

    @property
    def inputs(self) -> list[Path]:
        """The files besides its source that a result depends on."""
        named = self.given(without=For.OUTPUT | For.RUN)
        return [path for path in named.values() if isinstance(path, Path)]

    def outputs(self, target: Path) -> list[Path]:
        """Return the files that are written with this result."""
        return [target, *self.given(For.OUTPUT).values()]

    def beside(self, source: Path, folder: Path) -> "Job":
        """Return the job for one of many files, whose outputs in `folder` are named after it."""
        sides = self.given(For.OUTPUT)
        sides |= {name: folder / f"{source.name}.{path.name}" for name, path in sides.items()}
        return replace(self, **sides)

    def protecting(self, sources: Iterable[Path]) -> Inputs:
        """Return the files that no output may replace: all inputs, unless `overwrite` is set."""
        read = [] if self.overwrite else [*sources, *self.inputs, self.settings]
        return Inputs(read, _OVERWRITE)

    def cluster(self) -> AbstractContextManager[None]:
        """Run the enclosed streams on the job's cluster, if it has one."""
        return nullcontext() if self.scheduler is None else on_cluster(self.scheduler)


_DECLARED = {entry.name: get_args(entry.type) for entry in fields(Job)}
del _DECLARED["method_options"]
_METHOD_OPTIONS = {
    name
    for table in (METHODS, CLOUD_METHODS, MESH_METHODS)
    for method in table.values()
    for name in method.options
}
SETTINGS = _METHOD_OPTIONS | {
    name for name, (_, roles) in _DECLARED.items() if not roles & (For.OUTPUT | For.RUN)
}
"""The options that say how to fill, and not where to."""


def _option(name: str) -> Note:
    return worded(f"--{name.replace('_', '-')}", f"The setting “{name.replace('_', ' ')}”")


def does_not_apply(name: str, subject: str) -> ValueError:
    """Return the error for an option that has no meaning for this `subject`."""
    return ValueError(_DOES_NOT_APPLY(option=_option(name), subject=subject))


def wrong_type(name: str, value: Any) -> ValueError:
    """Return the error for a value that an option does not take."""
    accepted = in_words(_DECLARED[name][0])
    return ValueError(_WRONG_TYPE(option=_option(name), accepted=accepted, value=value))
