"""The sources of knowledge that the default draws on, and the choice among their fills.

Each source has a cheap test, and proposes candidates only where that passes. Test holes then weigh
them against the fill by texture. Where no source applies, nothing is tested.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Bools
from napari_holefill.core.notes import NoteKind
from napari_holefill.core.threads import stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.guided.candidates import (
    GUIDED,
    guided_candidates,
    has_companions,
)
from napari_holefill.raster.methods.neighbours.candidates import (
    has_neighbours,
    neighbour_candidates,
)
from napari_holefill.raster.methods.orientation import upright
from napari_holefill.raster.methods.repeats.candidates import repeat_candidates
from napari_holefill.raster.methods.repeats.detection import seems_to_repeat
from napari_holefill.raster.methods.texture.extremes import (
    grain_candidates,
    is_even_grain,
    is_smooth,
    smooth_candidates,
)
from napari_holefill.raster.methods.texture.fill import (
    fill_texture,
    keep_within_saturation,
    textured,
)
from napari_holefill.raster.methods.texture.scattered import can_be_thinned, scattered_candidates
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.validation.blend import Blend, Candidate
from napari_holefill.raster.validation.scores import cross_validate
from napari_holefill.raster.validation.trials import trials_to_choose


class Source(NamedTuple):
    """`propose` is given the frame, and the pixels on which its candidates will be tested."""

    applies: Callable[[Patch], bool]
    propose: Callable[[Patch, Bools], list[Candidate]]


SOURCES = [
    Source(can_be_thinned, scattered_candidates),
    Source(is_even_grain, grain_candidates),
    Source(is_smooth, smooth_candidates),
    Source(seems_to_repeat, repeat_candidates),
    Source(has_companions, guided_candidates),
    Source(has_neighbours, neighbour_candidates),
]
_TEXTURE = Candidate(textured)
_UNUSED_GUIDE = NoteKind(
    "unused_guide", "The guide did not help to predict the measured values, so it was not used."
)


def interpolate(patch: Patch, *more: Source) -> Estimate:
    """Fill a patch in place from all that is known, with no regard to why its holes arose."""
    return upright(lambda turned: _interpolate(turned, more), patch)


def _interpolate(patch: Patch, more: tuple[Source, ...]) -> Estimate:
    sources = [source for source in (*SOURCES, *more) if source.applies(patch)]
    tests = 0.5 if sources else 0.0
    with stage(0.0, tests):
        blend = _tested_blend(patch, sources) if sources else None
    with stage(tests, 1.0):
        if blend and blend.candidates != (_TEXTURE,):
            estimate = blend(patch)
            keep_within_saturation(patch)
        else:
            estimate = fill_texture(patch)
    if patch.guide is None or any(note.kind is GUIDED for note in estimate.notes):
        return estimate
    return replace(estimate, notes=(_UNUSED_GUIDE(), *estimate.notes))


def _tested_blend(patch: Patch, sources: list[Source]) -> Blend | None:
    trials, tested = trials_to_choose(patch), np.zeros(patch.known.shape, bool)
    for trial in trials:
        tested[trial.window] |= trial.cut
    proposed = [candidate for source in sources for candidate in source.propose(patch, tested)]
    if not proposed:
        return None
    candidates = [_TEXTURE, *proposed]
    return Blend.fit(candidates, cross_validate([each.fill for each in candidates], trials))
