"""Convert between point clouds and napari's Points layers, whose columns are z, y and x."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from napari.layers import Points
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Floats
from napari_holefill.io.cloud.common import flat_features, stacked_features
from napari_holefill.plugin.layers.images import LayerData, pint_unit, placement
from napari_holefill.plugin.layers.origins import ORIGIN_KEY, exact_origin
from napari_holefill.plugin.layers.thinning import Thinned
from napari_holefill.records import PointCloud

CLOUD_KEY, MESH_KEY = "holefill cloud", "holefill mesh"
COLOURINGS = ("RGB", "class", "height")
# napari's rows run down the screen. Turning y over shows a right-handed world unmirrored.
NORTH_UP = (1.0, -1.0, 1.0)
_CLASS_COLOURS = {
    2: "#b08d57",
    3: "#b7e075",
    4: "#66bd63",
    5: "#1a9850",
    6: "#d6604d",
    9: "#4393c3",
}


@dataclass(frozen=True)
class StoredCloud:
    """A cloud's `record` without its points, and the layer's data that its grid belongs to."""

    record: PointCloud
    gridded: Floats | None
    thinned: Thinned | None = None


def points_layer(
    cloud: PointCloud, name: str, layers: Iterable[Any] = (), origin: Any = None
) -> LayerData:
    """Describe a Points layer that shows the cloud at once, in the place of related `layers`."""
    origin = exact_origin(cloud.xyz, layers) if origin is None else origin
    if (thinned := Thinned.of(cloud)) is not None:
        cloud = thinned.sample()
    data = to_layer(cloud.xyz, origin)
    bare = replace(cloud.take(np.arange(0)), grid=cloud.grid)
    stored = StoredCloud(bare, None if cloud.grid is None else data.copy(), thinned)
    colours = point_colours(cloud, default_colouring(cloud))
    options = {
        "name": name,
        "features": flat_features(cloud.features),
        "metadata": {CLOUD_KEY: stored, ORIGIN_KEY: tuple(map(float, origin))},
        "scale": NORTH_UP,
        "units": (pint_unit(cloud.unit),) * 3,
        "axis_labels": ("z", "y", "x"),
        "size": 1.3 * point_spacing(cloud.xyz),
        "face_color": colours,
        "border_color": colours,  # A point under two pixels wide is all border.
        "border_width": 0,
        "antialiasing": 0,
    }
    return data, options, "points"


def is_cloud(layer: Any) -> bool:
    """Tell whether a layer holds points in 3-D."""
    return isinstance(layer, Points) and layer.ndim == 3


def layer_cloud(data: Floats, state: Mapping[str, Any]) -> PointCloud:
    """Return a Points layer as a record in its true coordinates, with any points not shown."""
    shown, stored = shown_cloud(data, state), state.get("metadata", {}).get(CLOUD_KEY)
    if isinstance(stored, StoredCloud) and stored.thinned is not None:
        return stored.thinned.with_edits(shown)
    return shown


def thinning_note(options: Mapping[str, Any]) -> str:
    """Say how much of its cloud a described layer shows, unless that is all."""
    if (thinned := getattr(options.get("metadata", {}).get(CLOUD_KEY), "thinned", None)) is None:
        return ""
    counts = f"{len(thinned.shown):,} of its {len(thinned.whole.xyz):,} points"
    return f"{options['name']} shows {counts}. Filling and saving use all."


def shown_cloud(data: Floats, state: Mapping[str, Any]) -> PointCloud:
    """Return the points of a Points layer as a record in its true coordinates."""
    table, metadata = state.get("features", {}), state.get("metadata", {})
    features = stacked_features({str(name): np.array(table[name]) for name in table})
    xyz = from_layer(data, state)
    if not isinstance(stored := metadata.get(CLOUD_KEY), StoredCloud):
        return PointCloud(xyz, features=features)
    # Points that were added or removed no longer fit the rows and columns.
    intact = stored.gridded is not None and np.array_equal(stored.gridded, data)
    return replace(
        stored.record, xyz=xyz, features=features, grid=stored.record.grid if intact else None
    )


def merged_clouds(layers: list[tuple[Any, Mapping[str, Any]]]) -> PointCloud:
    """Return the (data, state) of Points layers as one cloud, measured points first."""
    clouds = [layer_cloud(data, meta) for data, meta in layers]
    clouds.sort(key=lambda cloud: bool(np.all(cloud.features.get("hole_id", 0))))
    if len({cloud.crs for cloud in clouds}) > 1:
        raise ValueError("The layers have different CRSs, so they cannot be saved as one cloud.")
    return reduce(PointCloud.joined, clouds)


def new_points_layer(new: PointCloud, state: Mapping[str, Any]) -> LayerData:
    """Describe the new points, with the source's origin, transform and point size."""
    origin = state["metadata"].get(ORIGIN_KEY, np.zeros(3))
    data, options, kind = points_layer(new, f"{state['name']} new points", origin=origin)
    lengths = coordinate_scale(state)
    options |= placement(state) | {"scale": state["scale"] / lengths}
    options["face_color"] = options["border_color"] = "orange"
    options["blending"] = "translucent_no_depth"  # They lie under trees and roofs.
    options["size"] = float(
        np.median(state["size"][state["size"] > 0] if state["size"].any() else 1) * lengths[-1]
    )
    return data, options, kind


def from_layer(data: Floats, state: Mapping[str, Any]) -> Floats:
    """Return the points of the layer that has this `state` in true coordinates."""
    if data.ndim != 2 or data.shape[1] != 3:
        raise ValueError(
            f"A cloud or a mesh has three axes, and {state.get('name')!r} has {data.shape[-1]}."
        )
    origin = state.get("metadata", {}).get(ORIGIN_KEY, 0.0)
    return data[:, ::-1] * coordinate_scale(state)[::-1] + origin


def in_source(xyz: Floats, state: Mapping[str, Any]) -> Floats:
    """Return true coordinates as those of the layer that has this `state`."""
    return to_layer(xyz, state["metadata"].get(ORIGIN_KEY, 0.0)) / coordinate_scale(state)


def coordinate_scale(state: Mapping[str, Any]) -> Floats:
    """Return what a layer's columns are multiplied by to give lengths.

    Our own layers hold lengths, and their scale only changes the view, as to exaggerate relief.
    """
    if CLOUD_KEY in state.get("metadata", {}):
        return np.ones(3)
    if MESH_KEY in state.get("metadata", {}):  # napari does not light a surface of negative scale.
        return np.array(NORTH_UP)
    return np.abs(np.asarray(state.get("scale", np.ones(3)), float))


def to_layer(xyz: Floats, origin: Any) -> Floats:
    """Return (..., 3) true coordinates as a layer's."""
    return np.ascontiguousarray((xyz - origin)[..., ::-1])


def point_spacing(xyz: Floats) -> float:
    """Return the usual distance between neighbours on a surface."""
    thinned = xyz[:: 1 + len(xyz) // 200_000]
    reach = KDTree(thinned, balanced_tree=False).query(
        thinned[:: 1 + len(thinned) // 1000], [min(9, len(thinned))]
    )[0]
    return float(np.median(reach) * np.sqrt(np.pi / 8 * len(thinned) / len(xyz))) or 1.0


def default_colouring(cloud: PointCloud) -> str:
    """Choose the colouring that shows most."""
    if (colours := cloud.colours()) is not None and colours.any():
        return "RGB"
    return "class" if len(np.unique(cloud.features.get("classification", []))) > 1 else "height"


def point_colours(cloud: PointCloud, colouring: str) -> Floats:
    """Return (points, 4) colours by one of `COLOURINGS`."""
    z = cloud.xyz[:, 2]
    low, high = np.quantile(z, [0.01, 0.99])
    height = np.clip((z - low) / ((high - low) or 1.0), 0, 1)
    if colouring == "height":
        return colormaps["viridis"](height)
    if colouring == "RGB":
        if (colours := cloud.colours()) is None:
            raise ValueError("The cloud has no red, green and blue.")
        return np.column_stack([np.clip(colours, 0, 1), np.ones(len(z))])
    if "classification" not in cloud.features:
        raise ValueError("The cloud has no classification.")
    classes, number = np.unique(cloud.features["classification"], return_inverse=True)
    others = colormaps["Pastel2"]
    palette = [
        _CLASS_COLOURS.get(label, "grey" if label < 2 else others(int(label) % 8))
        for label in classes
    ]
    colours = to_rgba_array(palette)[number]
    colours[:, :3] *= 0.55 + 0.45 * height[:, None]  # Flat colours would hide the relief.
    return colours
