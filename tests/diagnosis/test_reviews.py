"""What verdicts do to findings, on events made by hand."""

import pytest

from pqspark import InputError
from pqspark.analysis.labels import labels_of
from pqspark.tables.follow_up import Review, as_subject
from pqspark.times import DAY
from tests.support.clues import assess, caused


def pulses(days, phases="a", **measurements):
    measurements |= {"fault_current_a": 900.0}
    return [caused(day, "incipient_fault", phases, **measurements) for day in days]


def verdict_on(events, verdict, number=0, reviews=(), **fields):
    finding = assess(events, reviews=reviews)[0][number]
    return Review(**as_subject(finding), verdict=verdict, reviewed_at=len(reviews), **fields)


def of_event(event, verdict, **fields):
    known = {"subject_id": event.event_id, "first_seen": event.time, "found_cause": event.cause}
    own = {"kind": "event", "meter_id": "m", "event_ids": [event.event_id], "reviewed_at": 9}
    return Review(**known, **own, verdict=verdict, **fields)


def statuses(events, *reviews):
    return [each.status for each in assess(events, reviews=reviews)[0]]


def test_a_dismissed_finding_returns_only_when_later_evidence_is_worse():
    review = verdict_on(pulses([1, 2, 3]), "dismissed")
    (finding,), health = assess(pulses([1, 2, 3]), reviews=[review])
    assert (finding.status, health.status, health.risk) == ("dismissed", "healthy", 0)
    assert statuses(pulses([1, 2, 3, 4]), review) == ["dismissed"]
    assert statuses(pulses([1, 2, 3, 4, 5, 6]), review) == ["active"]
    # Late data from before the review gives it another id and more risk, but is nothing new.
    assert statuses(pulses([0.2, 0.6, 1, 1.5, 2, 2.5, 3]), review) == ["dismissed"]


def test_the_latest_verdict_holds():
    events = pulses([1, 2, 3])
    first = verdict_on(events, "repaired", repaired_at=4 * DAY)
    second = verdict_on(events, "confirmed", reviews=[first])
    assert statuses(events, second, first) == ["active"]


def test_after_each_repair_only_later_evidence_counts():
    first = verdict_on(pulses([1, 2, 3]), "repaired", repaired_at=4 * DAY)
    assert statuses(pulses([1, 2, 3, 5, 6]), first) == ["repaired"]
    events = pulses([1, 2, 3, 5, 6, 7])
    (old, new), health = assess(events, reviews=[first])
    assert (old.cleared_at, old.event_count, health.active_findings) == (4 * DAY, 3, 1)
    assert (new.status, new.first_seen, new.event_count) == ("active", 5 * DAY, 3)

    second = verdict_on(events, "repaired", 1, [first], repaired_at=8 * DAY)
    later = pulses([0.5, 9, 10, 11])
    assert statuses(events + later, first, second) == ["repaired", "repaired", "active"]


@pytest.mark.parametrize("verdict", ["dismissed", "repaired"])
def test_a_verdict_on_one_joint_leaves_the_other(verdict):
    near, far = (
        pulses(days, reactance_ohm=ohm, reactance_spread_ohm=0.02)
        for days, ohm in (([1, 3, 5], 0.5), ([2, 4, 6], 2.0))
    )
    number = [each.first_seen for each in assess(near + far)[0]].index(DAY)
    review = verdict_on(near + far, verdict, number)
    review.repaired_at = 7 * DAY if verdict == "repaired" else None
    late = pulses([0.5], reactance_ohm=0.5, reactance_spread_ohm=0.02)
    findings, _ = assess(late + near + far, reviews=[review])
    assert {each.first_seen: each.status for each in findings} == {
        DAY // 2: verdict,
        2 * DAY: "active",
    }


def test_an_event_that_is_dismissed_or_given_another_cause_is_no_evidence():
    events = pulses([1, 2, 3])
    assert statuses(events, of_event(events[1], "confirmed")) == ["active"]
    assert statuses(events, of_event(events[1], "dismissed")) == []
    assert statuses(events, of_event(events[1], "confirmed", cause="lightning")) == []


def test_labels_are_the_causes_that_reviews_name_or_confirm(caplog):
    joint, birds = pulses(range(1, 8)), pulses(range(10, 16), "b")
    reviews = [
        verdict_on(joint, "repaired"),
        verdict_on(birds, "dismissed", cause="bird"),
        of_event(joint[0], "dismissed"),
        of_event(birds[0], "confirmed", cause="kite"),
    ]
    causes = {each.event_id: each.cause for each in joint[:-1] + birds}
    assert {each.event_id: each.name for each in labels_of(reviews, causes)} == {
        **{each.event_id: "incipient_fault" for each in joint[1:-1]},
        **{each.event_id: "bird" for each in birds[1:]},
    }
    assert "kite" in caplog.text
    with pytest.raises(InputError, match="no example of a disturbance among the reviews"):
        labels_of(reviews[2:], causes)
