"""Undo, for images, clouds and meshes alike."""

from typing import Generic, TypeVar

State = TypeVar("State")


class History(Generic[State]):
    """A line of states that never change, and a place in it."""

    def __init__(self, first: State) -> None:
        """Start at `first`, to which Undo can always return."""
        self._states, self._at = [first], 0

    @property
    def current(self) -> State:
        """The state on show."""
        return self._states[self._at]

    def beside(self, offset: int) -> State | None:
        """Return the state that Undo (-1) or its opposite (+1) leads to, if there is one."""
        at = self._at + offset
        return self._states[at] if 0 <= at < len(self._states) else None

    def go_to(self, state: State, most: int = 100) -> None:
        """Return to a known state, or add a new one. Beyond `most` states, old ones are dropped."""
        known = [at for at, other in enumerate(self._states) if other is state]
        if not known:
            first, *later = *self._states[: self._at + 1], state
            self._states = [first, *later[-most:]]
        self._at = known[0] if known else len(self._states) - 1
