"""Describe the layers that outline the holes of a cloud or a mesh, and number them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.holes import Hole
from napari_holefill.plugin.layers.images import LayerData, placement
from napari_holefill.plugin.layers.looks import CHOSEN_COLOUR, FILLED_COLOUR, HOLE_COLOUR
from napari_holefill.plugin.layers.points import in_source

_LEFT_COLOUR = (0.35, 0.45, 1.0, 1.0)
# On a cloud, which is mostly dark, and on a mesh, which is mostly white.
_NUMBER_COLOURS = ("white", "#0060ff")
# More numbers than this would hide the data.
_MOST_NUMBERED = 40
_FAINT = 0.2


@dataclass(frozen=True)
class Rims:
    """The holes' rims, in the coordinates of the layer that has the state `source`.

    `edges` are starts and directions, and `owners` gives each edge's place among the holes.
    """

    ids: Ints
    edges: Floats
    owners: Ints
    colours: Floats
    centres: Floats
    normals: Floats
    source: Mapping[str, Any]

    @classmethod
    def of(
        cls, holes: Sequence[Hole], filled: list[bool], left: list[bool], source: Mapping[str, Any]
    ) -> "Rims":
        """Colour the `filled` holes orange, those that Fill leaves blue, and others pink."""
        edges = in_source(np.concatenate([hole.outline for hole in holes]), source)
        edges[:, 1] -= edges[:, 0]
        owners = np.repeat(np.arange(len(holes)), [len(hole.outline) for hole in holes])
        colours = np.array([HOLE_COLOUR, _LEFT_COLOUR, FILLED_COLOUR])[np.where(filled, 2, left)]
        places, normals = np.array([[hole.centre, hole.normal] for hole in holes]).swapaxes(0, 1)
        centres, ids = in_source(places, source), np.array([hole.id for hole in holes])
        return cls(
            ids,
            edges,
            owners,
            colours,
            centres,
            in_source(places + normals, source) - centres,
            source,
        )

    def edge_colours(self, chosen: int | None) -> Floats:
        """Return each edge's colour, with one hole highlighted and those behind it faint."""
        colours = np.where((self.ids == chosen)[:, None], CHOSEN_COLOUR, self.colours)
        colours[self._behind(chosen), 3] = _FAINT
        return colours[self.owners]

    def _behind(self, chosen: int | None) -> Bools:
        """Mark the holes that face away from the chosen one. Rims show through the surface."""
        return (self.normals @ self.normals[self.ids == chosen].T < 0).any(axis=1)

    def outline_layer(self) -> LayerData:
        """Describe the rims as vectors, which draw far faster than shapes."""
        options = {
            "name": f"{self.source['name']} holes",
            "edge_color": self.edge_colours(None),
            "edge_width": 0.35 * float(np.median(np.linalg.norm(self.edges[:, 1], axis=1))),
            "vector_style": "line",
            "blending": "translucent_no_depth",
            "opacity": 1.0,
        }
        return self.edges, options | placement(self.source), "vectors"

    def number_layer(self, chosen: int | None) -> LayerData:
        """Describe the numbers of the largest holes, and of the chosen one."""
        shown = (np.arange(len(self.ids)) < _MOST_NUMBERED) | (self.ids == chosen)
        shown &= ~self._behind(chosen)
        options = {
            "name": f"{self.source['name']} hole numbers",
            "features": {"hole": self.ids[shown]},
            "text": {
                "string": "{hole}",
                "color": _NUMBER_COLOURS["vertex_colors" in self.source],
                "size": 11,
                "blending": "translucent_no_depth",
            },
            "size": 0,
            "border_width": 0,
            "face_color": "transparent",
            "border_color": "transparent",
            "blending": "translucent_no_depth",
        }
        return self.centres[shown], options | placement(self.source), "points"
