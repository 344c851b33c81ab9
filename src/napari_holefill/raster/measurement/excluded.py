"""What a fill was told to leave and not use counts in no figure either."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load
from napari_holefill.records import Raster
from napari_holefill.records.history import EXCLUDED


def record_to_measure(result: Any) -> Raster:
    """Return a result's record, in which the excluded pixels are missing."""
    record: Raster = result.record
    like = as_dask if is_lazy(record.data) else load
    given = getattr(result._sampler, "given", None)
    if given is not None and given.exclude is not None:
        area = given.restore(given.spread("exclude", like(given.exclude)))
    elif record.history is not None and EXCLUDED in record.history.layers:
        area = like(record.history.layers[EXCLUDED])
    else:
        return record
    if not is_lazy(data := like(record.data)):
        return replace(record, data=np.ma.masked_where(area, data))
    import dask.array as da  # It is slow to load.

    return replace(record, data=da.ma.masked_where(area, data))
