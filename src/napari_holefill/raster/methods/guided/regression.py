"""The part of an image that is a linear filter of its guide.

    z(p) ≈ Σ w[b, s, t] · (G_s ∗ g_b)(p + s·t)

z is the image and g_b a band of the guide. G_s is a Gaussian blur for the scale s, and t runs over
the steps to a pixel's neighbours, so the sum can undo a shift and a blur of the guide. The weights
w are fitted by least squares to each sample's difference from the pixels around it. So an offset,
a tilt or a slow drift between the two images does not disturb them.

A blurred guide loses more at a cliff than a linear filter can give back without ringing elsewhere.
So a second fit adds terms that steepen the result's edges, in the manner of the shock filter of
Osher and Rudin, "Feature-Oriented Image Enhancement Using Shock Filters", 1990.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.raster.grid.stencil import cube

_SCALES = (1, 2, 4)
_MARGIN = max(_SCALES)
_SAMPLES_PER_LAG = 5000
_SAMPLES_PER_WEIGHT = 20
# Keeps the weights of neighbouring taps, which are nearly alike, from growing without limit.
_RIDGE = 1e-5
# A sample loses half its vote where it is missed by this many times the mean, as a hot pixel is.
_OUTLYING, _REWEIGHTINGS = 8.0, 3
_EDGE_SCALES = (2, 4)
# More terms are kept only if they leave at most this share of the error.
_WORTHWHILE = 0.97


@dataclass(frozen=True)
class Contrasts:
    """Measured pixels, each with the measured pixels around it that it is compared to.

    `pixels` is (axes, 1 + partners, samples), with the sample itself first.
    """

    pixels: Ints

    @classmethod
    def among(cls, usable: Bools, near: Bools, lags: list[int]) -> "Contrasts":
        """Sample `usable` pixels, `near` the holes if those suffice, with partners at `lags`."""
        centres = usable & near if np.count_nonzero(usable & near) > _SAMPLES_PER_LAG else usable
        stride = int((np.count_nonzero(centres) / _SAMPLES_PER_LAG) ** (1 / usable.ndim) + 0.5)
        lattice = centres[(slice(None, None, max(stride, 1)),) * usable.ndim]
        at = np.array(np.nonzero(lattice)) * max(stride, 1)
        if at.shape[1] < _SAMPLES_PER_LAG / 8:  # The holes repeat with the lattice.
            at = np.array(np.nonzero(centres))[:, :: max(stride, 1) ** usable.ndim]
        axes = np.eye(usable.ndim, dtype=int)
        steps = np.hstack([0 * axes[:, :1], axes, -axes])[..., None]
        last = np.array(usable.shape)[:, None, None] - 1
        pixels = np.concatenate([np.clip(at[:, None] + lag * steps, 0, last) for lag in lags], -1)
        whole = usable[*pixels].all(axis=0)
        if whole.mean() > 0.2 if whole.size else True:
            return cls(pixels[..., whole])
        nearest = ndimage.distance_transform_edt(~usable, None, False, True)
        return cls(nearest[:, *pixels])

    def __len__(self) -> int:
        """Return the number of samples."""
        return int(self.pixels.shape[-1])

    def at(self, mask: Bools) -> "Contrasts":
        """Return the samples that lie in a mask."""
        return Contrasts(self.pixels[..., mask[*self.pixels[:, 0]]])

    def of(self, images: Floats) -> Floats:
        """Return each sample's difference from the mean of its partners, in each image."""
        return _contrast(images[..., *self.pixels])


@dataclass(frozen=True)
class Regression:
    """A fitted filter. `weights` is (bands, scales, taps).

    `edge_weights`, if any, weight `_edge_terms`, in which `usual_detail` parts calm from rough.
    """

    weights: Floats
    edge_weights: Floats | None = None
    usual_detail: float = 0.0

    @classmethod
    def fit(cls, values: Floats, bands: Floats, contrasts: Contrasts) -> "Regression":
        """Fit an image to the `bands` of its guide."""
        taps = _taps(values.ndim)
        weights = np.zeros((len(bands), len(_SCALES), len(taps)))
        free = np.ones(weights.shape, bool)
        if len(contrasts) < _SAMPLES_PER_WEIGHT * weights.size:
            free[:] = False
            free[:, 0, len(taps) // 2] = True
        terms = []
        for band, scale in np.argwhere(free.any(axis=2)):
            smooth = _smoothed(bands[band], _SCALES[scale])
            flat = np.ravel_multi_index(tuple(contrasts.pixels + _MARGIN), smooth.shape)
            strides = np.array(smooth.strides) // smooth.itemsize
            for shift in _SCALES[scale] * taps[free[band, scale]] @ strides:
                terms.append(_contrast(smooth.take(flat + shift)))
        target = contrasts.of(values)
        weights[free], linear_error = _least_squares(terms, target, contrasts)
        if not free.all():
            return cls(weights)
        best, least = cls(weights), linear_error
        linear = best.predict(bands)
        detail = contrasts.of(linear - ndimage.gaussian_filter(linear, _EDGE_SCALES[0]))
        usual = float(np.median(np.abs(detail))) + 1e-9
        edge_terms = [contrasts.of(term) for term in _edge_terms(linear, usual)]
        edge_weights, error = _least_squares(edge_terms, target, contrasts)
        if error < _WORTHWHILE * least:
            best, least = cls(weights, edge_weights, usual), error
        # A guide that is as sharp as the image needs only the finest scale, which is quicker.
        finest = np.reshape(terms, (*weights.shape, -1))[:, 0].reshape(-1, len(target))
        few, error = _least_squares(list(finest), target, contrasts)
        return cls(few.reshape(len(bands), 1, -1)) if _WORTHWHILE * error < least + 1e-9 else best

    def predict(self, bands: Floats) -> Floats:
        """Return the image that the `bands` predict, up to an offset and a tilt."""
        shape = bands.shape[1:]
        total = np.zeros(shape)
        for band, scale in np.argwhere(self.weights.any(axis=2)):
            smooth = _smoothed(bands[band], _SCALES[scale])
            corners = _MARGIN + _SCALES[scale] * _taps(len(shape))
            for corner, weight in zip(corners, self.weights[band, scale], strict=True):
                total += weight * smooth[tuple(map(slice, corner, corner + shape))]
        if self.edge_weights is None:
            return total
        terms = zip(self.edge_weights, _edge_terms(total, self.usual_detail), strict=True)
        return np.asarray(sum(weight * term for weight, term in terms))


def _least_squares(terms: list[Floats], target: Floats, at: Contrasts) -> tuple[Floats, float]:
    """Return the weights of the `terms`, and the size of what they leave."""
    # Partners that do not lie evenly around a sample see a tilt, which the last terms take up.
    design = np.array([*terms, *_contrast(at.pixels.astype(float))])
    misses = target
    for _ in range(_REWEIGHTINGS):
        votes = _votes(misses)
        normal = (design * votes) @ design.T
        normal[np.diag_indices_from(normal)] += _RIDGE * normal.diagonal() + 1e-12
        weights = np.linalg.solve(normal, design @ (votes * target))
        misses = weights @ design - target
    return weights[: len(terms)], robust_size(misses)


def robust_size(misses: Floats) -> float:
    """Return a root mean square to which a few outliers add little."""
    return float(np.sqrt(np.mean(_votes(misses) * misses**2)))


def _votes(misses: Floats) -> Floats:
    return 1 / (1 + (misses / (_OUTLYING * np.abs(misses).mean() + 1e-12)) ** 2)


def _edge_terms(image: Floats, usual: float) -> Iterator[Floats]:
    """Yield the image, and at each scale its detail: plain, where calm, and as a shock."""
    yield image
    for scale in _EDGE_SCALES:
        detail = image - ndimage.gaussian_filter(image, scale)
        slope = ndimage.gaussian_gradient_magnitude(image, scale / 2)
        roughness = np.sqrt(ndimage.gaussian_filter(detail**2, 2 * scale, truncate=2.5))
        shock = slope * np.tanh(detail / (0.3 * scale * slope + 1e-9))
        yield from (detail, np.abs(detail), detail * usual / (roughness + usual), slope, shock)


def _contrast(samples: Floats) -> Floats:
    return samples[..., 0, :] - samples[..., 1:, :].mean(axis=-2)


def _taps(dims: int) -> Ints:
    """Return the eight neighbours in a frame and the six in a volume, around the pixel itself."""
    taps = cube(1, dims)
    return taps if dims == 2 else taps[np.abs(taps).sum(axis=1) <= 1]


def _smoothed(band: Floats, scale: int) -> Floats:
    """Blur a band for one scale, with a margin that continues its slope."""
    reach = 2 * _MARGIN
    padded = np.pad(band, reach, "reflect", reflect_type="odd")
    if scale > 1:
        padded = ndimage.gaussian_filter(padded, scale / 2, mode="nearest", truncate=2.5)
    return np.ascontiguousarray(padded[(slice(_MARGIN, -_MARGIN),) * band.ndim])
