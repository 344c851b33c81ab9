"""Make patches, and try other methods for those that cross the mesh or have a face without area."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.mesh.geometry import cone_volume
from napari_holefill.mesh.intersections import crossing_faces
from napari_holefill.mesh.methods import METHODS
from napari_holefill.mesh.methods.auto import auto
from napari_holefill.mesh.methods.plain import fair, membrane
from napari_holefill.mesh.methods.smooth import smooth
from napari_holefill.mesh.patch import MeshPatch
from napari_holefill.mesh.topology.rims import Topology
from napari_holefill.mesh.triangulation.spanning import LONG_RIM
from napari_holefill.mesh.uncertainty import deviations

# Across a longer rim, flat triangles are so long that testing them for crossings takes minutes.
_LONGEST_RETRIED = 1000
_CROSSED = "the first patch crossed the mesh or itself, so it got {} instead"
_FLAT_FACE = "the first patch had a face without area, so it got {} instead"


@dataclass(frozen=True)
class Recipe:
    """A method's name and its checked settings."""

    method: str
    settings: Mapping[str, Any]

    def __call__(self, patch: MeshPatch) -> MeshPatch:
        """Return what the method makes of a hole's first triangles."""
        return METHODS[self.method].function(patch, **self.settings)


@dataclass(frozen=True)
class Repair:
    """A finished patch for the holes `ids`. Its figures are in the mesh's units."""

    ids: tuple[int, ...]
    recipe: Recipe
    patch: MeshPatch
    uncertainty: Floats
    expected_error: float
    bulge: float
    intersects: bool = False


@dataclass(frozen=True)
class Task:
    """A gap to close. `span` gives its first triangles, and `shape` makes the patch of them."""

    ids: tuple[int, ...]
    recipe: Recipe
    span: Callable[[], MeshPatch | None]
    shape: Callable[[MeshPatch], MeshPatch]
    cost: float


def repair_all(topology: Topology, tasks: Sequence[Task], kept: Sequence[Repair]) -> list[Repair]:
    """Return the `kept` repairs and one for each task that has a patch, with crossings flagged."""
    attempts = [_attempts(task) for task in tasks]
    with stage(0.0, 0.8):
        made = map_threads(lambda each: next(each, None), attempts, [task.cost for task in tasks])
    repairs = [*kept, *(repair for repair in made if repair is not None)]
    others = dict(enumerate((a for a, r in zip(attempts, made, strict=True) if r), len(kept)))
    with stage(0.8, 0.9):
        crossing = _crossing(topology, repairs, list(range(len(repairs))))
    with stage(0.9, 1.0):
        if _try_others(topology, repairs, {k: others[k] for k in crossing if k in others}):
            crossing = _crossing(topology, repairs, list(range(len(repairs))))
    return [replace(repair, intersects=k in crossing) for k, repair in enumerate(repairs)]


def joined_arrays(
    vertices: Floats, faces: Ints, patches: Sequence[MeshPatch]
) -> tuple[Floats, Ints]:
    """Return a mesh's vertices and faces, each followed by those of the patches."""
    all_vertices, all_faces, count = [vertices], [faces], len(vertices)
    for patch in patches:
        all_vertices.append(patch.origin + patch.scale * patch.new_points)
        numbers = np.append(patch.rim, count + np.arange(len(patch.new_points)))
        all_faces.append(numbers[patch.triangles])
        count += len(patch.new_points)
    return np.concatenate(all_vertices), np.concatenate(all_faces)


def _attempts(task: Task) -> Iterator[Repair]:
    """Yield the method's patch and then plainer ones, but none that has a face without area."""
    if (first := task.span()) is None:
        return
    flat_volume = cone_volume(first.points, first.triangles, np.zeros(3))
    why, default, tried = None, None, list[MeshPatch]()
    for shape in [task.shape, *_plainer(first, task.recipe.method)]:
        patch = shape(first)
        if patch is None or any(_same(patch, earlier) for earlier in tried):
            continue
        tried.append(patch)
        if patch.has_flat_triangle():
            why = why or _FLAT_FACE
            continue
        if default is None:
            default = patch if task.recipe.method == "auto" else auto(first)
        each, expected = deviations(patch, None if patch is default else default)
        bulge = cone_volume(patch.points, patch.triangles, np.zeros(3)) - flat_volume
        patch = patch if why is None else replace(patch, note=why.format(patch.kind))
        size = patch.scale
        yield Repair(task.ids, task.recipe, patch, size * each, size * expected, size**3 * bulge)
        why = _CROSSED


def _plainer(first: MeshPatch, method: str) -> list[Callable[[MeshPatch], MeshPatch | None]]:
    """Return the other ways to shape a patch, in the order in which they are tried."""
    if first.is_marked:
        return [smooth, fair, membrane] if method == "auto" else [fair, membrane]
    if len(first.rim) > _LONGEST_RETRIED:
        return [membrane]
    flat: list[Callable[[MeshPatch], MeshPatch | None]] = [MeshPatch.in_plane]
    flat += [_taut_in_collar, MeshPatch.fanned] if len(first.cycles) == 1 else []
    if method == "flat":
        return [*flat, membrane, fair]
    curved = [fair, membrane]
    # Across a small hole, the triangles that fold least are mostly nearer to the truth than these.
    plain = [_as_spanned, *curved] if len(first.rim) <= LONG_RIM else [*curved, _as_spanned]
    return [*([smooth] if method == "auto" else []), *plain, *flat]


def _as_spanned(patch: MeshPatch) -> MeshPatch:
    return patch


def _taut_in_collar(patch: MeshPatch) -> MeshPatch | None:
    collared = patch.collared()
    return None if collared is None else membrane(collared)


def _same(one: MeshPatch, other: MeshPatch) -> bool:
    return np.array_equal(one.points, other.points) and np.array_equal(
        one.triangles, other.triangles
    )


def _try_others(
    topology: Topology, repairs: list[Repair], attempts: dict[int, Iterator[Repair]]
) -> bool:
    """Replace repairs by their first other attempt that crosses nothing; tell if any was."""
    changed = False
    while attempts:
        made = map_threads(lambda each: next(each, None), list(attempts.values()))
        trials = {k: repair for k, repair in zip(attempts, made, strict=True) if repair}
        with_trials = [trials.get(k, repair) for k, repair in enumerate(repairs)]
        crossing = _crossing(topology, with_trials, list(trials))
        for k in trials.keys() - crossing:
            repairs[k], changed = trials[k], True
        attempts = {k: attempts[k] for k in sorted(crossing)}
    return changed


def _crossing(topology: Topology, repairs: Sequence[Repair], tested: list[int]) -> set[int]:
    """Return those of the `tested` repairs that cross the mesh, another repair or themselves."""
    if not tested:
        return set()
    order = [*sorted(set(range(len(repairs))) - set(tested)), *tested]
    patches = [repairs[k].patch for k in order]
    vertices, faces = joined_arrays(topology.vertices, topology.faces, patches)
    owners = np.repeat(range(len(tested)), [len(repairs[k].patch.triangles) for k in tested])
    crossed = crossing_faces(vertices, faces, len(faces) - len(owners), owners)
    return {tested[k] for k in np.flatnonzero(crossed)}
