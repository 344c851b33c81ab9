"""All that was done to a cloud or a mesh, and what the user can do next."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_holefill.core.holes import Choice
from napari_holefill.core.options import MethodTable
from napari_holefill.core.phrases import counted
from napari_holefill.core.report import Report
from napari_holefill.plugin.layers.images import LayerData
from napari_holefill.plugin.repair.state import FILLED, REDONE, REVERTED

_CHOICES = ("method", "min_area", "max_area", "join", "mask")


@dataclass(frozen=True, eq=False)
class Step:
    """One action, with the method and the settings that it used."""

    number: int
    action: str
    method: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def by_hand(self) -> bool:
        """Whether the user chose its holes. A later fill of all holes leaves those alone."""
        return self.action != FILLED


@dataclass(frozen=True, eq=False)
class State:
    """A source, its holes and their fills. It never changes.

    Attributes
    ----------
    search, inputs
        The search for holes, and the arrays and settings on which it depends.
    holes
        Each hole as it is now.
    done
        The last step that worked on a hole, by the hole's number.
    product
        What the fills made, in the form that the kind of data needs; or None.
    unit
        That of the coordinates.
    """

    source: Any
    search: Any
    inputs: Sequence[Any]
    holes: Sequence[Any]
    done: Mapping[int, Step] = field(default_factory=dict)
    product: Any = None
    unit: str | None = None

    def after(self, action: str, ids: Collection[int], keywords: Mapping[str, Any]) -> "State":
        """Return the state with a new step on record for these holes."""
        number = 1 + max((step.number for step in self.done.values()), default=0)
        settings = {k: v for k, v in keywords.items() if k not in _CHOICES and v}
        step = Step(number, action, keywords.get("method", ""), settings)
        listed = {hole.id for hole in self.holes}
        done = {**self.done, **dict.fromkeys(ids, step)}
        return replace(self, done={id_: step for id_, step in done.items() if id_ in listed})


class Kind(ABC):
    """What differs between clouds and meshes. A layer is given as its data and its state."""

    record_type: type
    suffix: str
    methods: MethodTable

    @abstractmethod
    def read(self, data: Any, state: Mapping[str, Any]) -> Any:
        """Return a layer as a record."""

    @abstractmethod
    def deciding(self, record: Any) -> list[Any]:
        """Return the arrays of a record that a search depends on."""

    @abstractmethod
    def searched(self, record: Any, inputs: list[Any], old: State | None, **settings: Any) -> State:
        """Find the holes, and keep as much of an `old` state's fills as still fits."""

    @abstractmethod
    def is_unasked(self, hole: Any, keywords: Mapping[str, Any]) -> bool:
        """Tell whether a hole is filled only if it is chosen, or cannot be filled at all."""

    @abstractmethod
    def is_filled(self, hole: Any) -> bool:
        """Tell whether a hole of a state has a fill."""

    @abstractmethod
    def filled(self, state: State, ids: list[int] | None, **keywords: Any) -> State:
        """Fill these holes, or all that need no asking, and keep the other fills."""

    @abstractmethod
    def reverted(self, state: State, ids: list[int]) -> State:
        """Take the fills out of these holes."""

    @abstractmethod
    def record(self, state: State) -> Any:
        """Return the source with its fills."""

    @abstractmethod
    def report(self, state: State) -> Report:
        """Return the report on all fills."""

    @abstractmethod
    def added(self, state: State, source: Mapping[str, Any]) -> LayerData | None:
        """Describe the layer that shows the fills, if there are any."""

    def as_edited(self, state: State, data: Any, layer_state: Mapping[str, Any]) -> State:
        """Return the state with what the user did to that layer."""
        return state

    def on_source(self, state: State, record: Any) -> State:
        """Return the state on the source as it is now, or refuse if the fills no longer fit it."""
        return replace(state, source=record)

    def hides_source(self, state: State) -> bool:
        """Tell whether that layer is shown in place of the source, and not beside it."""
        return False


def open_holes(kind: Kind, state: State, keywords: Mapping[str, Any]) -> list[int]:
    """Return the holes that Fill would fill, and that no step has worked on."""
    return [id_ for id_ in _wanted(kind, state, keywords) if id_ not in state.done]


def fill_holes(
    kind: Kind, state: State, keywords: Mapping[str, Any], again: bool
) -> tuple[State | None, str]:
    """Fill the holes that are open. If none is, or `again`, fill all but those mended by hand."""
    wanted, ids, kept = _wanted(kind, state, keywords), open_holes(kind, state, keywords), ""
    mended = {id_ for id_, step in state.done.items() if step.by_hand}
    if ids and not again:
        kept = " Earlier fills are kept." if state.done else ""
    else:
        ids = [id_ for id_ in wanted if id_ not in mended] or wanted
        kept = " The holes that you redid or reverted are kept." if mended - {*ids} else ""
        # These were filled under settings that no longer take them in.
        if stale := sorted(state.done.keys() - mended - {*wanted}):
            done = {id_: step for id_, step in state.done.items() if id_ not in stale}
            state = replace(kind.reverted(state, stale), done=done)
            if not ids:
                return state, "With these settings no hole is filled."
    if not ids and keywords.get("clean"):
        new = kind.filled(state, [], **keywords)
        return new, " ".join(["There is no hole to fill.", *kind.report(new).notes])
    if not ids:
        return None, "There is no hole to fill, so nothing was added."
    is_first = not state.done and state.product is None
    new = kind.filled(state, None if is_first else ids, **keywords).after(FILLED, ids, keywords)
    return new, _outcome(kind, new, ids, keywords["method"], counted_only=True) + kept


def redo_holes(
    kind: Kind, state: State, ids: list[int], keywords: Mapping[str, Any]
) -> tuple[State, str]:
    """Fill the chosen holes, whatever their area. `keywords` may join them, or mark new areas."""
    new = kind.filled(state, ids, **{**keywords, "min_area": None, "max_area": None})
    touched = _with_partners(new, ids) | ({h.id for h in new.holes} - {h.id for h in state.holes})
    new = new.after(REDONE, touched, keywords)
    return new, _outcome(kind, new, sorted(touched), keywords["method"], counted_only=False)


def revert_holes(kind: Kind, state: State, ids: list[int]) -> tuple[State | None, str]:
    """Take the fill out of the chosen holes."""
    chosen = _with_partners(state, ids)
    if not (filled := [h.id for h in state.holes if h.id in chosen and kind.is_filled(h)]):
        return None, f"There is no fill in {named(ids)}."
    return kind.reverted(state, filled).after(REVERTED, filled, {}), f"Reverted {named(filled)}."


def is_same_search(state: State | None, inputs: Sequence[Any]) -> bool:
    """Tell whether a state's search was made from these arrays and settings."""
    return state is not None and all(
        np.array_equal(old, new, equal_nan=np.asarray(new).dtype.kind == "f")
        for old, new in zip(state.inputs, inputs, strict=True)
    )


def named(ids: Sequence[int]) -> str:
    """Return 'hole 3' or '4 holes'."""
    return f"hole {ids[0]}" if len(ids) == 1 else counted(len(ids), "hole")


def _wanted(kind: Kind, state: State, keywords: Mapping[str, Any]) -> list[int]:
    holes = state.search.holes
    choice = Choice(None, keywords.get("min_area"), keywords.get("max_area"))
    return [
        hole.id
        for hole, reason in zip(holes, choice.reasons_to_leave(holes), strict=True)
        if reason is None and not kind.is_unasked(hole, keywords)
    ]


def _with_partners(state: State, ids: Collection[int]) -> set[int]:
    chosen = set(ids)
    partners = (getattr(hole, "joined_to", ()) for hole in state.holes if hole.id in chosen)
    return chosen.union(*partners)


def _outcome(kind: Kind, state: State, ids: list[int], method: str, counted_only: bool) -> str:
    chosen = set(ids)
    holes = [hole for hole in state.holes if hole.id in chosen]
    filled = [hole.id for hole in holes if kind.is_filled(hole)]
    left = [hole for hole in holes if not kind.is_filled(hole)]
    amount = counted(len(filled), "hole") if counted_only else named(filled)
    sentences = [f"Filled {amount} with {method}."] if filled else []
    if len({hole.left for hole in left}) == 1:
        sentences.append(f"Left {named([hole.id for hole in left])}: {left[0].left}.")
    elif left:
        sentences.append(f"Left {counted(len(left), 'hole')}; the list says why.")
    return " ".join(sentences) or "Nothing was filled."
