"""A user's labels: classes of recordings, times or events, from a CSV file or from reviews."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from pqspark.diagnosis.failures.follow_up import standing
from pqspark.errors import InputError, SettingsError
from pqspark.formats.lists import read_list
from pqspark.formats.names import bare_name
from pqspark.tables.follow_up import Review
from pqspark.times import MINUTE, SECOND, Span, parse_time

#: The label of examples with no disturbance.
NORMAL = "normal"

#: One to hold out, and enough others to choose a threshold among.
FEWEST_EXAMPLES = 5

#: A disturbance is looked for in no more than this.
LONGEST_EXAMPLE = MINUTE

_KEYS = ("event_id", "meter_id", "recording")
_FIELDS = {
    **{bare_name(name): name for name in ("label", *_KEYS, "start_time", "end_time")},
    **{"class": "label", "file": "recording", "path": "recording", "meter": "meter_id"},
}
_USUAL_EXAMPLE = SECOND // 2

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Label:
    """A class, and where its example is: an event, a file, or a meter in the warehouse."""

    name: str
    place: str  # For messages: the line and the file that it stands in.
    event_id: str | None = None
    file: Path | None = None
    meter_id: str | None = None
    span: Span | None = None  # In which the disturbance begins. None is the whole recording.


def read_labels(path: str | PathLike[str], timezone: str = "UTC") -> list[Label]:
    listing = read_list(path, lambda name: _FIELDS.get(bare_name(name)))
    if "label" not in listing.names or not listing.names.keys() & set(_KEYS):
        raise InputError(
            f"{path} lacks a column. It needs label, and event_id, meter_id or recording."
        )
    labels: dict[object, Label] = {}
    for place, cells in listing.rows:
        label = _label(cells, place, Path(path).parent, timezone)
        # A repeated example could be both learnt and held out.
        example = label.event_id, label.file, label.meter_id, label.span
        if labels.setdefault(example, label).name != label.name:
            raise InputError(f"{place} gives an example a second class. Keep one.")
    require_enough([each.name for each in labels.values()], labels.values(), f"in {path}")
    return list(labels.values())


def labels_of(reviews: Sequence[Review], causes: Mapping[str, str]) -> list[Label]:
    """The cause that a review names, or else the one that it confirms. An event's own holds.

    `causes` has those of the events that are still there.
    """
    names = {}
    for review in (*standing(reviews, "finding"), *standing(reviews, "event")):
        for event_id in review.event_ids:
            if event_id in causes:
                found = review.found_cause or causes[event_id]
                names[event_id] = review.cause or (None if review.verdict == "dismissed" else found)
    counts = Counter(name for name in names.values() if name not in (None, "unknown"))
    if few := sorted(str(name) for name, count in counts.items() if count < FEWEST_EXAMPLES):
        log.warning("Left out, with under %d reviewed events: %s.", FEWEST_EXAMPLES, ", ".join(few))
    labels = [
        Label(name, f"The review of event {event_id}", event_id=event_id)
        for event_id, name in sorted(names.items())
        if name is not None and counts[name] >= FEWEST_EXAMPLES
    ]
    require_enough([each.name for each in labels], labels, "among the reviews")
    return labels


def require_enough(found: Iterable[str], labels: Iterable[Label], which: str) -> None:
    """Check the count of each class among `found`. `which` says which examples those are."""
    counts, names = Counter(found), {each.name for each in labels}
    if not names - {NORMAL}:
        raise InputError(f"There is no example of a disturbance {which}. Label some.")
    for name in sorted(names):
        if counts[name] < FEWEST_EXAMPLES:
            raise InputError(
                f"The class {name!r} has too few examples {which}: {counts[name]}, where "
                f"{FEWEST_EXAMPLES} are needed. Label more, or leave the class out."
            )


def span_from(start: int) -> Span:
    return Span(start, start + _USUAL_EXAMPLE)


def _label(cells: dict[str, str], place: str, folder: Path, timezone: str) -> Label:
    if "label" not in cells or not cells.keys() & set(_KEYS):
        raise InputError(f"{place} needs a label, and an event, meter or recording. Complete it.")
    name = NORMAL if cells["label"].lower() == NORMAL else " ".join(cells["label"].split())
    if "event_id" in cells:
        return Label(name, place, event_id=cells["event_id"])
    span = None
    if "end_time" in cells and "start_time" not in cells:
        raise InputError(f"{place} has an end_time and no start_time. Complete it.")
    if "start_time" in cells:
        try:
            span = span_from(parse_time(cells["start_time"], timezone))
            if "end_time" in cells:
                span = Span(span.start, parse_time(cells["end_time"], timezone))
        except SettingsError as error:
            raise InputError(f"{place}: {error}") from None
        if span.end < span.start:
            raise InputError(f"{place} ends before it starts. Correct its times.")
        span = Span(span.start, min(span.end + 1, span.start + LONGEST_EXAMPLE))
    file = folder / cells["recording"] if "recording" in cells else None
    if file is not None and not file.is_file():
        raise InputError(
            f"{place} matches no recording: there is no file {file}. "
            "Give its path from the folder of the labels."
        )
    return Label(name, place, file=file, meter_id=cells.get("meter_id"), span=span)
