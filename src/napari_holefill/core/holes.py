"""The holes of clouds and meshes, which are listed one by one, and the choice among them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.notes import wrong_value
from napari_holefill.core.phrases import counted, figure


@dataclass(frozen=True, eq=False, kw_only=True)
class Hole:
    """One hole, in the data's units.

    Attributes
    ----------
    id
        Its number, from 1, the largest first. What fills it carries this as `hole_id`.
    size
        The diagonal of its bounding box.
    outline
        (edges, 2, 3): the ends of each edge of its rim, islands included.
    left
        Why it was not filled, or None.
    normal
        The direction in which it faces, with length 1.
    expected_error
        The root mean square of its fill's uncertainty, or None if it has not been filled.
    """

    id: int
    area: float
    size: float
    centre: tuple[float, ...]
    outline: Floats = field(repr=False)
    left: str | None = None
    normal: tuple[float, ...] = field(default=(0.0, 0.0, 1.0), repr=False)
    expected_error: float | None = None

    @property
    def remark(self) -> str:
        """A word on why it is not filled unasked, or nothing."""
        return ""


@dataclass(frozen=True)
class HolesLeft:
    """The holes that were left for one reason."""

    reason: str
    holes: int
    area: float

    def __str__(self) -> str:
        """Return one sentence."""
        return f"Left {counted(self.holes, 'hole')} (area {figure(self.area)}): {self.reason}."


@dataclass(frozen=True)
class Choice:
    """Which holes the user wants filled."""

    holes: Collection[int] | None = None
    min_area: float | None = None
    max_area: float | None = None

    def settings(self) -> dict[str, object]:
        """Return what a report says of it."""
        return vars(self) | {"holes": None if self.holes is None else sorted(map(int, self.holes))}

    def reasons_to_leave(self, found: Sequence[Hole]) -> list[str | None]:
        """Return, for each hole, why this choice leaves it, or None."""
        for name, label in (("min_area", "least area"), ("max_area", "greatest area")):
            if (area := getattr(self, name)) is not None and not (
                isinstance(area, Real) and float(area) >= 0
            ):
                raise wrong_value(name, label, "a number from 0", area)
        if self.holes is not None and not isinstance(self.holes, Collection):
            raise ValueError(f"holes must be a list of ids, not {self.holes!r}.")
        ids = {hole.id for hole in found}
        wanted = ids if self.holes is None else set(self.holes)
        if unknown := wanted - ids:
            raise ValueError(f"There is no hole {min(unknown)}; {len(found):,} were found.")
        least, most = self.min_area or 0, np.inf if self.max_area is None else self.max_area
        by_area = (
            None if least <= hole.area <= most else "outside the range of areas" for hole in found
        )
        return [
            why if hole.id in wanted else "not chosen"
            for hole, why in zip(found, by_area, strict=True)
        ]


def count_left(holes: Sequence[Hole]) -> tuple[HolesLeft, ...]:
    """Count the holes that were left, by reason."""
    areas: dict[str, list[float]] = {}
    for hole in holes:
        if hole.left:
            areas.setdefault(hole.left, []).append(hole.area)
    return tuple(HolesLeft(reason, len(each), sum(each)) for reason, each in areas.items())
