"""The x3p format of ISO 25178-72: a zip archive of main.xml, the heights and their checksums.

x3pio reads it. We write the XML ourselves, so that the record of the measurement stays as it was:
x3pio would give its dates a time zone, and add a date of calibration.
"""

import hashlib
import io
import warnings
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.chunked.lazy import MOST_BYTES
from napari_holefill.core.extras import require
from napari_holefill.io.inventory import PIXEL_SIZE, VALUE_UNIT, carry, keep, unread
from napari_holefill.io.raster.metrology import height_maps
from napari_holefill.io.units import metres_in
from napari_holefill.records import PointCloud, Raster

_NAMESPACE = "http://www.opengps.eu/2008/ISO5436_2"
_FIRST_REVISION, _AMENDED_REVISION = "ISO5436 - 2000", "ISO25178-72:2017/DAM1"
_MAIN, _CHECKSUM, _HEIGHTS = "main.xml", "md5checksum.hex", "bindata/data.bin"
_MEASUREMENT, _ROTATION = "record of the measurement", "rotation of the scan"
_SOURCE, _AXES = "_x3p", "_place of the x3p axes"
# The children that the standard allows, in its order.
_SCHEMA = {
    "ISO5436_2": ("Record1", "Record2", "Record3", "Record4", "VendorSpecificID"),
    "Record1": ("Revision", "FeatureType", "Axes"),
    "Axes": ("CX", "CY", "CZ", "Rotation"),
    "Record2": ("Date", "Creator", "Instrument", "CalibrationDate", "ProbingSystem", "Comment"),
    "Instrument": ("Manufacturer", "Model", "Serial", "Version"),
    "ProbingSystem": ("Type", "Identification"),
    "Record3": ("MatrixDimension", "ListDimension", "DataLink", "DataList"),
}


@dataclass(frozen=True)
class _Source:
    """What a file held besides its heights and its axes."""

    revision: str
    vendors: tuple[Element, ...]
    files: dict[str, bytes]


@dataclass(frozen=True)
class _Axes:
    """The signs of the steps along y and x, and the rotation with the z offset that follows it."""

    signs: tuple[float, float] = (1.0, 1.0)
    rotation: Element | None = None
    z_offset: float = 0.0


def read(path: Path) -> Raster | PointCloud:
    """Read a surface, with its layers as a stack. Points that lie on no grid give a cloud."""
    require("x3pio", "instruments", "This format")
    files = _members(path)
    root = ElementTree.fromstring(files.pop(_MAIN))
    foreign = _conform(root)
    scan = _parsed(path, root, files)
    for link in ("PointDataLink", "ValidPointsLink", "ChecksumFile"):
        for element in root.iterfind(f".//{link}"):
            files.pop(str(PurePosixPath((element.text or "").strip().replace("\\", "/"))), None)
    files.pop(_CHECKSUM, None)
    attributes = unread([*(f"element {name} of main.xml" for name in foreign), *map(_named, files)])
    if (measurement := root.find("Record2")) is not None:
        attributes[_MEASUREMENT] = measurement
    attributes[_SOURCE] = _Source(
        scan.revision.value, tuple(root.iterfind("VendorSpecificID")), files
    )
    if scan.feature_type.value == "PRF":
        raise ValueError("it holds profiles along a line, and no surface")
    if not (scan.header.x.is_incremental and scan.header.y.is_incremental):
        points = np.concatenate([layer.points().reshape(-1, 3) for layer in scan.layers])
        return PointCloud(points[np.isfinite(points).all(axis=1)], attributes=attributes)
    return height_maps.with_attributes(_surface(scan, root), attributes)


def write(path: Path, record: Raster) -> None:
    """Write one frame, or a stack as layers, as float64 in metres."""
    if (steps := height_maps.steps_in_metres(record)) is None:
        raise ValueError("it needs a pixel size with a unit of length; use .tif")
    heights = _heights(path, record)
    keep(*([PIXEL_SIZE] if len(record.spacing or ()) <= 2 else []), _ROTATION)
    source = record.attributes.get(_SOURCE, _Source(_FIRST_REVISION, (), {}))
    content = heights.astype("<f8").tobytes()
    root = Element("p:ISO5436_2", {"xmlns:p": _NAMESPACE})
    first = _add(root, "Record1", Revision=source.revision, FeatureType="SUR")
    _add_axes(first, record, steps)
    if (measurement := carry(record, _MEASUREMENT)) is not None:
        root.append(measurement)
    third, (layers, rows, columns) = _add(root, "Record3"), heights.shape
    _add(third, "MatrixDimension", SizeX=columns, SizeY=rows, SizeZ=layers)
    _add(third, "DataLink", PointDataLink=_HEIGHTS, MD5ChecksumPointData=_md5(content))
    _add(root, "Record4", ChecksumFile=_CHECKSUM)
    root.extend(source.vendors)
    main = ElementTree.tostring(root, "UTF-8", xml_declaration=True)
    own = {_MAIN: main, _CHECKSUM: f"{_md5(main)} *{_MAIN}\n".encode(), _HEIGHTS: content}
    keep(*(_named(name) for name in source.files if name not in own))
    with zipfile.ZipFile(path, "w") as archive:
        for name, member in (own | source.files | own).items():
            # An entry without a date gives the same file each time.
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED, 1)


def _members(path: Path) -> dict[str, bytes]:
    """Return the files of the archive, also of one that was made by zipping their folder."""
    if not zipfile.is_zipfile(path):
        raise ValueError("it is no zip archive, or is cut short")
    with zipfile.ZipFile(path) as archive:
        members = {
            name: member
            for member in archive.infolist()
            if not member.is_dir()
            and (name := PurePosixPath(member.filename)).name != ".DS_Store"
            and "__MACOSX" not in name.parts
        }
        folders = [name.parent for name in members if name.name == _MAIN]
        folders = [folder for folder in folders if not folder.parts] or folders
        if len(folders) != 1:
            raise ValueError(f"it must hold one main.xml, and holds {len(folders)}")
        if sum(member.file_size for member in members.values()) > MOST_BYTES:
            raise ValueError(f"it unpacks to more than the {MOST_BYTES // 2**30} GiB limit")
        top = folders[0]
        return {
            str(name.relative_to(top) if name.is_relative_to(top) else name): archive.read(member)
            for name, member in members.items()
        }


def _conform(root: Element) -> list[str]:
    """Make the XML follow the standard, and return the names of the elements that had to go."""
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    root.tag, foreign = "ISO5436_2", []
    for parent in [element for element in root.iter() if element.tag in _SCHEMA]:
        allowed = _SCHEMA[parent.tag]
        foreign += [child.tag for child in parent if child.tag not in allowed]
        parent[:] = [child for name in allowed for child in parent.findall(name)]
    for revision in root.iterfind("Record1/Revision"):
        is_amended = "25178" in (revision.text or "")
        revision.text = _AMENDED_REVISION if is_amended else _FIRST_REVISION
    return foreign


def _parsed(path: Path, root: Element, files: dict[str, bytes]) -> Any:
    import x3pio

    # The checksum of main.xml is left out. Many programs get it wrong, as our first release did.
    skipped = (_CHECKSUM, root.findtext("Record4/ChecksumFile", "").strip())
    with zipfile.ZipFile(mended := io.BytesIO(), "w") as archive:
        archive.writestr(_MAIN, ElementTree.tostring(root))
        for name in files.keys() - skipped:
            archive.writestr(name, files[name])
    try:
        return x3pio.X3pFile.loads(mended.getvalue())
    except x3pio.X3pChecksumError:
        message = f"{path.name}: the heights do not match their checksum, so they may be damaged."
        warnings.warn(message, stacklevel=4)
        return x3pio.X3pFile.loads(mended.getvalue(), verify=False)


def _surface(scan: Any, root: Element) -> Raster:
    heights = np.stack([layer.z for layer in scan.layers]).astype(np.float64, copy=False)
    if not heights.size:
        raise ValueError("it holds no point")
    across, down, z_offset = map(float, scan.placement.offset)
    steps = scan.header.y.increment, scan.header.x.increment
    axes = _Axes((np.sign(steps[0]), np.sign(steps[1])))
    more = height_maps.origin_attributes(down, across)
    if scan.placement.has_rotation:  # The offset then follows the rotation, and is no height.
        axes = replace(axes, rotation=root.find("Record1/Axes/Rotation"), z_offset=z_offset)
        more |= unread([_ROTATION])
    elif z_offset:
        heights += z_offset
    raster = height_maps.height_map(heights if len(heights) > 1 else heights[0], "m", steps, "m")
    return height_maps.with_attributes(raster, more | {_AXES: axes})


def _heights(path: Path, record: Raster) -> Floats:
    """Return the layers in metres."""
    record = record.without_alpha()
    values = height_maps.true_values(record)
    if record.channel_axis is not None:
        values = np.moveaxis(values, record.channel_axis, 0)
    if record.channel_count > 1 or sum(length > 1 for length in values.shape[:-2]) > 1:
        raise ValueError(
            f"it holds one frame or one stack of heights, not the shape {record.data.shape} with "
            f"channel_axis={record.channel_axis}; use .gwy or .tif"
        )
    if (metres := metres_in(record.value_unit or "m")) is None:
        raise ValueError(f"it holds lengths, and the values are in {record.value_unit}; use .gwy")
    if record.value_unit is None:
        warnings.warn(f"The heights have no unit; {path.name} takes them as metres.", stacklevel=4)
    keep(VALUE_UNIT)
    return values.reshape(-1, *values.shape[-2:]) * metres


def _add_axes(parent: Element, record: Raster, steps: tuple[float, float]) -> None:
    axes, element = record.attributes.get(_AXES, _Axes()), _add(parent, "Axes")
    origin = height_maps.carry_origin(record)
    for name, axis in (("CX", 1), ("CY", 0)):
        step = float(axes.signs[axis] * steps[axis])
        _add(element, name, AxisType="I", DataType="D", Increment=step, Offset=origin[axis])
    _add(element, "CZ", AxisType="A", DataType="D", Increment=1, Offset=axes.z_offset)
    if axes.rotation is not None:
        element.append(axes.rotation)


def _add(parent: Element, name: str, **children: object) -> Element:
    element = SubElement(parent, name)
    for tag, value in children.items():
        SubElement(element, tag).text = str(value)
    return element


def _named(member: str) -> str:
    return f"attached file {member}"


def _md5(content: bytes) -> str:
    return hashlib.md5(content, usedforsecurity=False).hexdigest()
