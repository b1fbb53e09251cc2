"""Rows that say who was told of a finding, and what an engineer made of it."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from pqspark.tables.findings import Finding
from pqspark.tables.table import Time

VERDICTS = ("confirmed", "dismissed", "repaired")


@dataclass(kw_only=True)
class Subject:
    """A finding, an event or a silence as it stood, by which it is known if its id changes."""

    subject_id: Annotated[str, "Its finding_id or event_id at the time; of a silence, the meter."]
    kind: Annotated[str, "finding, event or silence."]
    meter_id: Annotated[str, "The meter."]
    finding: Annotated[str | None, "Of a finding: its kind."] = None
    phase: Annotated[str | None, "Of a finding: its phases."] = None
    risk: Annotated[float | None, "Of a finding: its risk."] = None
    first_seen: Annotated[Time | None, "Its first evidence, or an event's start."] = None
    last_seen: Annotated[Time | None, "Its latest evidence, or a silent meter's last data."] = None
    event_ids: Annotated[list[str], "Its events."] = field(default_factory=list)


def as_subject(finding: Finding) -> dict[str, Any]:
    """The fields of `Subject`."""
    shared = ("meter_id", "finding", "phase", "risk", "first_seen", "last_seen", "event_ids")
    own = {name: getattr(finding, name) for name in shared}
    return own | {"subject_id": finding.finding_id, "kind": "finding"}


@dataclass(kw_only=True)
class Review(Subject):
    """An engineer's verdict on a finding or an event. Of several, the latest holds."""

    verdict: Annotated[str, "confirmed, dismissed or repaired."]
    cause: Annotated[str | None, "The true cause, if the engineer named one."] = None
    found_cause: Annotated[str | None, "Of an event: the cause that pqspark gave it."] = None
    note: Annotated[str | None, "The engineer's note."] = None
    reviewed_at: Annotated[Time, "When the review was made."]
    repaired_at: Annotated[Time | None, "Of a repair: evidence after this counts anew."] = None


@dataclass(kw_only=True)
class Notice(Subject):
    """A finding or a silent meter that `notify` has delivered to one target."""

    target: Annotated[str, "A digest of the target's URL, without its password."]
    sent_at: Annotated[Time, "When it was delivered."]
