"""Which points of a survey are its ground."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.extras import require
from napari_holefill.core.threads import checkpoint
from napari_holefill.records import PointCloud

GROUND, WATER = 2, 9
_NOISE = (7, 18)
_METRES = {"ft": 0.3048, "survey_foot": 1200 / 3937}
_MOST_CLOTH_NODES = 25_000_000
# The library holds the GIL, prints, and cannot be stopped, so it runs in a process of its own.
_CLOTH_SCRIPT = """
import CSF, numpy
cloth, ground = CSF.CSF(), CSF.VecInt()
cloth.params.bSloopSmooth, cloth.params.rigidness = True, 2
cloth.params.cloth_resolution, cloth.params.class_threshold = 1.0, 0.5
cloth.setPointCloud(numpy.load("points.npy"))
cloth.do_filtering(ground, CSF.VecInt(), False)
numpy.save("ground.npy", numpy.array(ground, int))
"""


def choose_points(
    cloud: PointCloud, classes: Sequence[int] | None, ground_filter: bool
) -> tuple[Bools, bool, list[str]]:
    """Return the points that make the surface, whether they are terrain, and any notes."""
    chosen = np.asarray(np.isfinite(cloud.xyz).all(axis=1))
    notes = (
        []
        if chosen.all()
        else [f"Points without finite coordinates, {(~chosen).sum():,} of them, took no part."]
    )
    if "withheld" in cloud.features:
        chosen &= cloud.features["withheld"] == 0
    labels = cloud.features.get("classification")
    if classes is not None:
        wanted = np.atleast_1d(classes)
        if ground_filter:
            raise ValueError("Give classes or ground_filter, not both.")
        if labels is None:
            raise ValueError("The cloud has no classification, so classes cannot be chosen.")
        if wanted.dtype.kind not in "iu" or not np.isin(labels, wanted).any():
            present = ", ".join(f"{label:g}" for label in np.unique(labels))
            raise ValueError(f"No point has the class {classes!r}; the cloud has {present}.")
        return chosen & np.isin(labels, wanted), GROUND in wanted, notes
    if labels is not None:
        chosen &= ~np.isin(labels, _NOISE)
    if ground_filter:
        chosen[chosen] = _under_cloth(cloud.xyz[chosen] * _METRES.get(cloud.unit or "", 1.0))
        return chosen, True, [*notes, f"The cloth filter took {chosen.sum():,} points as ground."]
    if labels is not None and (labels == GROUND).any():
        return chosen & (labels == GROUND), True, [*notes, "The ground class was used."]
    if labels is not None:
        notes.append("No point is classed as ground, so all were used. ground_filter can find it.")
    return chosen, False, notes


def _under_cloth(xyz: Floats) -> Bools:
    """Find the ground by cloth simulation (Zhang et al., 2016). `xyz` is in metres."""
    require("CSF", extra="ground", purpose="The ground filter")
    extent = np.ptp(xyz[:, :2], axis=0) if len(xyz) else np.zeros(2)
    if extent.min() < 5 or extent.prod() > _MOST_CLOTH_NODES:
        raise ValueError(
            f"The ground filter takes surveys from 5 m wide up to 25 km², and this one is "
            f"{extent[0]:,.3g} by {extent[1]:,.3g} m."
        )
    with tempfile.TemporaryDirectory() as scratch:
        np.save(Path(scratch, "points.npy"), xyz - xyz.min(axis=0))
        command = [sys.executable, "-c", _CLOTH_SCRIPT]
        process = subprocess.Popen(command, cwd=scratch, stdout=subprocess.DEVNULL)
        try:
            while process.poll() is None:
                checkpoint(0.5)
                time.sleep(0.05)
        finally:
            process.kill()
            process.wait()
        if process.returncode:
            raise ValueError(
                "The ground filter failed on this cloud; classify it with another tool."
            )
        ground = np.zeros(len(xyz), bool)
        ground[np.load(Path(scratch, "ground.npy"))] = True
    return ground
