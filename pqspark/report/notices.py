"""Notices in words, packed into messages."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pqspark.diagnosis.failures.follow_up import newly_silent, news
from pqspark.report import wording
from pqspark.tables.findings import Finding, MeterHealth
from pqspark.tables.follow_up import Notice, as_subject
from pqspark.times import now

_BETWEEN = "\n\n"


class Message(NamedTuple):
    title: str  # It names no meter: services treat titles as markup, or as a mail's header.
    body: str
    notices: list[Notice]


def messages(
    findings: Sequence[Finding],
    health: Sequence[MeterHealth],
    sent: Sequence[Notice],
    least_severity: str,
    target: str,
    room: int,
) -> Iterator[Message]:
    """What a target has not been told, the gravest first, in messages of `room` characters."""
    own, time = [each for each in sent if each.target == target], now()
    due = [
        (_of_finding(finding, earlier), Notice(**as_subject(finding), target=target, sent_at=time))
        for finding, earlier in news(findings, own, least_severity)
    ]
    for meter in newly_silent(health, own):
        subject = {"subject_id": meter.meter_id, "kind": "silence", "meter_id": meter.meter_id}
        notice = Notice(**subject, last_seen=meter.last_data, target=target, sent_at=time)  # type: ignore[arg-type]
        due.append((_of_silence(meter), notice))

    part: list[tuple[str, Notice]] = []
    for item in due:
        if part and len(_BETWEEN.join(text for text, _ in [*part, item])) > room:
            yield _message(part)
            part = []
        part.append(item)
    if part:
        yield _message(part)


def _message(part: list[tuple[str, Notice]]) -> Message:
    notices = [notice for _, notice in part]
    silent = sum(each.kind == "silence" for each in notices)
    counts = {"finding": len(notices) - silent, "silent meter": silent}
    title = " and ".join(wording.count(count, name) for name, count in counts.items() if count)
    return Message(f"pqspark: {title}", _BETWEEN.join(text for text, _ in part), notices)


def _of_finding(finding: Finding, earlier: Notice | None) -> str:
    phases = f", {wording.phases(finding.phase)}" if finding.phase else ""
    was = "" if earlier is None else f", up from {earlier.risk:.0f}"
    return (
        f"{'New' if earlier is None else 'Worse'} at {wording.one_line(finding.meter_id)}: "
        f"{wording.words(finding.finding)}{phases} ({finding.severity}, risk "
        f"{finding.risk:.0f}{was})\n{finding.explanation}\nInspect: {finding.inspect}\n"
        f"Finding {finding.finding_id}"
    )


def _of_silence(meter: MeterHealth) -> str:
    since = "ever" if meter.last_data is None else f"since {wording.minute(meter.last_data)} UTC"
    return f"Silent: {wording.one_line(meter.meter_id)} has sent no data {since}."
