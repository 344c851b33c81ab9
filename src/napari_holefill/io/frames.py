"""Several files as the frames of one stack, and a stack as a file for each frame."""

import operator
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load, whole_pixels
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.core.threads import checkpoint
from napari_holefill.io import inventory
from napari_holefill.io.checks import warn_not_kept
from napari_holefill.io.formats import FORMATS, suffix_of, writable_suffixes
from napari_holefill.io.quiet import quiet
from napari_holefill.io.raster.lazy_files import lazy_array
from napari_holefill.io.stores import is_store
from napari_holefill.records import Raster, Record, released_keys
from napari_holefill.records.axes import letters
from napari_holefill.records.history import EXCLUDED, VALUE_LAYERS, FillStep, History

_NAMES, _FRAMES = "_place of each frame", "names and metadata of the single frames"
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")
_DATE = re.compile(r"(?<!\d)(19|20)\d\d[-_]?[01]\d[-_]?[0-3]\d")
# The word before a frame's number tells what the frames are. Without one of these, they are times.
_WORDS = dict.fromkeys(("z", "slice", "section", "plane"), "Z") | {"independent": "I"}
_PREFIXES = {"T": "t", "Z": "z", "I": "independent"}
_SIDE_OUTPUTS = (".mask", ".uncertainty")
# The frames of a stack must agree in the former. In the latter, each keeps its own.
_SHARED = ("channel_axis", "value_unit", "value_scale", "value_offset", "alpha", "class_names")
_MARKING = ("nodata", "more_nodata", "valid_range", "colour_key")
_OWN = (_MARKING, ("transform", "crs"), ("spacing", "unit"), ("channel_names",), ("palette",))

Read = Callable[..., Record]


def is_folder(path: Path) -> bool:
    """Tell a folder of files from one that is a single image: a Zarr or an ArcInfo grid."""
    return path.is_dir() and not is_store(path) and not (path / "hdr.adf").is_file()


def frame_names(record: Raster) -> tuple[str, ...] | None:
    """Return the names of the files from which a stack's frames came, if they came from several."""
    names = record.attributes.get(_NAMES)
    return names if names and is_stack(record) and len(names) == len(record.data) else None


def is_stack(record: Record) -> bool:
    """Tell whether the entries of a record's first axis are images."""
    if not isinstance(record, Raster):
        return False
    ndim, axis = record.data.ndim, record.channel_axis
    return ndim > 2 if axis is None else ndim > 3 and axis % ndim > 0


def read_folder(folder: Path, read: Read, lazy: bool) -> Raster:
    """Return a folder's images as a stack, in the order of the numbers in their names."""
    if not (paths := images_in(folder)):
        raise ValueError(f"{folder} is a folder that holds no image.")
    if len(suffixes := sorted({*map(suffix_of, paths)})) > 1:
        raise ValueError(
            f"{folder} holds {' and '.join(suffixes)} files; a stack's frames must be of one kind."
        )
    stack, letter = stack_of(paths, read, lazy), _letter(paths)
    inner = letters(stack.attributes[_FRAMES][0])
    if inner is None and stack.data.ndim - (stack.channel_axis is not None) == 3:
        inner = "YX" if stack.channel_axis is None else "CYX" if stack.channel_axis == 1 else "YXC"
    if inner is None:
        return stack
    return replace(stack, axes=("I" if letter in inner else letter) + inner)


def stack_of(paths: Sequence[Path], read: Read, lazy: bool = False) -> Raster:
    """Return the files' images along a new first axis. Lazy ones are read again on demand."""
    frames, values = list[Raster](), list[Any]()
    for path in paths:
        checkpoint(len(frames) / len(paths))
        if not isinstance(frame := read(path, lazy=lazy), Raster):
            raise ValueError("Only images make a stack. Open clouds and meshes one by one.")
        _check_alike(frame, path, frames[0] if frames else frame, paths[0])
        data = frame.data
        if lazy and not is_lazy(data):
            fetch = partial(_read_again, read, path.absolute())
            data = lazy_array(path, fetch, data.shape, data.dtype, data.shape, np.ma.isMA(data))
        values.append(data)
        frames.append(replace(frame, data=np.broadcast_to(np.zeros((), data.dtype), data.shape)))
    first, blank = frames[0], Raster(np.empty(0))
    axis = None if first.channel_axis is None else first.channel_axis % first.data.ndim + 1
    unlike = [name for names in _OWN if _differ(frames, names) for name in names]
    if "nodata" in unlike:
        values = [_masked(frame, data) for frame, data in zip(frames, values, strict=True)]
    is_masked = not lazy and any(map(np.ma.isMA, values))
    attributes = {_NAMES: tuple(path.name for path in paths), _FRAMES: tuple(frames)}
    return replace(
        first,
        data=(np.ma if is_masked else np).stack(values),
        channel_axis=axis,
        axes=None,
        history=_stacked_history(frames, lazy),
        attributes=attributes,
        **{name: getattr(blank, name) for name in unlike},
    )


def names_to_write(folder: Path, stack: Raster) -> list[str]:
    """Return a name for each frame's file, and warn of what the folder will not say."""
    letter, count = (letters(stack) or "?")[0], len(stack.data)
    if known := frame_names(stack):
        own = writable_suffixes(Raster) if _sources(stack) else []
        names = [name if suffix_of(Path(name)) in own else _as_tiff(name) for name in known]
    else:
        prefix, digits = _PREFIXES.get(letter, "frame"), max(len(str(count - 1)), 3)
        names = [f"{prefix}{number:0{digits}}.tif" for number in range(count)]
    if len(set(names)) < count:
        raise ValueError("Some frames came from files of one name, so they make no folder.")
    step = (stack.described_axes or [None])[0]
    lost = {
        inventory.TIME_STEP: letter == "T" and stack.time_step,
        "z step": letter == "Z" and step and step.step,
        inventory.AXES: letter in _PREFIXES and letter != _letter([*map(Path, names)], False),
    }
    # What a stack's own file held is named once, and not for each frame.
    items = [] if _sources(stack) else [key for key in _notes(stack) if not key.startswith("_")]
    warn_not_kept(folder, [*(item for item, is_lost in lost.items() if is_lost), *items])
    if others := [path.name for path in images_in(folder) if path.name not in names]:
        message = f"{folder.name} also holds {others[0]}, which would be read as a frame."
        warnings.warn(message, stacklevel=4)
    return names


def frame_of(stack: Raster, number: int) -> Raster:
    """Return one frame in memory, with all that its own file held if it came from one."""
    ndim, axis, history = stack.data.ndim, stack.channel_axis, stack.history
    index = (slice(number, number + 1), *whole(stack.data.shape[1:]))
    history = history and history.rearranged(lambda array: load(array, index)[0])
    frame = replace(
        stack,
        data=load(stack.data, index)[0],
        channel_axis=None if axis is None else axis % ndim - 1,
        spacing=stack.spacing and stack.spacing[-(ndim - 1 - (axis is not None)) :],
        axes=stack.axes and stack.axes[1:],
        time_step=stack.time_step if "T" in (stack.axes or "")[1:] else None,
        history=history if history and history.filled.any() else None,
        attributes={},
    )
    if not (sources := _sources(stack)):
        return frame
    unset = [names for names in _OWN if getattr(stack, names[0]) is None]
    own = {name: getattr(sources[number], name) for names in unset for name in names}
    return replace(frame, axes=sources[number].axes, attributes=_notes(sources[number]), **own)


def images_in(folder: Path) -> list[Path]:
    """List the images, but for hidden ones and for the masks and uncertainties beside them."""
    formats = (format_ for format_ in FORMATS if format_.module_name.startswith("raster."))
    known = {suffix for format_ in formats for suffix in format_.suffixes}
    paths = [path for path in folder.glob("[!.]*") if suffix_of(path) in known and path.is_file()]
    paths = [path for path in paths if not _stem(path).endswith(_SIDE_OUTPUTS)] or paths
    return sorted(paths, key=lambda path: (_pieces(path), path.name))


def partners(folder: Path, names: Sequence[str]) -> list[Path]:
    """Return the folder's image for each name: that of the same stem, or of the same numbers."""
    by_key: dict[Any, list[Path]] = {}
    for path in images_in(folder):
        for key in (_stem(path), tuple(_pieces(path)[1::2])):
            by_key.setdefault(key, []).append(path)
    found = []
    for name in map(Path, names):
        numbers = tuple(_pieces(name)[1::2])
        fitting = by_key.get(_stem(name)) or (by_key.get(numbers, []) if numbers else [])
        if len(fitting) != 1:
            raise ValueError(
                f"{folder} holds {len(fitting)} images with the name or the numbers of {name}, and "
                "must hold one."
            )
        found += fitting
    return found


def _stem(path: Path) -> str:
    return path.name[: len(path.name) - len(suffix_of(path))]


def _as_tiff(name: str) -> str:
    return f"{_stem(Path(name))}.tif"


def _pieces(path: Path) -> list[Any]:
    """Split a name into words and numbers, in turns."""
    pieces = _NUMBER.split(_stem(path).lower())
    return [Decimal(piece) if number % 2 else piece for number, piece in enumerate(pieces)]


def _letter(paths: Sequence[Path], may_warn: bool = True) -> str:
    """Return what the frames are, by their names, and warn if their numbers skip some."""
    pieces = [*map(_pieces, paths)]
    if len({tuple(own[::2]) for own in pieces}) > 1:
        return "I"
    columns = [*zip(*pieces, strict=True)]
    varying = [at for at in range(1, len(columns), 2) if len(set(columns[at])) > 1]
    if len(varying) > 1 and not _DATE.search(paths[0].name):
        return "I"  # They count tiles, or times and slices together.
    at = varying[0] if varying else max(len(columns) - 2, 1)
    steps = np.diff(columns[at]) if len(varying) == 1 else np.ones(1)
    if may_warn and steps.min() > 0 and steps.max() >= 2 * steps.min():
        after = paths[int(steps.argmax())]
        message = f"The numbers of the frames leap after {after.name}, but a fill takes their steps"
        warnings.warn(f"{message} to be equal.", stacklevel=4)
    word = re.split(r"[^a-z]+", pieces[0][at - 1].strip(" _-."))[-1]
    return _WORDS.get(word, "T")


def _check_alike(frame: Raster, path: Path, first: Raster, first_path: Path) -> None:
    if frame.data.shape != first.data.shape:
        raise ValueError(
            f"{path.name} has the shape {frame.data.shape} and {first_path.name} has "
            f"{first.data.shape}, so they make no stack. Open them one by one."
        )
    if unlike := [name for name in _SHARED if _differ([first, frame], [name])]:
        raise ValueError(
            f"{path.name} and {first_path.name} differ in their {unlike[0].replace('_', ' ')}, so "
            "they make no stack. Open them one by one."
        )


def _differ(frames: Sequence[Raster], names: Sequence[str]) -> bool:
    fields = operator.attrgetter(*names)
    return len({repr(fields(frame)) for frame in frames}) > 1  # As text, NaN equals NaN.


def _read_again(read: Read, path: Path, window: Window) -> Array:
    with quiet():  # Its warnings came when it was opened.
        frame: Any = read(path, lazy=False)
    return frame.data[window]


def _masked(frame: Raster, data: Any) -> Any:
    """Mark a frame's holes by a mask, since the other frames mark theirs in other ways."""

    def mark(block: Array) -> Array:
        return np.ma.MaskedArray(block, replace(frame, data=block).missing)

    if not is_lazy(data):
        return mark(data)
    return whole_pixels(data, frame.channel_axis).map_blocks(mark, meta=np.ma.empty(0, data.dtype))


def _stacked_history(frames: Sequence[Raster], lazy: bool) -> History | None:
    histories, shape = [frame.history for frame in frames], frames[0].data.shape
    steps: list[FillStep] = []
    for history in filter(None, histories):
        steps += [step for step in history.steps if step not in steps]
    if not steps:
        return None

    def stacked(name: str, absent: Callable[[History | None], Any]) -> Any:
        arrays: list[Any] = [h and h.layers.get(name, getattr(h, name, None)) for h in histories]
        if all(array is None for array in arrays):
            return None
        pairs = zip(arrays, histories, strict=True)
        arrays = [np.broadcast_to(absent(h), shape) if a is None else a for a, h in pairs]
        return np.stack([*map(as_dask, arrays)] if lazy else arrays)

    def no_sigma(history: History | None) -> Any:
        return np.where(history.filled, np.float32("nan"), 0) if history else np.float32(0)

    filled = stacked("filled", lambda _: False)
    layers = {name: stacked(name, lambda _: np.float32("nan")) for name in VALUE_LAYERS}
    layers[EXCLUDED] = stacked(EXCLUDED, lambda _: False)
    layers = {name: layer for name, layer in layers.items() if layer is not None}
    return History(filled, tuple(steps), partial(stacked, "uncertainty", no_sigma), layers)


def _sources(stack: Raster) -> tuple[Raster, ...]:
    """Return the records of the frames' files, if the stack still has their shape."""
    sources = stack.attributes.get(_FRAMES, ())
    fits = sources and (len(sources), *sources[0].data.shape) == stack.data.shape
    return sources if fits else ()


def _notes(record: Raster) -> dict[str, Any]:
    return {key: value for key, value in record.attributes.items() if key not in released_keys.KEYS}
