"""Faults on the same phases and at one place, time after time."""

from collections.abc import Iterator

from pqspark.diagnosis.failures.history import MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.places import clusters, first_shots, placed_remark
from pqspark.diagnosis.failures.signature import Clue, Remark, Signature, clue_from, events_of

_FEWEST = 3


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    # A meter sees the sags of faults all over the grid; only its own feeder's count.
    own = first_shots([event for event in history.caused_by("fault") if event.local])
    faults = [clue_from(event, "fault_current_a") for event in own]
    for site, cluster in enumerate(clusters(faults, options.memory, _FEWEST, by_current=True)):
        if cluster.unusual:
            yield from (clue._replace(site=site) for clue in cluster.clues)


def _remark(clues: list[Clue], history: MeterHistory, options: FindingOptions) -> Remark:
    faults = events_of(clues)
    failure = next((each for each in faults[1:] if each.measurements.get("lockout")), None)
    what = "The line {}: trees, slack spans, cracked insulators."
    return placed_remark(faults, failure, history, what)


SIGNATURE = Signature(
    name="recurrent_fault",
    clues=_clues,
    fewest=_FEWEST,
    risk=55,
    seen="like fault(s)",
    sizes={"fault_current_a": "of {:,.0f} A peak"},
    suggests="Faults that return to one place damage the conductor further each time.",
    inspect="The line where that current points: trees, slack spans, cracked insulators.",
    remark=_remark,
)
