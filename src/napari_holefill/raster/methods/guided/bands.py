"""Choose the images that may guide a fill, and close their own holes."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.raster.grid.contact import touching
from napari_holefill.raster.methods.guided.regression import Contrasts
from napari_holefill.raster.methods.texture.fill import fill_texture
from napari_holefill.raster.patch import Patch

_MOST_BANDS = 5
# A band is of use if it has values in this share of the holes, and of the measured pixels.
_LEAST_COVER = 0.05
# Farther from the holes than this, a band's own gaps bear too little on the fill to fill them well.
_NEAR = 8


@dataclass(frozen=True)
class Bands:
    """Complete images of about unit size, and where each was `measured`."""

    values: Floats
    measured: Bools

    @classmethod
    def of(cls, patch: Patch, numbers: list[int], units: list[float]) -> "Bands":
        """Take some of `companions(patch)`, each divided by its unit."""
        images = companions(patch)
        measured = np.array([np.isfinite(images[number]) for number in numbers])
        values = np.zeros(measured.shape)
        for band, number, unit, valid in zip(values, numbers, units, measured, strict=True):
            if valid.any():
                band[valid] = (images[number][valid] - np.median(images[number][valid])) / unit
                if not valid.all():
                    _complete(band, valid, patch)
        return cls(values, measured)


def companions(patch: Patch) -> list[Floats]:
    """Return the guide's bands, and then the channels that have other holes."""
    stacks = (patch.guide, patch.other_channels)
    return [image for stack in stacks if stack is not None for image in stack]


def choose_bands(patch: Patch, contrasts: Contrasts) -> tuple[list[int], list[float]]:
    """Return the numbers of the companions that tell most, and the range of each.

    Each next one is that which explains most of what the others leave. One that explains nothing is
    still taken while there is room, since it may show where the edges are.
    """
    images, offers, units, covers = companions(patch), {}, {}, {}
    for number, image in enumerate(images):
        valid = np.isfinite(image)
        covers[number] = valid[patch.wanted].mean()
        if min(covers[number], valid[patch.known].mean()) >= _LEAST_COVER:
            units[number] = float(np.ptp(image[valid]))
            if units[number] > 0:
                offers[number] = np.nan_to_num(
                    contrasts.of(image) / units[number], posinf=0, neginf=0
                )
    left = contrasts.of(patch.values)
    left /= np.abs(left).max(axis=1, keepdims=True, initial=1e-300)
    chosen: list[int] = []
    while offers and len(chosen) < _MOST_BANDS:
        units_left = {k: offer / np.sqrt(offer @ offer + 1e-12) for k, offer in offers.items()}
        best = max(offers, key=lambda k: covers[k] * np.sum((left @ units_left[k]) ** 2))
        chosen.append(best)
        along = units_left[best]
        left = left - np.outer(left @ along, along)
        offers = {k: offer - (offer @ along) * along for k, offer in offers.items() if k != best}
    return sorted(chosen), [units[number] for number in sorted(chosen)]


def _complete(band: Floats, valid: Bools, patch: Patch) -> None:
    nearest = ndimage.distance_transform_edt(~valid, None, False, True)
    band[...] = band[*nearest]
    near = ndimage.maximum_filter(patch.wanted, 2 * _NEAR + 1)
    if (gaps := touching(near & ~valid, valid)).any():
        own = Patch((band * valid)[None], valid, gaps, patch.aspect, patch.thickness)
        band[gaps] = fill_texture(own).values[0, gaps]
