"""Notes: what a report or a refusal has to say, as a code with its values.

A kind of note is declared beside the code that raises it, and is called to make a note. Code that
needs to know what was said looks at the note's kind, and never at its words.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class NoteKind:
    """One thing that can be said. Its wordings are templates for `str.format`.

    Attributes
    ----------
    code
        A name that stays when the wording changes.
    text
        The wording for Python and the shell.
    in_viewer
        The wording for the viewer, if `text` names a keyword or a flag.
    is_lower_bound
        Whether such a note makes the expected error a lower bound; see `lower_bound`.

    Examples
    --------
    >>> WIDE = NoteKind("wide", "{share:.0%} is far from data; add --wide.", "{share:.0%} is far.")
    >>> note = WIDE(share=0.25)
    >>> note, note.in_viewer
    ('25% is far from data; add --wide.', '25% is far.')
    >>> note.code, note.values
    ('wide', {'share': 0.25})
    """

    code: str
    text: str
    in_viewer: str | None = None
    is_lower_bound: bool = False

    def __call__(self, **values: Any) -> "Note":
        """Return a note of this kind. Its values are numbers, words or other notes."""
        return Note(self, values)


def lower_bound(code: str, reason: str) -> NoteKind:
    """Declare a kind of note by which the real error may be larger than the expected one."""
    text = f"The expected error is a lower bound, because {reason}."
    return NoteKind(code, text, is_lower_bound=True)


class Note(str):
    """A kind with its values. As a string it is the wording for Python and the shell."""

    __slots__ = ("kind", "values")
    kind: NoteKind
    values: Mapping[str, Any]

    def __new__(cls, kind: NoteKind, values: Mapping[str, Any]) -> "Note":
        """Word the note."""
        note = super().__new__(cls, kind.text.format_map(values))
        note.kind, note.values = kind, values
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep the kind and the values on the way to another process."""
        return Note, (self.kind, self.values)

    @property
    def code(self) -> str:
        """The code of its kind."""
        return self.kind.code

    @property
    def in_viewer(self) -> str:
        """The wording for the viewer."""
        values = {k: v.in_viewer if isinstance(v, Note) else v for k, v in self.values.items()}
        return (self.kind.in_viewer or self.kind.text).format_map(values)

    def about(self, subject: str) -> "Note":
        """Return the same note, said of one `subject` such as a file or some frames."""
        text, in_viewer = self.kind.text, self.kind.in_viewer or self.kind.text
        opening = subject.replace("{", "{{").replace("}", "}}") + ": "
        return Note(
            replace(self.kind, text=opening + text, in_viewer=opening + in_viewer), self.values
        )


def worded(text: str, in_viewer: str) -> Note:
    """Return a phrase that has two wordings and no values, such as the name of an option."""
    return NoteKind("phrase", "{text}", "{in_viewer}")(text=text, in_viewer=in_viewer)


def joined(separator: str, parts: Iterable[str]) -> Note:
    """Join notes and plain text, such that the whole keeps both wordings."""
    parts = list(parts)
    return worded(separator.join(parts), separator.join(map(in_viewer_words, parts)))


def message_of(error: BaseException) -> str:
    """Return an error's message; as a note, if it was raised with one."""
    return error.args[0] if error.args and isinstance(error.args[0], Note) else str(error)


def in_viewer_words(said: str | BaseException) -> str:
    """Return text, a note or an error's message as the viewer shows it."""
    text = said if isinstance(said, str) else message_of(said)
    return text.in_viewer if isinstance(text, Note) else text


def is_note(said: str, kind: NoteKind) -> bool:
    """Tell whether something that was said is a note of this kind."""
    return isinstance(said, Note) and said.code == kind.code


_WRONG_VALUE = NoteKind("wrong_value", "{name} must be {accepted}, not {value!r}.")


def wrong_value(keyword: str, label: str, accepted: str, value: Any) -> ValueError:
    """Return the error for a keyword whose control in the viewer has this `label`."""
    name = worded(keyword, f"“{label}”")
    return ValueError(_WRONG_VALUE(name=name, accepted=accepted, value=value))
