"""What the reports of all kinds of fill share."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from napari_holefill.core.notes import Note

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Report:
    """The method and settings used, the holes filled, and the holes left and why."""

    method: str
    settings: Mapping[str, Any]
    holes_filled: int
    left: tuple[Any, ...]
    notes: tuple[str, ...]
    _expected_rmse: Callable[[], float | None] = field(repr=False, compare=False)

    def _headline(self) -> str:
        raise NotImplementedError

    @property
    def expected_rmse(self) -> float | None:
        """The error to expect over what was filled, or None. It may be computed on first use."""
        return self._expected_rmse()

    @property
    def error_is_lower_bound(self) -> bool:
        """Whether the real error may well be larger than `expected_rmse`; a note says why."""
        return any(isinstance(note, Note) and note.kind.is_lower_bound for note in self.notes)

    def sentences(self, with_error: bool = True) -> list[str]:
        """Return the headline, what was left, the notes, and if asked the expected error."""
        said = [self._headline(), *map(str, self.left), *self.notes]
        if with_error and (error := self.expected_rmse) is not None:
            amount = format(error, ",.0f" if 999 < error < 1e7 else ".3g")
            said.append(
                self._error_sentence(f"at least {amount}" if self.error_is_lower_bound else amount)
            )
        return said

    def summary(self) -> str:
        """Say what was filled and left, without computing the expected error."""
        return "\n".join(self.sentences(with_error=False))

    def __str__(self) -> str:
        """Return the summary and the expected error."""
        return "\n".join(self.sentences())

    def _error_sentence(self, amount: str) -> str:
        return f"Expected error of the fill: {amount} (RMSE)."

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain values that `json` can write."""
        public = {f.name: getattr(self, f.name) for f in fields(self) if f.name[0] != "_"}
        return {
            "format_version": FORMAT_VERSION,
            **public,
            "settings": dict(self.settings),
            "left": [asdict(left) for left in self.left],
            "notes": [str(note) for note in self.notes],
            "expected_rmse": self.expected_rmse,
            "error_is_lower_bound": self.error_is_lower_bound,
        }

    def to_json(self) -> str:
        """Return the report as JSON."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)


def plain_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings as JSON can hold them."""

    def plain(setting: Any) -> Any:
        if getattr(setting, "ndim", 0):
            return f"an image of shape {setting.shape}"
        value = setting.item() if isinstance(setting, np.generic) else setting
        return str(value) if isinstance(value, float) and not np.isfinite(value) else value

    return {name: plain(setting) for name, setting in settings.items()}
