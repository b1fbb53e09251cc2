"""One phase that opens with no fault, and stays open."""

from collections.abc import Iterator

from pqspark.diagnosis.failures.history import FAULTS, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Signature, clue_from, occasions, spells
from pqspark.diagnosis.location.sequences import LONGEST_DEAD_TIME
from pqspark.times import Span

_LEAST_LOSS = 0.4  # Of a phase's current or voltage. Less is as likely a single-phase load.
_MOST_OPENINGS = 2  # What opens more often than it could be mended is being switched.


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    openings = []
    for event in history.caused_by("open_phase"):
        lost = max(event.measurements.get(name, 0) for name in ("load_lost", "dip_max"))
        tripped = history.count(FAULTS, Span(event.time - LONGEST_DEAD_TIME, event.time))
        if lost >= _LEAST_LOSS and not tripped:
            openings.append(clue_from(event)._replace(sizes={"lost_percent": 100 * lost}))
    for phase in "abc":
        own = occasions(clue for clue in openings if clue.phases == phase)
        for spell in spells(own, options.memory):
            if len(spell) <= _MOST_OPENINGS:
                yield from spell


SIGNATURE = Signature(
    name="open_phase",
    clues=_clues,
    fewest=1,
    risk=60,
    seen="opening(s) with no fault",
    sizes={"lost_percent": "which took {:.0f} % of its current or voltage"},
    suggests="A fuse has blown or a conductor has broken, and it may lie live on the ground.",
    inspect="That phase's fuses, jumpers and conductor; if all are whole, the meter's own circuit.",
    by_rate=False,
)
