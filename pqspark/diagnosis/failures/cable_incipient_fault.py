"""Self-clearing faults that keep coming back on one phase, at one place."""

import math
from collections.abc import Iterator

from pqspark.diagnosis.failures.history import CausedEvent, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.places import Cluster, clusters, fault_after, placed_remark
from pqspark.diagnosis.failures.signature import (
    Clue,
    Remark,
    Signature,
    clue_from,
    events_of,
    occasions,
)

_FROM_PEAK_DEG = 60  # Weak insulation gives way when the voltage is high.
_FEWEST = 3
_FEWEST_BEFORE_FAULT = 2  # The fault that follows at their place is the third.
_CHANCE_ON_BUS = 0.001  # That a whole bus's faults would favour one phase as much.
_UNPLACED_RISK = -20


def _is_warning(event: CausedEvent) -> bool:
    near_peak = abs(event.measurements.get("inception_angle_deg", 90) - 90) <= _FROM_PEAK_DEG
    cleared_itself = not any(event.measurements.get(each) for each in ("fuse", "tripped"))
    return near_peak and cleared_itself and len(event.phases) < 3 and not event.upstream


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    warnings = [
        clue_from(event, "fault_current_a", "fault_cycles")
        for event in history.caused_by("incipient_fault")
        if _is_warning(event) and (event.local or event.measurements.get("voltages") == 3)
    ]
    found = clusters(occasions(warnings), options.memory, _FEWEST_BEFORE_FAULT, by_current=False)
    for site, cluster in enumerate(found):
        failure = fault_after(events_of(cluster.clues), history, options.memory)
        if failure or _stands_out(cluster):
            yield from (clue._replace(site=site) for clue in cluster.clues)


def _stands_out(cluster: Cluster) -> bool:
    """Sound insulation has no such faults, so a few are enough unless there are many about."""
    clues, others, unusual = cluster
    if len(clues) < _FEWEST:
        return False
    if not _is_local(clues):
        ways = math.comb(len(clues) + len(others), len(clues))
        return math.log(ways) - (len(clues) - 1) * math.log(3) <= math.log(_CHANCE_ON_BUS)
    on = {phase: sum(phase in other.phases for other in others) for phase in "abc"}
    elsewhere = max((on.pop(phase) for phase in clues[0].phases), default=0)
    return unusual or len(clues) >= _FEWEST + elsewhere + 2 * min(on.values())


def _is_local(clues: list[Clue]) -> bool:
    return 2 * sum(clue.events[0].local for clue in clues) >= len(clues)


def _remark(clues: list[Clue], history: MeterHistory, options: FindingOptions) -> Remark:
    if not _is_local(clues):
        return Remark(
            "This meter cannot tell on which feeder they lay.",
            inspect="Cable joints and terminations on this phase, on all feeders of this bus.",
            risk=_UNPLACED_RISK,
        )
    warnings = events_of(clues)
    failure = fault_after(warnings, history, options.memory)
    return placed_remark(warnings, failure, history, "Cable joints and terminations {}.")


SIGNATURE = Signature(
    name="cable_incipient_fault",
    clues=_clues,
    fewest=_FEWEST,
    risk=55,
    seen="self-clearing fault(s)",
    sizes={"fault_current_a": "of {:,.0f} A peak", "fault_cycles": "{:.1f} cycles long"},
    suggests="Insulation that keeps breaking down like this usually fails for good.",
    inspect="Cable joints and terminations on this phase, downstream of the meter.",
    mistaken=("fault", "recorder_fault"),
    remark=_remark,
)
