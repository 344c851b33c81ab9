"""Treat the pixels at which a sensor was saturated as holes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import load
from napari_holefill.raster.request.alignment import with_nan
from napari_holefill.raster.request.checks import check_keywords
from napari_holefill.records import Raster


def with_saturated_holes(
    image: Raster, keywords: Mapping[str, Any]
) -> tuple[Raster, dict[str, Any]]:
    """Return the image and the keywords of `fill` that fill its highest value from that value up.

    Integers whose type has little room above that value become floating point.
    """
    given = check_keywords(image, keywords)
    if given.lower is not None:
        raise ValueError("Saturated pixels get their own lower bound; leave the other one out.")
    raster, values = given.raster, with_nan(given.raster)
    if raster.alpha is not None:
        is_alpha = np.arange(raster.channel_count) == raster.alpha
        hidden = np.where(is_alpha, np.nan, 0).reshape(-1, *[1] * given.dims)
        values = given.restore(given.arrange(values) + hidden)
    top = float(load(np.where(np.isnan(values), -np.inf, values).max()))
    saturated = values == top
    mask = saturated
    if given.mask is not None:
        mask = saturated | given.restore(given.spread("mask", given.mask != 0))
    if (dtype := raster.data.dtype).kind != "f" and top > np.iinfo(dtype).max / 4:
        raster = as_floats(raster)
    lower = np.where(saturated, values, np.nan)
    return raster, {**keywords, "mask": mask, "invert_mask": False, "lower": lower}


def as_floats(raster: Raster) -> Raster:
    """Return an image of integers in a floating-point type that holds them."""
    dtype = raster.data.dtype
    opaque = None if raster.alpha is None else raster.opaque or np.iinfo(dtype).max
    wide = raster.data.astype(np.promote_types(dtype, np.float32))
    return replace(raster, data=wide, opaque=opaque)
