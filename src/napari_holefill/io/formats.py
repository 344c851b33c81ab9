"""The table of file formats."""

import re
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from types import ModuleType

from napari_holefill.io.inventory import ALL_MARKERS
from napari_holefill.io.stores import is_store
from napari_holefill.records import ImageMesh, Mesh, PointCloud, Raster


@dataclass(frozen=True)
class Format:
    """A file format. Its module has `read(path)` and `write(path, record)`, and loads on first use.

    The module may also have `series_names(path)` and `channel_names(path, series)`; see
    `io.channels`.

    Attributes
    ----------
    writes
        The kinds of record that it takes; none if it is only read.
    keeps
        The items of a record's inventory that it always holds. Its writer can `keep` more.
    sidecars
        Extensions of files beside it from which other programs take a position or CRS.
    is_table
        Whether its `read` also takes `columns` and `decimal`.
    streams
        Whether it also has `read_lazily(path)` and `shape(path)`, and, if it is written,
        `writer(path, record)` to take blocks.
    """

    name: str
    suffixes: tuple[str, ...]
    module_name: str
    writes: tuple[type, ...]
    keeps: tuple[str, ...] = ()
    sidecars: tuple[str, ...] = ()
    is_table: bool = False
    streams: bool = False

    @property
    def module(self) -> ModuleType:
        """The module that reads and writes it."""
        return import_module(f"napari_holefill.io.{self.module_name}")


_PLACE = ("position", "CRS", "pixel size", "no-data value")
_INSTRUMENTS = """
.sur .opd .opdx .plu .apx .plux .al3d .frt .datx .di .spm .ibw .jpk .nid .ezd .mdt .mi .bcr .bcrf
.vk3 .vk4 .vk6 .vk7 .zon .zmg .lext .oir .poir .os3d .tmd .sdf .mnt .nms .qep .hfm .stp .top .tom
.cur .000 .001 .002 .003 .004 .005 .006 .007 .008 .009
"""
# Instruments use these too, but a folder's batch and napari must not claim every such file.
_GENERAL_SUFFIXES = (".h5", ".mat", ".npz", ".xlsx", ".zip")
_MAPS_WRITTEN = ".img .jp2 .bil .flt .bsq .bip .gpkg .ers .rst .sdat .grd .pix .dt0 .dt1 .dt2"
_MAPS_READ = ".vrt .dem .adf .bt .ter .gtx .hf2 .bag .ntf .cub .grb .grb2 .grib .grib2"
_GDAL = Format("a map", tuple(_MAPS_READ.split()), "raster.gdal.other_formats", (), streams=True)
_ZYGO_MAGIC = b"\x88\x1b\x03"
_INSTRUMENT = Format(
    "an instrument's file", tuple(_INSTRUMENTS.split()), "raster.metrology.instruments", ()
)
ZARR = Format("Zarr", (".zarr",), "raster.zarr.store", (Raster,), (ALL_MARKERS,), streams=True)
FORMATS = (
    Format(
        "TIFF", (".tif", ".tiff"), "raster.microscopy.tiff", (Raster,), (), (".tfw",), streams=True
    ),
    ZARR,
    Format("PNG", (".png",), "raster.png", (Raster,), sidecars=(".pgw",)),
    Format(
        "NetCDF", (".nc", ".nc4", ".cdf"), "raster.netcdf", (Raster,), (ALL_MARKERS,), streams=True
    ),
    Format("a map", tuple(_MAPS_WRITTEN.split()), _GDAL.module_name, (Raster,), streams=True),
    _GDAL,
    Format("PGM or PPM", (".pgm", ".ppm", ".pnm"), "raster.simple.pnm", (Raster,), (ALL_MARKERS,)),
    Format("PFM", (".pfm",), "raster.simple.pfm", (Raster,), ("no-data value",)),
    Format(
        "ESRI ASCII",
        (".asc",),
        "raster.simple.esri_ascii",
        (Raster,),
        _PLACE,
        (".prj",),
        is_table=True,
    ),
    Format("SRTM tile", (".hgt",), "raster.simple.hgt", (Raster,), ("no-data value",)),
    Format("NumPy array", (".npy",), "raster.simple.npy", (Raster,), is_table=True),
    Format("x3p", (".x3p",), "raster.metrology.x3p", (Raster,)),
    Format("a Gwyddion file", (".gwy",), "raster.metrology.gwy", (Raster,)),
    Format(
        "MRC",
        (".mrc", ".mrcs", ".rec", ".st", ".ali", ".map", ".ccp4"),
        "raster.microscopy.mrc",
        (Raster,),
    ),
    *(
        Format(name.upper(), (f".{name}",), f"raster.vendors.{name}", (), streams=True)
        for name in ("czi", "nd2", "lif", "lsm")
    ),
    Format("NIfTI", (".nii", ".nii.gz"), "raster.nifti", (Raster,)),
    Format("FITS", (".fits", ".fit", ".fts", ".fits.gz"), "raster.fits", (Raster,)),
    Format("FITS", (".fz",), "raster.fits", ()),
    _INSTRUMENT,
    Format("LAS", (".las", ".laz"), "cloud.las", (PointCloud,), ("CRS", "LAS header records")),
    Format("PLY", (".ply",), "mesh.ply", (PointCloud, Mesh), ("rows and columns",)),
    Format("PCD", (".pcd",), "cloud.pcd", (PointCloud,), ("rows and columns",)),
    Format("text", (".xyz", ".csv", ".txt"), "cloud.text_cloud", (PointCloud,), is_table=True),
    Format("text", (".pts", ".dat", ".tsv"), "cloud.text_cloud", (), is_table=True),
    Format("PTX", (".ptx",), "cloud.ptx", ()),
    Format("E57", (".e57",), "cloud.e57", ()),
    Format("OBJ", (".obj",), "mesh.obj", (Mesh,)),
    Format("STL", (".stl",), "mesh.stl", (Mesh,)),
    Format("OFF", (".off",), "mesh.off", (Mesh,)),
    Format("glTF", (".glb", ".gltf"), "mesh.gltf", (Mesh,)),
    Format("3MF", (".3mf",), "mesh.three_mf", (Mesh,)),
    Format("VTK", (".vtk", ".vtu"), "mesh.vtk", (Mesh,)),
    Format("VTK", (".vtp",), "mesh.vtk", ()),
    Format("image mesh", (".imesh",), "raster.image_mesh", (ImageMesh,)),
)


def suffix_of(path: Path) -> str:
    """Return the extension in lower case. That of "brain.nii.gz" is ".nii.gz"."""
    return "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :]).lower()


def find_format(path: Path) -> Format:
    """Return the format that the extension of `path` stands for."""
    for format_ in FORMATS:
        if suffix_of(path) in format_.suffixes:
            return format_
    is_numbered = len(path.suffix) == 4 and path.suffix[1:].isdecimal()  # As Nanoscope's scans are.
    if is_numbered or path.suffix.lower() in _GENERAL_SUFFIXES:
        return _INSTRUMENT
    known = {suffix for format_ in FORMATS for suffix in format_.suffixes}
    alike = get_close_matches(suffix_of(path), known, 1, 0.8)
    advice = f"Did you mean {alike[0]}?" if alike else "The usual ones are .tif, .laz and .ply."
    raise ValueError(f"{path.name} has no known extension. {advice} The manual lists all formats.")


def writable_suffixes(kind: type) -> list[str]:
    """Return the extensions that take this kind of record."""
    return [suffix for format_ in FORMATS if kind in format_.writes for suffix in format_.suffixes]


def format_of(path: Path) -> Format:
    """Return the format of what lies at `path`, where the extension alone may not tell."""
    if is_store(path):
        return ZARR
    suffix = path.suffix.lower()
    start = _start(path) if suffix in (".dat", ".txt", ".asc", ".grd") else b""
    words = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n").lower()
    if suffix == ".dat" and start.startswith(_ZYGO_MAGIC):
        return _INSTRUMENT
    if suffix == ".grd" and start.startswith((b"CDF", b"\x89HDF")):  # GMT's grids
        return find_format(path.with_suffix(".nc"))
    if re.match(rb"n(cols|rows)[ \t]+\d", words):  # ArcGIS exports its grids as .txt.
        return find_format(path.with_suffix(".asc"))
    if words.startswith(b"north:") or (suffix == ".dat" and _has_envi_header(path)):
        return _GDAL
    try:
        return find_format(path)
    except ValueError:
        if path.is_file() and (suffix == ".hdr" or _is_for_gdal(path)):
            return _GDAL
        raise


def _has_envi_header(path: Path) -> bool:
    headers = (path.with_suffix(".hdr"), path.with_name(f"{path.name}.hdr"))
    return any(_start(header).startswith(b"ENVI") for header in headers)


def _is_for_gdal(path: Path) -> bool:
    from napari_holefill.io.raster.gdal.opening import is_readable  # GDAL is slow to load.

    return is_readable(path)


def _start(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(64)
    return b""
