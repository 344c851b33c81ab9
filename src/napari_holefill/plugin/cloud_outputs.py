"""Describe the layers that show a cloud's holes and its new points. No Qt is touched."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.plugin.layers import HOLE_COLOUR, LayerData, placement
from napari_holefill.plugin.origins import ORIGIN_KEY
from napari_holefill.plugin.point_layers import coordinate_scale, points_layer, to_layer
from napari_holefill.points.fill import PointsResult
from napari_holefill.points.search import Search

_WATER_COLOUR, _NEW_COLOUR = (0.2, 0.8, 1.0, 1.0), "orange"


def in_source(xyz: Floats, state: Mapping[str, Any]) -> Floats:
    """Return true coordinates as those of the Points layer that has this `state`."""
    return to_layer(xyz, state["metadata"].get(ORIGIN_KEY, 0.0)) / coordinate_scale(state)


def outline_layer(search: Search, state: Mapping[str, Any]) -> LayerData:
    """Describe the rims as vectors, which draw far faster than shapes. Water's are blue."""
    edges = in_source(np.concatenate([hole.outline for hole in search.holes]), state)
    edges[:, 1] -= edges[:, 0]
    colours = [_WATER_COLOUR if hole.holds_water else HOLE_COLOUR for hole in search.holes]
    options = {
        "name": f"{state['name']} holes",
        "edge_color": np.repeat(colours, [len(hole.outline) for hole in search.holes], axis=0),
        "edge_width": 0.7 * float(np.median(search.gaps.spacing) / coordinate_scale(state).mean()),
        "vector_style": "line",
        "blending": "translucent_no_depth",
        "opacity": 1.0,
    }
    return edges, options | placement(state), "vectors"


def new_points_layer(result: PointsResult, state: Mapping[str, Any]) -> LayerData:
    """Describe the new points, with the source's origin, transform and point size."""
    origin = state["metadata"].get(ORIGIN_KEY, np.zeros(3))
    data, options, kind = points_layer(
        result.new_record, f"{state['name']} new points", origin=origin
    )
    lengths = coordinate_scale(state)
    options |= placement(state) | {"scale": state["scale"] / lengths}
    options["face_color"] = options["border_color"] = _NEW_COLOUR
    options["blending"] = "translucent_no_depth"  # They lie under trees and roofs.
    options["size"] = float(np.median(state["size"]) * lengths[-1])
    return data, options, kind
