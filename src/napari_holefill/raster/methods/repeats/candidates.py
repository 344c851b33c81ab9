"""The candidates of a frame whose pattern repeats."""

from napari_holefill.core.arrays import Bools
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.estimate import ErrorTerms, Estimate
from napari_holefill.raster.methods.repeats.copies import predict_by_copies
from napari_holefill.raster.methods.repeats.spectrum import fill_by_spectrum
from napari_holefill.raster.methods.texture.fill import fill_residual, textured
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.validation.blend import Candidate
from napari_holefill.raster.validation.scores import Attempt

_REPEATS = NoteKind(
    "repeats", "The pattern repeats, so what the frame shows elsewhere had a share in the fill."
)


def repeat_candidates(patch: Patch, _: Bools) -> list[Candidate]:
    """Propose copies of like places, and a random field with the frame's own spectrum."""
    return [Candidate(fill, _REPEATS(), terms=_error_terms) for fill in (_by_copies, _by_spectrum)]


def _error_terms(filled: Patch) -> ErrorTerms:
    """Return the error of filling what does not repeat."""
    return ErrorTerms(filled.values - predict_by_copies(filled.values, filled.known, filled.wanted))


def _by_copies(attempt: Attempt) -> Estimate:
    patch = attempt.patch
    pattern = predict_by_copies(textured(attempt).values, patch.known, patch.wanted)
    return Estimate(fill_residual(patch, pattern))


def _by_spectrum(attempt: Attempt) -> Estimate:
    patch = attempt.patch
    return Estimate(fill_by_spectrum(textured(attempt).values, patch.known, patch.wanted))
