"""What readers tell the user besides the samples."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from pqspark.errors import InputError

_LISTED = 12


class Note(NamedTuple):
    """Something that a reader tells the user, and goes on.

    A `mapping` says how a meter's file was understood, a `warning` what may be wrong with that, a
    `reject` is a part that was set aside, and `passed_over` is a file of another kind.
    """

    kind: Literal["mapping", "warning", "reject", "passed_over"]
    text: str
    meter_id: str | None = None


class NotARecording(InputError):
    """A file that was never meant as one, such as a README or a list of labels."""


def quoted(text: str) -> str:
    """Some of a file's own text, fit to stand in a message."""
    return repr(text if len(text) <= 60 else text[:60] + "…")


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(name[:60] for name in names[:_LISTED]) + more


def by_text(notes: Iterable[Note], kind: str) -> list[str]:
    """A line for each thing of one kind to say, led by the meters that it holds for."""
    meters = defaultdict(set)
    for note in notes:
        if note.kind == kind:
            meters[note.text].add(str(note.meter_id))
    return sorted(f"{listed(sorted(own))}: {text}" for text, own in meters.items())
