"""Read one Zarr array lazily, and make another that is stored like it."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.chunked.windows import Tiling
from napari_holefill.core.threads import checkpoint
from napari_holefill.io.checks import check_size
from napari_holefill.io.raster.lazy_files import TILE, lazy_array
from napari_holefill.io.raster.microscopy.axes import picks

_LOSSLESS = ("blosc", "zstd", "gzip", "zlib", "lz4", "lzma", "bz2", "crc32c")


@dataclass(frozen=True)
class Layout:
    """An array's path in its image, its shape, and the arguments of zarr that store it so."""

    path: str
    shape: tuple[int, ...]
    options: dict[str, Any]
    attributes: dict[str, Any] = field(default_factory=dict)


def as_dask(array: Any, path: Path) -> Any:
    """Return an image's array, which lies in the store at `path`, as a dask array."""
    if array.ndim < 2 or array.dtype.kind not in "biuf":
        raise ValueError(f"it holds {array.dtype} of shape {array.shape}, which is no image")
    check_size(array.shape, array.dtype, lazy=True)
    check_size(array.chunks, array.dtype)
    # A task for each tiny chunk would cost more than reading it.
    fetch = partial(type(array).__getitem__, array)
    return lazy_array(path, fetch, array.shape, array.dtype, _large(array.chunks))


def layout_of(array: Any, path: str) -> Layout:
    """Describe how an array is stored. Codecs that could change a value are left out."""
    metadata = array.metadata
    options = {"chunks": array.chunks, "shards": array.shards, "fill_value": metadata.fill_value}
    names = [getattr(c, "codec_id", None) or c.to_dict()["name"] for c in array.compressors]
    if all(name.rpartition(".")[2] in _LOSSLESS for name in names):
        options["compressors"] = array.compressors or None
    if metadata.zarr_format == 2:
        options["chunk_key_encoding"] = {"name": "v2", "separator": metadata.dimension_separator}
    else:
        options["chunk_key_encoding"] = metadata.chunk_key_encoding
        options["dimension_names"] = metadata.dimension_names
    return Layout(path, array.shape, options, dict(array.attrs))


def create(folder: Path, layout: Layout, dtype: np.dtype[Any], version: int, **changes: Any) -> Any:
    """Make an empty array in the image at `folder`, with any groups on the way to it."""
    import zarr

    options = {"attributes": layout.attributes, **layout.options, **changes}
    name = None if layout.path == "." else layout.path
    # Without a fill value, format 2 says nothing of a chunk that was not written.
    config = {"write_empty_chunks": options["fill_value"] is None}
    return zarr.create_array(
        folder,
        name=name,
        shape=layout.shape,
        dtype=dtype,
        zarr_format=version,
        config=config,
        **options,
    )


def shrink(larger: Any, smaller: Any) -> None:
    """Fill a level of a pyramid from the one before."""
    taken = [picks(*lengths) for lengths in zip(larger.shape, smaller.shape, strict=True)]
    tiling = Tiling(smaller.shape, _large(smaller.shards or smaller.chunks))
    for window in map(tiling.window, tiling.tiles()):
        checkpoint(1.0)
        wanted = [numbers[part] for numbers, part in zip(taken, window, strict=True)]
        block = larger[tuple(slice(int(n[0]), int(n[-1]) + 1) for n in wanted)]
        smaller[window] = block[np.ix_(*(numbers - numbers[0] for numbers in wanted))]


def _large(chunks: tuple[int, ...]) -> tuple[int, ...]:
    return (*chunks[:-2], *(side * max(TILE // side, 1) for side in chunks[-2:]))
