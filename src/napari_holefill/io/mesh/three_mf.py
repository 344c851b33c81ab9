"""The 3D Manufacturing Format (3MF), by its core specification and its production extension.

The parser is our own because trimesh mixes up objects whose names or numbers are alike, and drops
their types.
"""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.io.inventory import carry, keep, unread
from napari_holefill.io.mesh import scenes
from napari_holefill.io.mesh.common import keep_features
from napari_holefill.records import Mesh

_METADATA, _TYPES = "3MF metadata", "types of the objects, such as support"
_METRES = {"micron": 1e-6, "millimeter": 1e-3, "centimeter": 1e-2, "inch": 0.0254}
_METRES |= {"foot": 0.3048, "meter": 1.0}
_READ_TAGS = {"model", "resources", "object", "mesh", "vertices", "vertex", "triangles", "triangle"}
_READ_TAGS |= {"components", "component", "build", "item", "metadata"}
_STANDARD_METADATA = ["Title", "Designer", "Description", "Copyright", "LicenseTerms", "Rating"]
_STANDARD_METADATA += ["CreationDate", "ModificationDate", "Application"]
_SCHEMAS, _PACKAGES = (
    "http://schemas.microsoft.com/3dmanufacturing",
    "http://schemas.openxmlformats.org/package/2006",
)
_PATH, _MODEL = f"{{{_SCHEMAS}/production/2015/06}}path", "3D/3dmodel.model"
_START = '<?xml version="1.0" encoding="UTF-8"?>\n'
_WRAPPING = {
    "[Content_Types].xml": f'<Types xmlns="{_PACKAGES}/content-types"><Default Extension="rels" '
    'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    '<Default Extension="model" '
    'ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/></Types>',
    "_rels/.rels": f'<Relationships xmlns="{_PACKAGES}/relationships"><Relationship Id="model" '
    f'Target="/{_MODEL}" Type="{_SCHEMAS}/2013/01/3dmodel"/></Relationships>',
}
# What is unpacked may be this many times as large as the file.
_MOST_COMPRESSION = 200


@dataclass
class _Package:
    """The model parts by their names, and the objects by their part and their id."""

    models: dict[str, Element]
    objects: dict[tuple[str, str | None], Element]
    meshes: dict[Element, tuple[Floats, Ints]] = field(default_factory=dict)

    def placed(
        self, link: Element, part: str, matrix: Floats, within: tuple[Element, ...] = ()
    ) -> Iterator[tuple[Element, Floats]]:
        """Yield the objects with a mesh that an item or a component in a `part` stands for."""
        home = _part_name(link.get(_PATH, part))
        if (element := self.objects.get((home, link.get("objectid")))) is None:
            raise ValueError(f"it builds the object {link.get('objectid')}, which {home} lacks")
        if element in within:
            raise ValueError("an object is among its own components")
        own = np.eye(4)
        if transform := link.get("transform"):
            own[:3] = np.array(transform.split(), float).reshape(4, 3).T
        ratio = _METRES[_unit(self.models[home])] / _METRES[_unit(self.models[part])]
        matrix = matrix @ own @ np.diag([ratio, ratio, ratio, 1])
        if element.find("{*}mesh") is not None:
            yield element, matrix
        for component in element.iterfind("{*}components/{*}component"):
            yield from self.placed(component, home, matrix, (*within, element))

    def mesh(self, element: Element) -> tuple[Floats, Ints]:
        """Return an object's vertices and faces."""

        def table(path: str, keys: tuple[str, ...], dtype: type) -> Any:
            rows = [[row.get(key, "") for key in keys] for row in element.iterfind(path)]
            return np.array(rows, dtype).reshape(-1, 3)

        if element not in self.meshes:
            self.meshes[element] = (
                table("{*}mesh/{*}vertices/{*}vertex", ("x", "y", "z"), np.float64),
                table("{*}mesh/{*}triangles/{*}triangle", ("v1", "v2", "v3"), np.int64),
            )
        return self.meshes[element]


def read(path: Path) -> Mesh:
    """Read all objects of the build as one mesh, with the unit and the standard metadata."""
    package, root, lost = _unpacked(path)
    model = package.models[root]
    items = model.iterfind("{*}build/{*}item")
    built = (each for item in items for each in package.placed(item, root, np.eye(4)))
    parts, types = dict[str, scenes.Part](), {}
    for element, matrix in islice(built, scenes.MOST_PARTS):
        name = scenes.free_name(element.get("name") or str(element.get("id")), parts)
        parts[name] = scenes.Part(name, *package.mesh(element), matrix)
        if (kind := element.get("type", "model")) != "model":
            types[name] = kind
    if next(built, None):
        raise ValueError(f"it builds over {scenes.MOST_PARTS:,} objects")
    with_mesh = {each for each in package.objects.values() if each.find("{*}mesh") is not None}
    lost += ["objects that are not built"] if with_mesh - package.meshes.keys() else []
    attributes = unread(lost) | {scenes.UNIT: _unit(model)} | ({_TYPES: types} if types else {})
    stated = {entry.get("name"): entry.text or "" for entry in model.iterfind("{*}metadata")}
    if metadata := {key: stated[key] for key in _STANDARD_METADATA if key in stated}:
        attributes[_METADATA] = metadata
    return scenes.joined(list(parts.values()), attributes)


def _unpacked(path: Path) -> tuple[_Package, str, list[str]]:
    """Return the models, the name of the one that is built, and what else the file holds."""
    models, lost, roots = {}, [], []
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > max(_MOST_COMPRESSION * path.stat().st_size, 2**28):
            raise ValueError(f"it would unpack to {unpacked:,} bytes, which is no mesh")
        for name in archive.namelist():
            if name.lower().endswith(".model"):
                models[_part_name(name)] = ElementTree.fromstring(content := archive.read(name))
                lost += _other_contents(content)
            elif _part_name(name) == "_rels/.rels":
                links = ElementTree.fromstring(archive.read(name))
                roots = [_part_name(link.get("Target", "")) for link in links]
            elif not re.search(r"(\.rels|Content_Types\]\.xml|/)$", name):
                lost.append(f"attachment {name}")
    if (root := next((n for n in (*roots, _MODEL.lower()) if n in models), None)) is None:
        raise ValueError("it holds no model")
    objects = {
        (name, element.get("id")): element
        for name, model in models.items()
        for element in model.iterfind("{*}resources/{*}object")
    }
    return _Package(models, objects), root, lost


def _part_name(name: str) -> str:
    return unquote(name).lstrip("/").lower()


def _unit(model: Element) -> str:
    if (unit := model.get("unit", "millimeter")) not in _METRES:
        raise ValueError(f"it has the unit {unit[:20]!r}, which 3MF does not know")
    return unit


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
    """Write the objects with their names and types. Without a unit, 3MF takes millimetres."""
    unit = mesh.attributes.get(scenes.UNIT) or mesh.attributes.get(scenes.IMPLIED_UNIT)
    keep(*[scenes.UNIT] if unit in _METRES else [])
    unit = unit if unit in _METRES else "millimeter"
    lines = [f'{_START}<model xmlns="{_SCHEMAS}/core/2015/02" unit="{unit}">']
    for key, text in (carry(mesh, _METADATA) or {}).items():
        lines.append(f"<metadata name={quoteattr(key)}>{escape(str(text))}</metadata>")
    lines.append("<resources>")
    types, items = carry(mesh, _TYPES) or {}, []
    for number, (name, faces) in enumerate(scenes.split(mesh, ("object",)), 1):
        used, local = scenes.used_by(mesh, faces)
        kind = quoteattr(types.get(name, "model"))
        lines.append(f'<object id="{number}" name={quoteattr(name)} type={kind}><mesh><vertices>')
        lines += (f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in mesh.vertices[used].tolist())
        lines.append("</vertices><triangles>")
        lines += (f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in local.tolist())
        lines.append("</triangles></mesh></object>")
        items.append(f'<item objectid="{number}"/>')
    lines += ["</resources><build>", *items, "</build></model>"]
    model = re.sub(r"[\0-\x08\x0b-\x1f]", " ", "\n".join(lines))  # XML cannot hold these.
    members = {name: _START + text for name, text in _WRAPPING.items()} | {_MODEL: model}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    keep_features(path, mesh, (), ("object",))
