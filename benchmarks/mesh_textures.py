"""How near the colours of patches come to those that were cut away, on a textured mesh.

python benchmarks/mesh_textures.py MESH TEXTURE
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import print_table
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

import napari_holefill as hf

SHARES = np.random.default_rng(0).dirichlet([1, 1, 1], 64)


def with_holes(mesh: hf.Mesh, radius: float) -> tuple[hf.Mesh, np.ndarray]:
    """Cut up to 12 round holes, whose radius is a share of the diagonal. Return the lost faces."""
    middles = mesh.vertices[mesh.faces].mean(axis=1) / np.linalg.norm(np.ptp(mesh.vertices, axis=0))
    lost, centres = np.zeros(len(middles), bool), []
    for centre in np.random.default_rng(0).permutation(middles):
        if len(centres) < 12 and all(np.linalg.norm(centre - c) > 3 * radius for c in centres):
            centres.append(centre)
            lost |= np.linalg.norm(middles - centre, axis=1) < radius
    kept = {name: values[~lost] for name, values in mesh.face_features.items()}
    return replace(mesh, faces=mesh.faces[~lost], face_features=kept), np.flatnonzero(lost)


def samples(mesh: hf.Mesh, faces: np.ndarray, textures: dict) -> tuple[np.ndarray, np.ndarray]:
    """Return points on some faces, and their colours."""
    places = SHARES @ mesh.face_features["texcoord"][faces].reshape(-1, 3, 2)
    colours = np.zeros((len(faces), len(SHARES), 3))
    for name, picture in textures.items():
        own = mesh.face_features["material"][faces] == name
        u, v = np.moveaxis(places[own], -1, 0)
        at = (1 - v) * picture.shape[0] - 0.5, u * picture.shape[1] - 0.5
        for k in range(3):
            colours[own, :, k] = ndimage.map_coordinates(picture[..., k], at, float, 1, "nearest")
    return (SHARES @ mesh.vertices[mesh.faces[faces]]).reshape(-1, 3), colours.reshape(-1, 3)


def main() -> None:
    whole = hf.read(Path(sys.argv[1]))
    picture = np.asarray(Image.open(sys.argv[2]).convert("RGB"))
    textures, rows = dict.fromkeys(whole.face_features["material"], picture), []
    for radius in (0.02, 0.04, 0.08):
        mesh, lost = with_holes(whole, radius)
        points, truth = samples(whole, lost, textures)
        rows.append([f"{radius:.0%}"])
        for attributes in ({}, {"textures": textures}):
            start = time.process_time()
            made = hf.fill_mesh(replace(mesh, attributes=attributes)).record
            seconds, new = time.process_time() - start, np.arange(len(mesh.faces), len(made.faces))
            on_patches, colours = samples(made, new, made.attributes.get("textures", textures))
            errors = colours[KDTree(on_patches).query(points)[1]] - truth
            rows[-1].append(f"{np.sqrt(np.mean(errors**2)):.1f}")
        rows[-1].append(f"{seconds:.1f}")
    print_table(["Radius", "RMSE: one colour a face", "painted", "processor seconds"], rows)


if __name__ == "__main__":
    main()
