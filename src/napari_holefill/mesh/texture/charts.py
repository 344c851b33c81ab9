"""Give new faces charts: flat pictures of them, filled in from the colours around.

A patch is flattened together with a collar of the faces around it, so that the collar's colours
surround it in the picture, whichever textures they come from. A patch that cannot lie flat, such
as a band, is halved, and each half continues those that were painted before it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.threads import stage
from napari_holefill.mesh.geometry import face_vectors, lengths, unit
from napari_holefill.mesh.texture.flattening import flattened, rasterised, signed_areas
from napari_holefill.mesh.topology.edges import corners_by_vertex, edge_twins, merged
from napari_holefill.raster.fill import fill

# A chart goes on for this many texels past its faces, since a renderer blends neighbouring texels.
_GUTTER = 4
_FEWEST_TEXELS, _MOST_TEXELS, _LEAST_COLLAR = 8, 2048, 16
# The collar grows until it has this many times the area of the new faces.
_COLLAR_AREA, _MOST_STEPS = 2.0, 24
# No new face may get fewer texels for its area than this share of the mean.
_LEAST_DENSITY = 0.25


@dataclass(frozen=True)
class Chart:
    """Some new faces, and the number of their picture."""

    faces: Ints
    picture: int


class Painter:
    """A surface whose faces get their colours one chart after another.

    Attributes
    ----------
    pictures
        The textures, and then the charts as RGBA from 0 to 1. Their first row is the top one.
    picture_of, places
        Each face's picture or -1, and the (faces, 3, 2) texture coordinates of its corners.
    """

    def __init__(
        self, vertices: Floats, faces: Ints, pictures: list[Array], picture_of: Ints, places: Floats
    ) -> None:
        """Find each face's neighbours."""
        self.pictures, self.picture_of, self.places = pictures, picture_of, places
        self._vertices, self._faces = vertices, faces
        self._areas, corners = lengths(face_vectors(vertices, faces)), faces.ravel()
        twins = edge_twins(corners, *corners_by_vertex(corners, len(vertices)))[0]
        self._neighbours = np.where(twins < 0, -1, twins // 3).reshape(-1, 3)

    def paint(self, patch: Ints) -> Iterator[Chart]:
        """Paint those faces of a patch that are joined to any colour."""
        waiting, total = self._connected(patch), len(patch)
        while ready := [k for k, piece in enumerate(waiting) if len(self._beside(piece))]:
            left, piece = sum(map(len, waiting)), waiting.pop(ready[0])
            with stage(1 - left / total, 1 - (left - len(piece)) / total):
                is_done = any(self._paint(piece, collar) for collar in self._collars(piece))
            if is_done:
                yield Chart(piece, len(self.pictures) - 1)
            elif len(piece) > 1:
                waiting += [part for half in self._halves(piece) for part in self._connected(half)]

    def _halves(self, piece: Ints) -> list[Ints]:
        """Part faces mainly by the way they look, so that a tube is slit from rim to rim."""
        faces = self._faces[piece]
        middles = self._vertices[faces].mean(axis=1)
        places = 0.3 * middles / (np.ptp(middles, axis=0).max() or 1.0)
        traits = np.hstack([unit(face_vectors(self._vertices, faces)), places])
        traits -= traits.mean(axis=0)
        order = np.argsort(traits @ np.linalg.eigh(traits.T @ traits)[1][:, -1], kind="stable")
        return [np.sort(half) for half in np.array_split(piece[order], 2)]

    def _connected(self, faces: Ints) -> list[Ints]:
        """Part ascending faces into those that are joined by their edges."""
        own, side = np.nonzero(np.isin(self._neighbours[faces], faces))
        others = np.searchsorted(faces, self._neighbours[faces[own], side])
        parts = merged(len(faces), np.ascontiguousarray(own), others)
        return [faces[parts == part] for part in np.unique(parts)]

    def _beside(self, faces: Ints) -> Ints:
        """Return the coloured faces that share an edge with any of these."""
        near = np.unique(self._neighbours[faces])
        return near[(near >= 0) & (self.picture_of[near] >= 0)]

    def _collars(self, piece: Ints) -> Iterator[Ints]:
        """Yield ever narrower collars: a wide one may close up around a limb, and not lie flat."""
        rings, wanted = [self._beside(piece)], _COLLAR_AREA * self._areas[piece].sum()
        collar = rings[0]
        while len(rings) < 4 or (len(rings) < _MOST_STEPS and self._areas[collar].sum() < wanted):
            rings.append(np.setdiff1d(self._beside(rings[-1]), collar))
            collar = np.concatenate(rings)
        yield from (collar, np.concatenate(rings[:3]), rings[0])
        if len(piece) == 1:
            yield rings[0][:1]

    def _paint(self, piece: Ints, collar: Ints) -> bool:
        """Give the piece a chart, unless it is squeezed or overlaps itself when it lies flat."""
        both, count = np.append(piece, collar), len(piece)
        corners = flattened(self._vertices, self._faces[both])
        flat, areas = signed_areas(corners), self._areas[both]
        density = flat[:count].sum() / areas[:count].sum()
        is_even = flat > _LEAST_DENSITY * density * areas
        if not (density > 0 and is_even[:count].all()):
            return False
        extent = np.ptp(corners[:count], axis=(0, 1)).max()
        side = extent * np.sqrt(self._texels_per_area(collar) / density)
        corners *= np.clip(side, _FEWEST_TEXELS, _MOST_TEXELS) / extent
        size = np.ceil(np.ptp(corners[:count], axis=(0, 1))[::-1]).astype(int)
        margin = max(_LEAST_COLLAR, size.min() // 3)
        corners += margin - corners[:count].min(axis=(0, 1))
        owners, shares, hidden = rasterised(corners, tuple(size + 2 * margin))
        is_known = owners >= count
        # A collar that is folded in under the piece would leave its rim without colours.
        if hidden[:count].any() or hidden.sum() > 0.1 * is_known.sum() or not is_known.any():
            return False
        image = np.full((*owners.shape, 4), np.nan, np.float32)
        image[is_known] = self._colours(both[owners[is_known]], shares[is_known])
        cut = margin - _GUTTER
        self.pictures.append(_filled(image, (owners >= 0) & ~is_known)[cut:-cut, cut:-cut][::-1])
        self.picture_of[piece] = len(self.pictures) - 1
        self.places[piece] = (corners[:count] - cut) / (size[::-1] + 2 * _GUTTER)
        return True

    def _texels_per_area(self, faces: Ints) -> float:
        sizes = [np.prod(self.pictures[k].shape[:2]) for k in self.picture_of[faces].tolist()]
        texels = np.abs(signed_areas(self.places[faces])) * sizes
        return float(texels.sum() / (self._areas[faces].sum() or 1.0))

    def _colours(self, faces: Ints, shares: Floats) -> Floats:
        """Return the RGBA at places on faces, as a renderer shows it."""
        colours, places = (
            np.ones((len(faces), 4)),
            np.einsum("pc,pci->pi", shares, self.places[faces]),
        )
        for number in np.unique(self.picture_of[faces]).tolist():
            picture, own = self.pictures[number], self.picture_of[faces] == number
            at = (places[own, ::-1] * [-1, 1] * picture.shape[:2] - 0.5).T
            for channel in range(picture.shape[2]):
                values = ndimage.map_coordinates(picture[..., channel], at, float, 1, "grid-wrap")
                colours[own, channel] = values / white(picture)
        return colours


def white(picture: Array) -> float:
    """Return the value of full brightness."""
    return 1.0 if picture.dtype.kind == "f" else float(np.iinfo(picture.dtype).max)


def _filled(image: Floats, is_new: Array) -> Floats:
    """Fill the new texels with the image fill, and the empty ones around from their nearest."""
    is_known = np.isfinite(image[..., 0])
    wanted = ndimage.binary_dilation(is_new, iterations=2) & ~is_known
    low, high = image[is_known].min(axis=0), image[is_known].max(axis=0)
    varies = high - low > 1e-6
    image[wanted] = low
    if varies.any() and wanted.any():
        unused = ~(is_known | wanted)
        made = fill(image[..., varies], wanted, exclude=unused, channel_axis=-1).data
        image[..., varies] = np.clip(made, low[varies], high[varies])
    nearest = ndimage.distance_transform_edt(np.isnan(image[..., 0]), None, False, True)
    return image[*nearest]
