"""The 3D Manufacturing Format (3MF), through trimesh."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

from napari_holefill.io.inventory import carry, unread
from napari_holefill.io.mesh import scenes
from napari_holefill.io.mesh.common import keep_features
from napari_holefill.records import Mesh

_METADATA = "3MF metadata"
_UNITS = ("micron", "millimeter", "centimeter", "inch", "foot", "meter")
_READ_TAGS = {"model", "resources", "object", "mesh", "vertices", "vertex", "triangles", "triangle"}
_READ_TAGS |= {"components", "component", "build", "item", "metadata"}
_STANDARD_METADATA = ["Title", "Designer", "Description", "Copyright", "LicenseTerms", "Rating"]
_STANDARD_METADATA += ["CreationDate", "ModificationDate", "Application"]
# trimesh declares extensions that it does not use, and repeats a namespace. Strict readers,
# such as lib3mf, refuse that.
_EXTENSIONS = rb' (xmlns:\w+="http://schemas.microsoft.com/[^"]*"|\w+:UUID="[-0-9a-f]{36}")'
# What is unpacked may be this many times as large as the file.
_MOST_COMPRESSION = 200


def read(path: Path) -> Mesh:
    """Read all objects of the build as one mesh, with the unit and the standard metadata."""
    trimesh, lost = scenes.load_trimesh("Reading 3MF"), []
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > max(_MOST_COMPRESSION * path.stat().st_size, 2**28):
            raise ValueError(f"it would unpack to {unpacked:,} bytes, which is no mesh")
        for name in archive.namelist():
            if name.lower().endswith(".model"):
                lost += _other_contents(archive.read(name))
            elif not re.search(r"(\.rels|Content_Types\]\.xml|/)$", name):
                lost.append(f"attachment {name}")
    scene = trimesh.load_scene(path, "3mf", process=False)
    parts, attributes = scenes.parts_of(scene)
    stated = parts[0].geometry.metadata
    attributes |= unread(lost) | {scenes.UNIT: stated.get("units", "millimeter").removesuffix("s")}
    if metadata := {key: stated[key] for key in _STANDARD_METADATA if key in stated}:
        attributes[_METADATA] = metadata
    return scenes.joined(parts, attributes)


def _other_contents(model: bytes) -> list[str]:
    tags = {tag.decode() for tag in set(re.findall(rb"<(?:\w+:)?(\w+)", model))} - _READ_TAGS
    looks = {tag for tag in tags if re.search("colo|material|base|tex", tag)}
    names = re.findall(rb"<metadata\b[^>]*?name=[\"']([^\"']*)", model)
    other_names = sorted(
        {name.decode("utf-8", "replace") for name in names} - {*_STANDARD_METADATA}
    )
    lost = ["3MF colours and materials"] * bool(looks) + [f"3MF {t}" for t in sorted(tags - looks)]
    lost += ["painting for a slicer"] * bool(re.search(rb"<triangle [^>]*(paint|slic3r)", model))
    return lost + [f"metadata {name}" for name in other_names]


def write(path: Path, mesh: Mesh) -> None:
    """Write the objects with their names. Without a known unit, 3MF takes millimetres."""
    trimesh = scenes.load_trimesh("Writing 3MF")
    metadata: dict[str, Any] = dict(carry(mesh, _METADATA) or {})
    scene = trimesh.Scene(metadata=metadata)
    for name, faces in scenes.split(mesh, ("object",)):
        used, local = scenes.used_by(mesh, faces)
        scene.add_geometry(trimesh.Trimesh(mesh.vertices[used], local, process=False), name, name)
    unit = carry(mesh, scenes.UNIT) if mesh.attributes.get(scenes.UNIT) in _UNITS else "millimeter"
    drafted = zipfile.ZipFile(io.BytesIO(trimesh.exchange.threemf.export_3MF(scene)))
    with drafted, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for member in drafted.namelist():
            # trimesh always says millimetres.
            content = drafted.read(member).replace(b'"millimeter"', f'"{unit}"'.encode(), 1)
            content = re.sub(_EXTENSIONS, b"", content)
            archive.writestr(member, re.sub(rb'(?<=<item) xmlns="[^"]*"', b"", content))
    keep_features(path, mesh, (), ("object",))
