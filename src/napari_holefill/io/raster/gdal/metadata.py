"""All that GDAL knows of a dataset besides its pixels: read it, write it, and see what survived."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp

from napari_holefill.io import inventory
from napari_holefill.io.georeference import ground_spacing
from napari_holefill.io.raster.gdal import sidecars
from napari_holefill.records import Raster
from napari_holefill.records.axes import stack_letters

HISTORY_DOMAIN = "HOLEFILL"
CONTROL_POINTS = "control points"
STORAGE = "_gdal"

_DEFAULT_DOMAIN, _OTHER_DOMAIN = "GDAL metadata", "metadata of the domain "
_PIXEL_IS = "_place pixel"
_KEY_TAG = "NODATA_VALUES"
# If the bands are a stack, this holds the letter of its axis, and then any step, as in "T 3600.0".
_STACK_TAG = "HOLEFILL_STACK_V1"
# GDAL derives these from the file's structure.
_DERIVED = {"IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS", "RPC", "xml:VRT", "OVERVIEWS"}
_DERIVED |= {"vrt_sources", "_DEBUG_", "JPEG2000", "GEOPACKAGE", "LocationInfo", HISTORY_DOMAIN}
_DERIVED_TAGS = {"AREA_OR_POINT", "IDENTIFIER", "ZOOM_LEVEL", "OVR_RESAMPLING_ALG"}
_DERIVED_TAGS |= {_KEY_TAG, _STACK_TAG}
_ENVI_STRUCTURE = {"samples", "lines", "bands", "header_offset", "file_type", "data_type"}
_ENVI_STRUCTURE |= {"interleave", "byte_order", "map_info", "coordinate_system_string"}
_ENVI_STRUCTURE |= {"band_names", "data_ignore_value", "description", "projection_info"}
_ENVI_STRUCTURE |= {"default_bands", "data_gain_values", "data_offset_values"}
_NO_NAME = re.compile(r"((Band|Layer)[ _]\d+)?")  # Some formats number their unnamed bands.
_MOST_TRANSPARENT_ENTRIES = 4


def read(path: Path, dataset: Any) -> dict[str, Any]:
    """Return the fields of a Raster that describe the dataset."""
    fields = place(dataset)
    attributes: dict[str, Any] = _domains(dataset)
    overviews = dataset.overviews(1)
    attributes[STORAGE] = {"driver": dataset.driver, "colours": dataset.colorinterp}
    attributes[STORAGE] |= {"suffix": path.suffix.lower(), "overviews": overviews}
    attributes[STORAGE]["resampling"] = dataset.tags(ns="IMAGE_STRUCTURE").get(
        "OVERVIEW_RESAMPLING"
    )
    if overviews:
        attributes["overviews"] = overviews
    if dataset.gcps[0] or dataset.rpcs:
        attributes[CONTROL_POINTS] = dataset.gcps, dataset.rpcs
    if pixel_is := dataset.tags().get("AREA_OR_POINT"):
        attributes[_PIXEL_IS] = pixel_is
    names, more = sidecars.read(path, dataset)
    fields |= {"class_names": names, "attributes": attributes | more}
    fields["classes"] = bool(names) or sidecars.describes_classes(more.get(sidecars.TABLE))
    fields["classes"] |= dataset.tags(1).get("LAYER_TYPE") == "thematic"
    with suppress(ValueError):  # There is no colour table.
        fields["palette"] = palette = dataset.colormap(1)
        fields["classes"] |= dataset.count == 1 and not is_grey(palette)
        hidden = [v for v, colour in palette.items() if not colour[3] and v != dataset.nodata]
        if dataset.nodata is not None and len(hidden) <= _MOST_TRANSPARENT_ENTRIES:
            fields["more_nodata"] = tuple(hidden)
    if key := dataset.tags().get(_KEY_TAG):
        fields["colour_key"] = tuple(map(float, key.replace(",", " ").split()))
    labels = dataset.descriptions
    if dataset.driver == "ENVI":  # GDAL would add each wavelength to its band's name.
        stated = dataset.tags(ns="ENVI").get("band_names", "").strip("{}").split(",")
        labels = [name.strip() for name in stated] if len(stated) == dataset.count else ()
    if dataset.driver != "GTiff" and all(_NO_NAME.fullmatch(name or "") for name in labels):
        labels = ()
    if any(labels):
        fields["channel_names"] = tuple(name or "" for name in labels)
    units = tuple(unit or None for unit in dataset.units)
    return fields | {
        "value_unit": units,
        "value_scale": dataset.scales,
        "value_offset": dataset.offsets,
    }


def as_stack(raster: Raster, dataset: Any) -> Raster:
    """Return the raster with its bands as times, depths or independent images, if we wrote so."""
    stated = re.fullmatch(r"([TZI])(?: (\d[\d.e+-]*))?", dataset.tags().get(_STACK_TAG, ""))
    if stated is None or raster.channel_axis != 0:
        return raster
    letter, step = stated[1], float(stated[2] or 0) or None
    with suppress(ValueError):  # Another program has since made its bands unlike.
        raster = raster.with_axes(f"{letter}YX", time_step=step if letter == "T" else None)
        if letter == "Z" and step and raster.spacing:
            raster = replace(raster, spacing=(step, *raster.spacing))
    return raster


def place(dataset: Any) -> dict[str, Any]:
    """Return the fields of a Raster that say where the dataset lies."""
    crs = dataset.crs.to_wkt() if dataset.crs else None
    transform = None if dataset.transform.is_identity else tuple(dataset.transform)[:6]
    spacing, unit = ground_spacing(transform, crs, dataset.shape) if transform else (None, None)
    return {"transform": transform, "crs": crs, "spacing": spacing, "unit": unit}


def is_grey(palette: Any) -> bool:
    """Tell whether a colour table is a ramp of greys, which shows amounts and not classes."""
    colours = {tuple(colour[:3]) for colour in palette.values()}
    return len(colours) > 32 and all(red == green == blue for red, green, blue in colours)


def write(dataset: Any, record: Raster) -> None:
    """Describe a new dataset as the record is described. `tick_off` tells what was kept."""
    attributes, count = record.attributes, dataset.count
    write_domains(dataset, record)
    if _PIXEL_IS in attributes:
        dataset.update_tags(AREA_OR_POINT=attributes[_PIXEL_IS])
    if CONTROL_POINTS in attributes:
        gcps, rpcs = attributes[CONTROL_POINTS]
        if gcps[0]:
            dataset.gcps = gcps[0], gcps[1] or rasterio.crs.CRS()
        if rpcs:
            dataset.rpcs = rpcs
    if stack_letters(record) and (axes := record.described_axes) and len(axes) == 3:
        dataset.update_tags(**{_STACK_TAG: f"{axes[0].letter} {axes[0].step or ''}".strip()})
    if record.colour_key is not None and record.alpha is None:
        dataset.update_tags(**{_KEY_TAG: " ".join(f"{v:.17g}" for v in record.colour_key)})
    if record.palette is not None and count == 1 and dataset.dtypes[0] in ("uint8", "uint16"):
        dataset.write_colormap(1, dict(record.palette))
    else:
        dataset.colorinterp = _colours(record, count)
    if len(record.channel_names or ()) == count:
        dataset.descriptions = record.channel_names
    if (record.value_scale, record.value_offset) != (1, 0):
        dataset.scales = _per_band(record.value_scale, count)
        dataset.offsets = _per_band(record.value_offset, count)
    if record.value_unit is not None:
        dataset.units = [unit or "" for unit in _per_band(record.value_unit, count)]


def write_domains(dataset: Any, record: Raster) -> None:
    """Give a dataset the record's tags. Those of the bands need the bands to be the same."""
    same_bands = len(record.attributes.get(STORAGE, {}).get("colours", ())) == dataset.count
    for key, by_band in record.attributes.items():
        if _is_domain(key) and isinstance(by_band, dict):
            for band, tags in by_band.items():
                if band == 0 or same_bands:
                    _write_tags(dataset, band, key.removeprefix(_OTHER_DOMAIN), tags)


def tick_off(record: Raster, written: Raster) -> None:
    """Keep each item of the record that came back the same when its new file was read."""
    same_grid = _close(record.transform, written.transform, record.spacing)
    colours = written.palette or {}
    same = {
        inventory.POSITION: same_grid,
        inventory.PIXEL_SIZE: same_grid,
        inventory.CRS: _same_crs(record.crs, written.crs),
        inventory.NODATA: True,
        inventory.AXES: stack_letters(record) == stack_letters(written),
        inventory.TIME_STEP: record.time_step == written.time_step,
        inventory.VALUE_UNIT: record.value_unit == written.value_unit,
        inventory.VALUE_SCALE: _close(record.value_scale, written.value_scale)
        and _close(record.value_offset, written.value_offset),
        inventory.ALPHA: record.alpha == written.alpha,
        inventory.COLOUR_KEY: record.colour_key == written.colour_key,
        inventory.PALETTE: all(
            tuple(colour[:3]) == colours.get(value, ())[:3] or not any(colour[:3])
            for value, colour in (record.palette or {}).items()
        ),
        inventory.CLASS_NAMES: record.class_names == written.class_names,
        inventory.CHANNEL_NAMES: all(
            not name or name in back
            for name, back in zip(
                record.channel_names or (),
                written.channel_names or [""] * written.channel_count,
                strict=False,
            )
        ),
    }
    inventory.keep(*(item for item, is_same in same.items() if is_same))
    for key, value in record.attributes.items():
        back = written.attributes.get(key)
        if _is_domain(key) and isinstance(value, dict) and back:
            if all(tags.items() <= back.get(band, {}).items() for band, tags in value.items()):
                inventory.keep(key)
        elif value is not None and back is not None:
            inventory.keep(key)


def _is_domain(key: str) -> bool:
    return key == _DEFAULT_DOMAIN or key.startswith(_OTHER_DOMAIN)


def _domains(dataset: Any) -> dict[str, dict[int, dict[str, str]]]:
    """Return the tags of each domain, by band. Band 0 is the dataset itself."""
    found: dict[str, dict[int, dict[str, str]]] = {}
    for band in range(dataset.count + 1):
        for domain in {"", *dataset.tag_namespaces(band)} - _DERIVED:
            derived = {"": _DERIVED_TAGS, "ENVI": _ENVI_STRUCTURE}.get(domain, set())
            tags = {
                key: text
                for key, text in dataset.tags(band, ns=domain or None).items()
                # Statistics describe the data before it was filled.
                if key not in derived and not key.startswith("STATISTICS_")
            }
            if tags:
                name = _OTHER_DOMAIN + domain if domain else _DEFAULT_DOMAIN
                found.setdefault(name, {})[band] = tags
    return dict(sorted(found.items()))


def _write_tags(dataset: Any, band: int, domain: str, tags: dict[str, str]) -> None:
    if domain.startswith("xml:"):
        # Such a domain holds one document, and rasterio writes only "key=value".
        key, equals, rest = tags.get(domain, "").partition("=")
        tags = {key: rest} if equals else {}
    usable = {key: text for key, text in tags.items() if key not in ("ns", "bidx")}
    dataset.update_tags(band, ns=None if domain == _DEFAULT_DOMAIN else domain, **usable)


def _colours(record: Raster, count: int) -> list[ColorInterp]:
    stored = record.attributes.get(STORAGE, {}).get("colours", ())
    if len(stored) == count and ColorInterp.palette not in stored:
        colours = list(stored)
    else:
        first = ("red", "green", "blue") if record.is_colour and count >= 3 else ("gray",)
        colours = [ColorInterp[name] for name in first]
        colours += [ColorInterp.undefined] * (count - len(colours))
    if record.alpha is not None:
        colours[record.alpha] = ColorInterp.alpha
    return colours


def _per_band(value: Any, count: int) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,) * count


def _close(first: Any, second: Any, steps: Any = None) -> bool:
    """Compare numbers that a format may have written with fewer digits."""
    if first is None or second is None or np.shape(first) != np.shape(second):
        return False
    if steps is None or np.size(first) != 6:
        return bool(np.allclose(first, second, 1e-6, 0))
    step = max(map(abs, (*first[:2], *first[3:5])))
    return bool(np.allclose(first, second, 0, step * np.array([1e-7, 1e-7, 1e-3] * 2)))


def _same_crs(first: str | None, second: str | None) -> bool:
    if first is None or second is None or first == second:
        return first == second
    import pyproj

    one, other = pyproj.CRS(first), pyproj.CRS(second)
    if one.equals(other, ignore_axis_order=True):
        return True
    # Some formats spell a CRS in their own words, or keep no names.
    as_numbers = [rasterio.CRS.from_user_input(crs).to_dict() for crs in (first, second)]
    named = one.to_epsg() is not None and one.to_epsg() == other.to_epsg(20)
    return named or bool(as_numbers[0] and as_numbers[0] == as_numbers[1])
