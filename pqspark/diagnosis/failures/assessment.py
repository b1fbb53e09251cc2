"""All findings and the health of each meter, as a function of the result tables alone."""

from collections import defaultdict
from collections.abc import Iterable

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
from pqspark.diagnosis.failures.health import judge_health
from pqspark.diagnosis.failures.history import MeterHistory, evidence_in
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.tables.archive import Coverage
from pqspark.tables.events import Event
from pqspark.tables.findings import Finding, MeterHealth
from pqspark.tables.statistics import IntervalStats
from pqspark.times import DAY, Span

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
    history: MeterHistory, present: int, options: FindingOptions
) -> tuple[list[Finding], MeterHealth]:
    """Judge one meter at the `fleet_present`, or at the end of its own data if that is later."""
    as_of = max([present, *(span.end for span in history.coverage)])
    findings = [one for each in SIGNATURES for one in each.findings(history, as_of, options)]
    return findings, judge_health(history, findings, as_of, options)


def assess_rows(
    meter_ids: Iterable[str],
    events: Iterable[Event],
    statistics: Iterable[IntervalStats],
    coverage: Iterable[Coverage],
    options: FindingOptions,
) -> tuple[list[Finding], list[MeterHealth]]:
    """Judge a fleet whose rows are in memory. With no data at all there is nothing to judge."""
    own_events, own_statistics, covered = defaultdict(list), defaultdict(list), defaultdict(list)
    for event in events:
        own_events[event.meter_id].append(event)
    for row in statistics:
        own_statistics[row.meter_id].append(row)
    for stretch in coverage:
        covered[stretch.meter_id].append(stretch)
    present = fleet_present(max(each.end_time for each in own) for own in covered.values())
    if present is None:
        return [], []
    histories = (
        MeterHistory(
            name,
            *evidence_in(own_events[name], own_statistics[name], covered[name]),
            sorted(Span(each.start_time, each.end_time) for each in covered[name]),
        )
        for name in sorted(meter_ids)
    )
    assessed = [assess_meter(history, present, options) for history in histories]
    return [one for own, _ in assessed for one in own], [health for _, health in assessed]
