"""All findings and the health of each meter, as a function of the result tables alone."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from pqspark.diagnosis.failures import (
    arcing,
    arrester_breakdown,
    cable_incipient_fault,
    capacitor_elements,
    capacitor_hunting,
    capacitor_pre_insertion,
    capacitor_prestrike,
    capacitor_resonance,
    capacitor_restrike,
    capacitor_sync_close,
    capacitor_unbalance,
    conductor_slap,
    open_phase,
    recorder,
    recurrent_fault,
    slow_clearing,
    tap_changer,
    vt_circuit,
)
from pqspark.diagnosis.failures.follow_up import standing, successor, undisputed, with_verdicts
from pqspark.diagnosis.failures.health import judge_health
from pqspark.diagnosis.failures.history import MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.tables.findings import Finding, MeterHealth
from pqspark.tables.follow_up import Review
from pqspark.times import DAY

_CLOCK_LEAD = 7 * DAY  # A few meters that are further ahead of all the rest have wrong clocks.

SIGNATURES = (
    cable_incipient_fault.SIGNATURE,
    recurrent_fault.SIGNATURE,
    conductor_slap.SIGNATURE,
    slow_clearing.SIGNATURE,
    open_phase.SIGNATURE,
    tap_changer.SIGNATURE,
    arcing.SIGNATURE,
    arrester_breakdown.SIGNATURE,
    capacitor_restrike.SIGNATURE,
    capacitor_prestrike.SIGNATURE,
    capacitor_hunting.SIGNATURE,
    capacitor_sync_close.SIGNATURE,
    capacitor_resonance.SIGNATURE,
    capacitor_unbalance.SIGNATURE,
    capacitor_elements.SIGNATURE,
    capacitor_pre_insertion.SIGNATURE,
    vt_circuit.SIGNATURE,
    recorder.GLITCHES,
    recorder.WIRING,
)


def fleet_present(last_times: Iterable[int]) -> int | None:
    """The time at which a fleet is judged, from the end of each meter's data; None if it has none.

    It is the latest end, apart from those of a few meters (a tenth, and at least one) that are
    over a week ahead of all the rest. Of two meters, neither can outvote the other.
    """
    ends = sorted(last_times, reverse=True)
    if not ends:
        return None
    doubted = max(len(ends) // 10, 1) if len(ends) > 2 else 0
    return next(end for end in ends if end - ends[doubted] <= _CLOCK_LEAD)


def assess_meter(
    history: MeterHistory, present: int, options: FindingOptions, reviews: Sequence[Review] = ()
) -> tuple[list[Finding], MeterHealth]:
    """Judge one meter at the `fleet_present`, or at the end of its own data if that is later."""
    as_of = max([present, *(span.end for span in history.coverage)])
    history = replace(history, events=undisputed(history.events, reviews))
    repairs: dict[str, int] = {}

    def find() -> list[Finding]:
        own = (each.findings(history, as_of, options, repairs) for each in SIGNATURES)
        return [finding for each in own for finding in each]

    findings = find()
    # In turn, since the finding of a second repair exists only once the first has cut it off.
    for review in standing(reviews, "finding"):
        if review.repaired_at is not None and (mended := successor(review, findings)):
            repairs[mended.finding_id] = review.repaired_at
            findings = find()
    findings = with_verdicts(findings, reviews)
    return findings, judge_health(history, findings, as_of, options)
