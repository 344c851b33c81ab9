"""GeoTIFF, plain or cloud-optimised, through GDAL."""

import base64
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.shutil
from rasterio.enums import Resampling

from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.chunked.streams import Put
from napari_holefill.io import history
from napari_holefill.io.checks import embedded_history, warn_not_kept
from napari_holefill.io.inventory import HISTORY, keep, unread
from napari_holefill.io.raster.gdal import metadata, private_tags, sidecars
from napari_holefill.io.raster.gdal.opening import environment, opened
from napari_holefill.io.raster.gdal.pixels import new_geotiff
from napari_holefill.io.raster.gdal.reading import read_dataset
from napari_holefill.records import Raster

_LAYOUT = "_geotiff"
_CLOUD_OPTIMISED = "cloud-optimised layout"
_BITS = "packing into fewer bits"
_LOSSLESS = {"none", "lzw", "deflate", "zstd", "lzma", "packbits"}
_LOSSLESS |= {"lerc", "lerc_deflate", "lerc_zstd"}  # No error is allowed unless one is asked for.
# Readers of a cloud-optimised file fetch its header in one small request.
_MOST_HISTORY_IN_COG = 2**13


def read(path: Path, lazy: bool = False) -> Raster:
    """Read all bands: colours as the last axis, other bands as the first."""
    with opened(path, driver="GTiff") as dataset:
        raster = read_dataset(path, dataset, lazy)
        attributes = {**raster.attributes, _LAYOUT: _layout(dataset), **private_tags.read(path)}
        if dataset.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG":
            attributes[_CLOUD_OPTIMISED] = True
        if bits := dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS"):
            attributes[_BITS] = int(bits)
        attributes |= unread(["further images in the file"] * bool(dataset.subdatasets))
        stored = dataset.tags(ns=metadata.HISTORY_DOMAIN).get("HISTORY")
    raster = replace(raster, attributes=attributes)
    return history.from_bytes(base64.b64decode(stored), raster, path) if stored else raster


@contextmanager
def writer(path: Path, record: Raster) -> Iterator[Put]:
    """Yield what takes the record's blocks. Overviews are then made anew."""
    layout = dict(record.attributes.get(_LAYOUT, {"compress": "deflate"}))
    if layout.get("compress", "none") not in _LOSSLESS:
        warn_not_kept(path, [f"values exactly under {layout['compress']}, so it uses deflate"])
        layout["compress"] = "deflate"
    if (bits := record.attributes.get(_BITS)) and _fits(record, bits):
        layout["nbits"] = bits
        layout.pop("predictor", None)
    is_cog = _CLOUD_OPTIMISED in record.attributes
    if sidecars.had_world_file(record) and not is_cog:
        layout["tfw"] = "YES"
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        plain = Path(scratch, path.name) if is_cog else path
        with new_geotiff(plain, record, layout | private_tags.byte_order(record)) as (dataset, put):
            if content := embedded_history(record, _MOST_HISTORY_IN_COG if is_cog else None):
                text = base64.b64encode(content).decode()
                dataset.update_tags(ns=metadata.HISTORY_DOMAIN, HISTORY=text)
            yield put
            add_overviews(dataset, record)
        if is_cog:
            _optimise(plain, path, layout)
        else:  # A directory at the end of the file would undo the optimisation.
            private_tags.append(path, record)
    sidecars.write(path, record)
    with opened(path, driver="GTiff") as dataset:
        written = read_dataset(path, dataset, lazy=None)
        if dataset.tags(ns="IMAGE_STRUCTURE").get("LAYOUT") == "COG":
            keep(_CLOUD_OPTIMISED)
        if dataset.tags(ns=metadata.HISTORY_DOMAIN):
            keep(HISTORY)
        if dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS"):
            keep(_BITS)
    metadata.tick_off(record, written)


def add_overviews(dataset: Any, record: Raster) -> None:
    """Give a finished dataset the smaller levels that the record's file had."""
    if factors := record.attributes.get("overviews"):
        # A level's size was rounded, so that its factor may read as 31 where 32 was meant.
        powers = [2 ** round(math.log2(factor)) for factor in factors]
        pairs = zip(factors, powers, strict=True)
        levels = sorted({power if abs(f / power - 1) < 0.15 else f for f, power in pairs})
        dataset.build_overviews(levels, _resampling(record))


def _resampling(record: Raster) -> Resampling:
    """Return how the source's overviews were made, if it says so and that mixes no classes."""
    stated = str(record.attributes.get(metadata.STORAGE, {}).get("resampling")).lower()
    if record.classes or record.palette:
        return Resampling.mode if stated == "mode" else Resampling.nearest
    return getattr(Resampling, stated.replace("spline", "_spline"), Resampling.average)


def _fits(record: Raster, bits: int) -> bool:
    """Tell whether the values are known to need no more bits: GDAL would clip them."""
    if is_lazy(record.data) or np.ma.is_masked(record.data) or record.data.dtype.kind != "u":
        return False
    top = max(int(record.data.max()), record.nodata or 0)
    return bool(top < 2**bits and 8 * record.data.itemsize == max(8, 2 ** (bits - 1).bit_length()))


def _optimise(plain: Path, path: Path, layout: dict[str, Any]) -> None:
    options = {"compress": layout.get("compress", "none"), "bigtiff": "if_safer"}
    options |= {"blocksize": layout.get("blockxsize", 512), "copy_src_mdd": "YES"}
    if predictor := {"2": "STANDARD", "3": "FLOATING_POINT"}.get(layout.get("predictor", "")):
        options["predictor"] = predictor
    with environment(), opened(plain, driver="GTiff") as source:
        if source.dtypes[0][0] != "f" and predictor:
            options["predictor"] = "STANDARD"
        options["overviews"] = "FORCE_USE_EXISTING" if source.overviews(1) else "NONE"
        rasterio.shutil.copy(source, path.absolute(), driver="COG", **options)


def _layout(dataset: Any) -> dict[str, Any]:
    layout = {k: v for k, v in dataset.profile.items() if k in ("compress", "interleave", "tiled")}
    structure = dataset.tags(ns="IMAGE_STRUCTURE")
    if layout.get("tiled") or structure.get("LAYOUT") == "COG":
        layout["tiled"] = True
        layout["blockysize"], layout["blockxsize"] = dataset.block_shapes[0]
    if predictor := structure.get("PREDICTOR"):
        layout["predictor"] = predictor
    return layout
