"""Show an image's mesh over it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_holefill.plugin.layers.images import LayerData, placement
from napari_holefill.records import ImageMesh

MESH_KEY = "holefill image mesh"


def wire_layer(mesh: ImageMesh, image: Mapping[str, Any]) -> LayerData:
    """Describe a Vectors layer of the mesh's edges, on the layer that has the state `image`."""
    pairs = np.sort(mesh.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    codes = np.unique(pairs[:, 0] * len(mesh.vertices) + pairs[:, 1])
    start, stop = (mesh.vertices[ends] for ends in np.divmod(codes, len(mesh.vertices)))
    # An image of bands has one more axis, in which the mesh lies at 0.
    more = len(image["scale"]) - 2
    vectors = np.pad(np.stack([start, stop - start], axis=1), ((0, 0), (0, 0), (more, 0)))
    looks = {"vector_style": "line", "edge_color": "cyan", "edge_width": 0.25, "opacity": 0.7}
    options = {"name": f"{image['name']} mesh", "metadata": {MESH_KEY: mesh}}
    return vectors.astype(np.float32), options | looks | placement(image), "vectors"
