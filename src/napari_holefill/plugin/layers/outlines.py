"""Describe the layer that outlines the holes of a cloud or a mesh."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_holefill.core.holes import Hole
from napari_holefill.plugin.layers.images import HOLE_COLOUR, LayerData, placement
from napari_holefill.plugin.layers.points import in_source

_LEFT_COLOUR = (0.2, 0.8, 1.0, 1.0)


def outline_layer(holes: Sequence[Hole], state: Mapping[str, Any]) -> LayerData:
    """Describe the rims as vectors, which draw far faster than shapes. Blue ones would be left."""
    edges = in_source(np.concatenate([hole.outline for hole in holes]), state)
    edges[:, 1] -= edges[:, 0]
    colours = [_LEFT_COLOUR if hole.remark else HOLE_COLOUR for hole in holes]
    options = {
        "name": f"{state['name']} holes",
        "edge_color": np.repeat(colours, [len(hole.outline) for hole in holes], axis=0),
        "edge_width": 0.35 * float(np.median(np.linalg.norm(edges[:, 1], axis=1))),
        "vector_style": "line",
        "blending": "translucent_no_depth",
        "opacity": 1.0,
    }
    return edges, options | placement(state), "vectors"
