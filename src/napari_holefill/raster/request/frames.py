"""An image in memory with its holes, to be walked through frame by frame."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.core.chunked.lazy import load
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.core.notes import NoteKind, joined
from napari_holefill.raster.grid.packed import Mask
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.request.arguments import Arguments, as_mask
from napari_holefill.raster.request.bounds import BOUNDS, bound_image, check_order
from napari_holefill.raster.request.checks import check_arguments
from napari_holefill.raster.request.masks import INVERT, MaskEffect
from napari_holefill.raster.request.neighbours import neighbours_of
from napari_holefill.raster.request.region import Plan, plan_frame, plan_lost_frame
from napari_holefill.records import Raster

_MASKS = ("forced", "excluded", "made_up")
_MOST_SAMPLED_FRAMES = 32
_MOST_OTHER_CHANNELS = 8
_NOTHING_MEASURED = NoteKind(
    "nothing_measured",
    "Nothing is measured: every pixel of the image of shape {shape} is missing, masked or "
    "excluded. Check the no-data value, and that the mask is True on the holes.",
)


@dataclass(frozen=True)
class Frame:
    """The channels of one frame, or one volume, that have the same holes."""

    index: tuple[int, ...]
    channels: list[int]
    plan: Plan


@dataclass(frozen=True)
class Frames(Arguments):
    """Arguments with their pixels at hand. These arrays are views in the order of `shape`.

    `made_up` marks the pixels of an earlier fill. They keep their values, but are not data.
    """

    data: Array
    missing: Bools
    forced: Bools | None
    excluded: Bools | None
    made_up: Bools | None

    @classmethod
    def of(cls, given: Arguments) -> "Frames":
        """Load the image, and find what is missing."""
        data = load(given.raster.data)
        missing = replace(given.raster, data=data).missing
        earlier = given.raster.history and given.raster.history.filled
        masks: dict[str, Any] = {
            name: None if area is None else given.spread(name, as_mask(name, area))
            for name, area in zip(_MASKS, (given.mask, given.exclude, earlier), strict=True)
        }
        missing = given.arrange(missing)
        if masks["forced"] is not None:
            missing |= masks["forced"]
        if given.raster.alpha is not None:
            np.moveaxis(missing, -given.dims - 1, 0)[given.raster.alpha] = False
        loaded: dict[str, Any] = vars(given) | {"raster": replace(given.raster, data=data)}
        loaded |= {name: load(loaded[name]) for name in BOUNDS if np.ndim(loaded[name])}
        arranged = given.arrange(np.ma.getdata(data, subok=False))
        return cls(**loaded, data=arranged, missing=missing, **masks)

    def with_data(self) -> "Frames":
        """Return these frames, unless nothing in them is measured."""
        unusable = self.missing if self.excluded is None else self.missing | self.excluded
        if all(np.moveaxis(unusable, -self.dims - 1, 0)[c].all() for c in self.data_channels):
            raise nothing_measured(self)
        return self

    def damaged(self) -> list[tuple[int, ...]]:
        """Return the indices of the frames in which something is missing."""
        return [i for i in np.ndindex(self.stack_shape) if self.missing[i].any()]

    def masks(self, index: tuple[int, ...]) -> list[list[Bools | None]]:
        """Return what is missing, forced, excluded and made up in each channel of a frame."""
        masks = (self.missing, self.forced, self.excluded, self.made_up)
        return [
            [m if m is None else np.require(m[index][channel], None, ["C", "W"]) for m in masks]
            for channel in range(len(self.missing[index]))
        ]

    def mask_effect(self, index: tuple[int, ...]) -> MaskEffect | None:
        """Return what the mask leaves of a frame and what it replaces, if there is a mask."""
        if self.forced is None:
            return None
        channels = self.data_channels if self.raster.alpha is not None else slice(None)
        data, missing, forced = (a[index][channels] for a in (self.data, self.missing, self.forced))
        return MaskEffect.of(data, ~missing, forced, self.markers)

    def plans(self, index: tuple[int, ...]) -> Iterator[Frame]:
        """Plan the frame at `index`, once for each set of channels with the same masks."""
        for frame in plan_channels(self, index, self.masks(index), np.array_equal):
            yield frame if frame.plan.known.any() else self._lost(frame)

    def unseen(self, index: tuple[int, ...], channels: list[int]) -> Bools:
        """Return the pixels of a frame that none of its neighbours has measured."""
        if (neighbours := self._neighbours(index, channels)) is None:
            return np.ones(self.frame_shape, bool)
        return np.asarray(np.isnan(neighbours).all(axis=0))

    def _lost(self, frame: Frame) -> Frame:
        """Plan a frame without data anew, by what its neighbours have measured."""
        if (unseen := self.unseen(frame.index, frame.channels)).all():
            return frame
        missing, forced, excluded, _ = self.masks(frame.index)[frame.channels[0]]
        return replace(frame, plan=plan_lost_frame(missing, forced, excluded, self, unseen))

    def some_frames(self) -> list[Frame]:
        """Plan an even sample of the frames with holes to fill, or if none has any, of all."""
        for indices in (self.damaged(), list(np.ndindex(self.stack_shape))):
            sample = indices[:: 1 + len(indices) // _MOST_SAMPLED_FRAMES]
            planned = [frame for index in sample for frame in self.plans(index)]
            planned = [frame for frame in planned if frame.plan.known.any()]
            if with_holes := [frame for frame in planned if len(frame.plan.holes)]:
                return with_holes
        return planned

    def values(self, index: tuple[int, ...], channels: list[int], known: Bools) -> Array:
        """Copy some channels of a frame as float64, with 0 where they are not `known`."""
        values = np.zeros((len(channels), *self.frame_shape))
        for target, channel in zip(values, channels, strict=True):
            np.copyto(target, self.data[index][channel], "unsafe", where=known)
        return values

    def patch(self, frame: Frame) -> Patch:
        """Copy a frame's measured values into the form that methods take."""
        return self.patch_of(frame.index, frame.channels, frame.plan.known, frame.plan.solved)

    def filled_patch(self, frame: Frame) -> Patch:
        """Do as `patch` for frames whose data has been filled, with that fill in its values."""
        plan = frame.plan
        complete = self.patch_of(frame.index, frame.channels, plan.known | plan.wanted, plan.wanted)
        return replace(complete, known=plan.known)

    def patch_of(
        self, index: tuple[int, ...], channels: list[int], known: Bools, wanted: Bools
    ) -> Patch:
        """Return some channels of a frame, with the images that travel with them."""
        values = self.values(index, channels, known)
        lower, upper = (
            bound_image(
                self.spread(name, bound)[index][channels] if np.ndim(bound) else bound,
                values,
                known,
            )
            for name, bound in (("lower", self.lower), ("upper", self.upper))
        )
        check_order(lower, upper, wanted)
        return Patch(
            values,
            known,
            wanted,
            self.aspect,
            self.thickness,
            guide=self.guide_in(index, whole(self.frame_shape)),
            other_channels=self._other_channels(index, channels),
            lower=lower,
            upper=upper,
            period=self.period_length,
            neighbours=self._neighbours(index, channels),
        ).unwrapped()

    def limits(self, index: tuple[int, ...], channels: list[int], flat: Ints) -> Floats | None:
        """Return (2, channels, pixels): the numbers or images that bound some flat positions."""
        if self.lower is None and self.upper is None:
            return None
        limits, at = (
            np.empty((2, len(channels), len(flat))),
            np.unravel_index(flat, self.frame_shape),
        )
        for row, name, none in zip(limits, BOUNDS, (-np.inf, np.inf), strict=True):
            if np.ndim(bound := getattr(self, name)):
                row[:] = self.spread(name, bound)[index][channels][:, *at]
            else:
                row[:] = bound if isinstance(bound, float) else none
            row[~np.isfinite(row)] = none
        return limits

    def _other_channels(self, index: tuple[int, ...], channels: list[int]) -> Floats | None:
        """Return the other channels that are next to these, with NaN in their holes."""
        others = [c for c in self.data_channels if c not in channels]
        others.sort(key=lambda other: min(abs(other - channel) for channel in channels))
        if self.period is not None or not (chosen := sorted(others[:_MOST_OTHER_CHANNELS])):
            return None
        return self.measured(index, chosen).astype(float)

    def measured(self, index: tuple[int, ...], channels: list[int], window: Window = ()) -> Floats:
        """Copy some channels of a frame, with NaN where they are no data."""
        dtype = np.promote_types(self.data.dtype, np.float32)
        bands = self.data[index][channels, *window].astype(dtype, copy=False)
        for unused in (self.missing, self.excluded, self.made_up):
            if unused is not None:
                np.copyto(bands, np.nan, where=unused[index][channels, *window])
        return bands

    def _neighbours(self, index: tuple[int, ...], channels: list[int]) -> Floats | None:
        stack, index, window = self.origin or (self, index, whole(self.frame_shape))
        read = partial(measured_in, stack, window, channels)
        return neighbours_of(read, index, stack.stack_shape, stack.linked) if stack.linked else None


def measured_in(
    given: Arguments, window: Window, channels: list[int], index: tuple[int, ...]
) -> Floats:
    """Load a window of some channels of a frame, with NaN where they are no data."""
    if isinstance(given, Frames):
        return given.measured(index, channels, window)
    return Frames.of(given.holes_only().part(index, window)).measured((), channels)


def check_request(
    image: ArrayLike | Raster, mask: ArrayLike | None = None, **options: Any
) -> Frames:
    """Check and load what the caller gave; the arguments are those of `fill`."""
    return Frames.of(check_arguments(image, mask, **options)).with_data()


def plan_channels(
    given: Arguments,
    index: tuple[int, ...],
    masks: list[list[Mask]],
    equal: Callable[[Mask, Mask], bool],
) -> Iterator[Frame]:
    """Plan a frame from each channel's `masks`, as `Frames.masks` gives them."""
    remaining = given.data_channels
    while remaining:
        first, *others = remaining
        alike = [c for c in others if all(map(equal, masks[c], masks[first]))]
        remaining = [c for c in others if c not in alike]
        missing, forced, excluded, made_up = masks[first]
        yield Frame(index, [first, *alike], plan_frame(missing, forced, excluded, given, made_up))


class NothingMeasuredError(ValueError):
    """An image has no data to fill from."""


def nothing_measured(given: Arguments) -> ValueError:
    """Return the error for an image without data."""
    said = _NOTHING_MEASURED(shape=given.raster.data.shape)
    return NothingMeasuredError(said if given.mask is None else joined(" ", [said, INVERT()]))
