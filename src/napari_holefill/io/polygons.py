"""Polygons in GeoJSON, GeoPackage and shapefiles, drawn onto the grid of an image."""

import json
import sqlite3
import warnings
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools
from napari_holefill.core.chunked.lazy import is_large_shape
from napari_holefill.core.chunked.windows import Window, shape_of, whole
from napari_holefill.core.extras import require
from napari_holefill.io.errors import explained
from napari_holefill.io.georeference import DEGREES, is_in_degrees
from napari_holefill.io.quiet import quiet
from napari_holefill.io.raster.lazy_files import TILE, lazy_array
from napari_holefill.io.text.decoding import read_text
from napari_holefill.records import Raster

SUFFIXES = (".geojson", ".json", ".shp", ".gpkg")
_MAGIC = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3"}
_POLYGON, _FIRST_COLLECTION = 3, 4  # shapely's numbers for the types of geometry
# A straight edge is curved in another CRS, so it is cut into pieces of this share of the image.
_PIECE = 1 / 500
_MARGIN = 0.05


def is_polygon_file(path: Path | str) -> bool:
    """Tell whether a file holds shapes, and not an image. A GeoPackage can hold either."""
    path = Path(path)
    if path.suffix.lower() != ".gpkg":
        return path.suffix.lower() in SUFFIXES
    return any(kind == "features" for _, kind in tables_of(path))


def tables_of(geopackage: Path) -> list[tuple[str, str]]:
    """Return the name and the kind of each table in a GeoPackage."""
    address = f"{geopackage.absolute().as_uri()}?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as file:
        return file.execute("SELECT table_name, data_type FROM gpkg_contents").fetchall()
    return []


def rasterise(path: Path | str, like: Raster) -> Any:
    """Return one frame of `like`, True at the pixels whose centre lies in any of the polygons.

    The polygons are brought into the image's CRS. For an image that has no position, x and y count
    its columns and rows. The frame is a dask array if it is large.
    """
    path = Path(path)
    if not path.is_file():
        raise ValueError(f"{path} does not exist.")
    axis = None if like.channel_axis is None else like.channel_axis % like.data.ndim
    shape = tuple(length for n, length in enumerate(like.data.shape) if n != axis)[-2:]
    with explained(f"Cannot use the polygons in {path}"):
        layers = _layers(path) if path.suffix.lower() in _MAGIC else _geojson(path, like)
        polygons = np.concatenate([_in_pixels(*layer, like, shape, path) for layer in layers])
    if not _meeting(polygons, whole(shape)).size:
        warnings.warn(f"No polygon in {path.name} lies on the image.", stacklevel=2)
    draw = partial(_draw, polygons)
    if is_large_shape(shape):
        return lazy_array(None, draw, shape, np.dtype(bool), (TILE, TILE))
    return draw(whole(shape))


def _geojson(path: Path, like: Raster) -> list[tuple[Any, str | None]]:
    """Return the polygons and their CRS, which is WGS 84 unless the file says otherwise."""
    import shapely.geometry

    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not valid JSON in UTF-8 ({error})") from error
    shapes, waiting = [], [document]
    while waiting:
        if isinstance(part := waiting.pop(), list):
            waiting += part
        elif isinstance(part, dict) and "coordinates" in part:
            try:
                shapes.append(shapely.geometry.shape(part))
            except (TypeError, ValueError, shapely.errors.ShapelyError) as error:
                raise ValueError(f"the coordinates of a shape are not valid ({error})") from error
        elif isinstance(part, dict):
            waiting += [part.get(key) for key in ("features", "geometry", "geometries")]
    polygons = _only_polygons(shapes, path)
    if isinstance(document, dict) and document.get("crs"):
        with suppress(KeyError, TypeError):
            return [(polygons, str(document["crs"]["properties"]["name"]))]
        raise ValueError("it gives its CRS in a form other than a name such as EPSG:32633")
    west, south, east, north = shapely.total_bounds(polygons)
    are_degrees = max(-west, east) <= 360 and max(-south, north) <= 90.001
    return [(polygons, DEGREES if are_degrees and like.crs else None)]


def _layers(path: Path) -> list[tuple[Any, str | None]]:
    """Return the polygons and the CRS of each layer that has any."""
    require("pyogrio", "polygons", "This format")
    import pyogrio.raw
    import shapely

    with path.open("rb") as stream:  # GDAL goes by the content, which could name other sources.
        if not stream.read(16).startswith(_MAGIC[path.suffix.lower()]):
            raise ValueError(f"it does not start as a {path.suffix} file does")
    source = str(path.absolute())
    kinds = {name: str(kind) for name, kind in pyogrio.list_layers(source) if kind}
    names = [name for name, kind in kinds.items() if "Point" not in kind and "Line" not in kind]
    if not names:
        raise ValueError("it holds no polygon; give lines and points a buffer first")
    if len(kinds) > 1:
        warnings.warn(f"Of the layers in {path.name}, {', '.join(names)} is used.", stacklevel=3)
    read = (pyogrio.raw.read(source, layer=name, columns=[], force_2d=True) for name in names)
    return [(_only_polygons(shapely.from_wkb(wkb), path), meta["crs"]) for meta, _, wkb, _ in read]


def _only_polygons(shapes: Any, path: Path) -> Any:
    import shapely

    parts = _parts(shapes)
    polygons = parts[shapely.get_type_id(parts) == _POLYGON]
    if not len(polygons):
        raise ValueError("it holds no polygon; give lines and points a buffer first")
    if not np.isfinite(shapely.get_coordinates(polygons)).all():
        raise ValueError("a polygon has a coordinate that is not a number")
    if len(polygons) < len(parts):
        warnings.warn(f"The lines and points in {path.name} cover no area.", stacklevel=4)
    return shapely.force_2d(polygons)


def _parts(shapes: Any) -> Any:
    """Take collections apart, and drop what is empty."""
    import shapely

    parts = shapely.get_parts(np.array(list(shapes), object))
    while (shapely.get_type_id(parts) >= _FIRST_COLLECTION).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def _in_pixels(
    polygons: Any, crs: str | None, like: Raster, shape: tuple[int, ...], path: Path
) -> Any:
    """Return the polygons in the image's (column, row) coordinates."""
    import pyproj
    import shapely
    from rasterio import Affine

    if like.transform is None:
        if crs is not None or "control points" in like.attributes:
            raise ValueError("they lie on a map, and the image has no grid on one")
        return polygons
    grid = Affine(*like.transform)
    if (crs is None) != (like.crs is None):
        lacking = "The image" if like.crs is None else path.name
        warnings.warn(f"{lacking} has no CRS, so both are taken to have the same.", stacklevel=3)
    elif crs is not None and not pyproj.CRS(crs).equals(like.crs, ignore_axis_order=True):
        polygons = _reprojected(polygons, crs, like, shape)
    if is_in_degrees(like):  # Longitudes may run from 0 to 360, or from -180 to 180.
        polygons = _with_turns(polygons)
    return shapely.transform(polygons, lambda xy: np.column_stack(~grid * tuple(xy.T)))


def _reprojected(polygons: Any, crs: str, like: Raster, shape: tuple[int, ...]) -> Any:
    """Convert the parts near the image. Those far from it may have no place in its CRS."""
    import pyproj
    import shapely
    from rasterio import Affine

    assert like.transform is not None
    corners = np.array([[0, 1, 0, 1], [0, 0, 1, 1]]) * (1 + 2 * _MARGIN) - _MARGIN
    x, y = Affine(*like.transform) * (corners[0] * shape[1], corners[1] * shape[0])
    convert = pyproj.Transformer.from_crs(crs, like.crs, always_xy=True)
    box = convert.transform_bounds(x.min(), y.min(), x.max(), y.max(), direction="INVERSE")
    west, south, east, north = box if np.isfinite(box).all() else shapely.total_bounds(polygons)
    if pyproj.CRS(crs).is_geographic:
        east += 360 * (east < west)
        polygons = _with_turns(polygons)
    elif east <= west or is_in_degrees(like):
        west, south, east, north = shapely.total_bounds(polygons)
    area = shapely.box(west, south, east, north)
    near = polygons[shapely.intersects(shapely.envelope(polygons), area)]
    parts = _parts(shapely.intersection(shapely.make_valid(near), area))
    parts = parts[shapely.get_type_id(parts) == _POLYGON]
    parts = shapely.segmentize(parts, _PIECE * max(east - west, north - south))
    parts = shapely.transform(parts, lambda xy: np.column_stack(convert.transform(*xy.T)))
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise ValueError("some of them have no place in the image's CRS")
    return np.array([*map(_unbroken, parts)], object) if is_in_degrees(like) else parts


def _unbroken(polygon: Any) -> Any:
    """Undo the leap of a converted polygon's longitudes at the date line."""
    import shapely

    def area_within(ring: Any) -> Any:
        x, y = shapely.get_coordinates(ring).T
        x = np.unwrap(x, period=360)
        if abs(x[-1] - x[0]) > 180:  # It goes round a pole.
            x, y = np.append(x, x[[-1, 0]]), np.append(y, [np.copysign(90, y.mean())] * 2)
        return shapely.make_valid(shapely.Polygon(np.column_stack([x, y])))

    if np.ptp(shapely.get_coordinates(polygon)[:, 0]) < 180:
        return polygon
    area = area_within(polygon.exterior)
    for hole in _with_turns(np.array([*map(area_within, polygon.interiors)], object)):
        area = area.difference(hole)
    return area


def _with_turns(polygons: Any) -> Any:
    """Return the polygons, and their copies one turn of the globe to the east and to the west."""
    import shapely

    turns = (np.array([turn, 0]) for turn in (0, -360, 360))
    return np.concatenate([shapely.transform(polygons, partial(np.add, turn)) for turn in turns])


def _meeting(polygons: Any, window: Window) -> Any:
    """Return the polygons whose bounds meet the window."""
    import shapely

    (rows, columns), (left, top, right, bottom) = window, shapely.bounds(polygons).T
    across = (right > columns.start) & (left < columns.stop)
    return polygons[across & (bottom > rows.start) & (top < rows.stop)]


def _draw(polygons: Any, window: Window) -> Bools:
    from rasterio import Affine, features
    from rasterio.errors import NotGeoreferencedWarning

    if not len(near := _meeting(polygons, window)):
        return np.zeros(shape_of(window), bool)
    corner = Affine.translation(window[1].start, window[0].start)
    with quiet(NotGeoreferencedWarning):
        drawn = features.rasterize(list(near), shape_of(window), transform=corner, dtype="uint8")
    return np.asarray(drawn, bool)
