"""A bank that switches far more often than once or twice a day."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate, pairwise

from pqspark.diagnosis.failures.banks import CLOSINGS, OPENINGS, banks, where_bank_is
from pqspark.diagnosis.failures.history import MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.signature import Clue, Signature
from pqspark.times import DAY


def _clues(history: MeterHistory, options: FindingOptions) -> Iterator[Clue]:
    for bank in banks(history, *CLOSINGS, *OPENINGS):
        times, closed = [event.time for event in bank], [each.cause in CLOSINGS for each in bank]
        closings = [0, *accumulate(closed)]
        reversals = [0, *accumulate(one != other for one, other in pairwise(closed))]
        # Like banks close one after another, and open one after another: only reversals count.
        # But an opening leaves little trace, and where it is missed one lies between any closings.
        openings_seen = 2 * closed.count(False) >= closed.count(True)
        busiest, until = 0, 0  # Of the latest day of hunting: its operations, and its end.
        for first, event in enumerate(bank):
            last = bisect_left(times, event.time + DAY)
            operations = reversals[last - 1] - reversals[first] + 1
            if not openings_seen:
                operations = 2 * (closings[last] - closings[first]) - 1
            hunts = operations >= options.hunting_operations
            if hunts and (first >= until or operations > busiest):
                busiest, until = operations, last
            if first < until:
                yield Clue(event.time, (event,), "", {"operations_a_day": float(busiest)})


SIGNATURE = Signature(
    name="capacitor_hunting",
    clues=_clues,
    fewest=2,
    risk=35,
    seen="capacitor operation(s)",
    sizes={"operations_a_day": "{:.0f} in a day"},
    suggests="One or two a day are usual; this many wear out the switch and the capacitors.",
    inspect="The bank's controller: its dead band, time delay and sensing.",
    by_rate=False,
    remark=where_bank_is,
)
