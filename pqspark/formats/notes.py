"""What readers tell the user besides the samples."""

from typing import Literal, NamedTuple

from pqspark.errors import InputError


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
