"""What reviews do to findings, and which findings are news."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from pqspark.diagnosis.failures.history import CausedEvent
from pqspark.diagnosis.failures.signature import SEVERITIES, severity_of
from pqspark.tables.findings import Finding, MeterHealth
from pqspark.tables.follow_up import Notice, Review, Subject
from pqspark.times import SECOND

_WORSE_RISK = 5  # Twice the evidence adds this much.
_SAME_EVENT = SECOND // 10  # A later release may time an event a little differently.


def standing(reviews: Iterable[Review], kind: str) -> list[Review]:
    """The latest review of each finding, or of each event, the oldest first."""
    own = sorted((each for each in reviews if each.kind == kind), key=lambda each: each.reviewed_at)
    latest = {each.subject_id: each for each in own}
    return [each for each in own if latest[each.subject_id] is each]


def successor(earlier: Subject, findings: Iterable[Finding]) -> Finding | None:
    """What a finding has become. Late data or a rerun can move its start, and so its id."""
    cited, first, last = set(earlier.event_ids), earlier.first_seen or 0, earlier.last_seen or 0

    def likeness(finding: Finding) -> tuple[bool, int, bool]:
        overlaps = finding.first_seen <= last + _SAME_EVENT and first <= finding.last_seen
        return (
            finding.finding_id == earlier.subject_id,
            len(cited.intersection(finding.event_ids)),
            overlaps and finding.phase == earlier.phase,
        )

    kind = earlier.meter_id, earlier.finding
    alike = [each for each in findings if (each.meter_id, each.finding) == kind]
    return max((each for each in alike if any(likeness(each))), key=likeness, default=None)


def is_worse(finding: Finding, earlier: Subject) -> bool:
    risk = earlier.risk or 0.0
    graver = SEVERITIES.index(finding.severity) > SEVERITIES.index(severity_of(risk))
    return graver or finding.risk >= risk + _WORSE_RISK


def undisputed(events: list[CausedEvent], reviews: Iterable[Review]) -> list[CausedEvent]:
    """An event that was dismissed, or given another cause, is no evidence."""
    own = standing(reviews, "event")

    def is_disputed(event: CausedEvent) -> bool:
        near = [each for each in own if abs((each.first_seen or 0) - event.time) <= _SAME_EVENT]
        return bool(near) and (
            near[-1].verdict == "dismissed" or near[-1].cause not in (None, event.cause)
        )

    return [event for event in events if not is_disputed(event)] if own else events


def with_verdicts(findings: list[Finding], reviews: Iterable[Review]) -> list[Finding]:
    """A dismissed finding stays so until there is later evidence, and that makes it worse."""
    verdicts = {
        found.finding_id: review
        for review in standing(reviews, "finding")
        if (found := successor(review, findings))
    }

    def judged(finding: Finding) -> Finding:
        review = verdicts.get(finding.finding_id)
        if review is None or review.verdict != "dismissed":
            return finding
        back = finding.last_seen > (review.last_seen or 0) and is_worse(finding, review)
        return finding if back else replace(finding, status="dismissed")

    return list(map(judged, findings))


def news(
    findings: Sequence[Finding], sent: Iterable[Notice], least_severity: str
) -> Iterator[tuple[Finding, Notice | None]]:
    """Active findings that a target has not had, or that are worse than its notice said."""
    present = {each.finding_id: each for each in findings}
    told = {
        found.finding_id: notice
        for notice in sorted(sent, key=lambda each: each.sent_at)
        if notice.kind == "finding"
        and (found := present.get(notice.subject_id) or successor(notice, findings))
    }
    wanted = SEVERITIES[SEVERITIES.index(least_severity) :]
    for finding in sorted(findings, key=lambda each: (-each.risk, each.finding_id)):
        earlier = told.get(finding.finding_id)
        is_due = finding.status == "active" and finding.severity in wanted
        if is_due and (earlier is None or is_worse(finding, earlier)):
            yield finding, earlier


def newly_silent(health: Iterable[MeterHealth], sent: Iterable[Notice]) -> list[MeterHealth]:
    told = {(each.meter_id, each.last_seen) for each in sent if each.kind == "silence"}
    silent = (each for each in health if each.status == "silent")
    unknown = [each for each in silent if (each.meter_id, each.last_data) not in told]
    return sorted(unknown, key=lambda each: each.meter_id)
