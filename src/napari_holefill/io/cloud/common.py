"""What the point-cloud formats share."""

import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.phrases import counted
from napari_holefill.io.checks import warn_not_kept, warn_of_new_names
from napari_holefill.io.inventory import unread
from napari_holefill.records import PointCloud

SCANNER = "scanner position"


def assemble(
    fields: Mapping[str, Array], shape: tuple[int, int] | None = None, **more: Any
) -> PointCloud:
    """Make a cloud from columns that include x, y and z, without the rows that hold no point.

    `shape` is that of an organised cloud, in which (0, 0, 0) means no return too.
    """
    if absent := [axis for axis in "xyz" if axis not in fields]:
        raise ValueError(f"it has no {absent[0]} coordinate, only {', '.join(fields)}")
    xyz = np.column_stack([fields[axis].astype(np.float64) for axis in "xyz"])
    present, grid = np.isfinite(xyz).all(axis=1), None
    if shape is not None and min(shape) > 1:
        present &= xyz.any(axis=1)
        grid = np.where(present, np.cumsum(present) - 1, -1).reshape(shape)
    elif not present.all():
        rows = counted(int((~present).sum()), "row")
        warnings.warn(f"Skipped {rows} without all three coordinates.", stacklevel=4)
    if not present.any():
        raise ValueError("it holds no point")
    features = {
        name: values[present].astype(values.dtype.newbyteorder("="), copy=False)
        for name, values in fields.items()
        if name not in ("x", "y", "z")
    }
    return PointCloud(xyz[present], features=stacked_features(features), grid=grid, **more)


def scanner_attributes(positions: Floats) -> dict[str, Any]:
    """Return the attributes for (scans, 3) positions. A lone (0, 0, 0) is nothing to lose."""
    attributes = {"_scanner": positions[0] if len(positions) == 1 else positions}
    return attributes | unread([SCANNER] * bool(positions.any()))


def flat_features(features: Mapping[str, Array]) -> dict[str, Array]:
    """Split each feature of several numbers into columns name[0], name[1] and so on."""
    flat = {}
    for name, values in features.items():
        values = values.astype(np.uint8) if values.dtype == bool else values
        if values.ndim == 1:
            flat[name] = values
        else:
            flat |= {
                f"{name}[{k}]": column for k, column in enumerate(values.reshape(len(values), -1).T)
            }
    return flat


def stacked_features(flat: Mapping[str, Array]) -> dict[str, Array]:
    """Undo `flat_features`."""
    features: dict[str, Any] = {}
    for name, values in flat.items():
        part = re.fullmatch(r"(.+)\[(\d+)\]", name)
        if part and part[1] not in flat and int(part[2]) == len(features.get(part[1], ())):
            features.setdefault(part[1], []).append(values)
        else:
            features[name] = values
    return {k: np.column_stack(v) if isinstance(v, list) else v for k, v in features.items()}


def binary_columns(
    path: Path, cloud: PointCloud, made_up: Ints | None = None, reserved: Collection[str] = ()
) -> dict[str, Array]:
    """Return x, y, z and the numeric features, in names and types that PLY and PCD can hold.

    Coordinates are float32 if they were read so, and only points that were `made_up` lose a little.
    """
    single = cloud.xyz.astype(np.float32)
    measured = cloud.features.get("hole_id", np.zeros(len(single))) == 0
    if made_up is not None:
        measured[made_up] = False
    close = np.abs(single - cloud.xyz).max() <= 1e-6 * np.ptp(cloud.xyz, axis=0).max()
    keep_single = (
        cloud.attributes.get("_float32") and close and (single == cloud.xyz)[measured].all()
    )
    columns = dict(zip("xyz", (single if keep_single else cloud.xyz).T, strict=True))
    return columns | binary_features(path, cloud.features, [*columns, *reserved])


def binary_features(
    path: Path, features: Mapping[str, Array], taken: Collection[str]
) -> dict[str, Array]:
    """Return the numeric features as columns, each named by one word that is not `taken`."""
    flat = flat_features(features)
    warn_not_kept(
        path, [f"text feature {n!r}" for n, v in flat.items() if v.dtype.kind not in "iuf"]
    )
    numeric = {name: values for name, values in flat.items() if values.dtype.kind in "iuf"}
    words = stored_names(path, numeric, taken)
    return {words[name]: _narrowed(values) for name, values in numeric.items()}


def stored_names(
    path: Path,
    names: Collection[str],
    taken: Collection[str],
    forbidden: str = r"[^!-~]",
    most: int = 255,
) -> dict[str, str]:
    """Return for each name one that the format allows, and warn of those that had to change.

    `forbidden` matches the characters to replace. Names that are allowed stay as they are.
    """
    words = {name: re.sub(forbidden, "_", name)[:most] or "_" for name in names}
    used = {*taken, *(name for name in names if words[name] == name)}
    for name in (name for name in names if words[name] != name or name in taken):
        stem, number = words[name][: most - 4], 1
        while words[name] in used:
            words[name] = f"{stem}_" if number == 1 else f"{stem}_{number}"
            number += 1
        used.add(words[name])
    warn_of_new_names(path, words)
    return words


def colours_as(cloud: PointCloud, bits: int) -> dict[str, Array]:
    """Return the colour features on the scale of 8 or 16 bits, or nothing if there are none."""
    if (colours := cloud.colours()) is None:
        return {}
    scaled = np.rint(np.clip(np.nan_to_num(colours), 0, 1) * (2**bits - 1)).astype(f"uint{bits}")
    return dict(zip(("red", "green", "blue"), scaled.T, strict=True))


def _narrowed(values: Array) -> Array:
    if values.dtype.kind == "f":
        return values.astype(np.promote_types(values.dtype, np.float32))
    if values.dtype.itemsize < 8:
        return values
    for dtype in (np.uint8, np.int32, np.uint32):
        if np.array_equal(values.astype(dtype), values):
            return values.astype(dtype)
    return values.astype(np.float64)
