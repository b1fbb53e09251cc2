"""What a history keeps of flicker: the blocks in which one phase has more than the others."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import fmean
from typing import NamedTuple

from pqspark.tables.statistics import IntervalStats
from pqspark.times import HOUR

#: Long-term flicker is taken over blocks of the UTC clock that are this long.
FLICKER_BLOCK = 2 * HOUR

_LEAST_EXCESS = 0.1  # No signature looks at less.


class Reading(NamedTuple):
    """One voltage's Plt in a block, or an unflagged Pst where the block has too few for one."""

    time: int
    channel: str
    severity: float


class Flicker(NamedTuple):
    """A block in which a phase's Plt stands out; or, with no phase, a run of even blocks."""

    time: int
    blocks: int = 1
    phase: str = ""
    plt: float = 0.0
    others: float = 0.0  # The higher of the other two.

    @property
    def excess(self) -> float:
        return self.plt - self.others


def readings_in(statistics: Iterable[IntervalStats]) -> Iterator[Reading]:
    for row in statistics:
        if row.plt is not None and row.interval_start % FLICKER_BLOCK == 0:
            yield Reading(row.interval_start, row.channel, row.plt)
        elif row.plt is None and row.pst is not None and not row.flagged:
            yield Reading(row.interval_start, row.channel, row.pst)


def flicker_of(readings: Iterable[Reading]) -> list[Flicker]:
    """In time order, for the blocks that have all three phases."""
    blocks: dict[int, list[Reading]] = defaultdict(list)
    for each in sorted(readings):
        blocks[each.time // FLICKER_BLOCK].append(each)
    kept: list[Flicker] = []
    for block in filter(None, map(_of_block, blocks.values())):
        if block.excess >= _LEAST_EXCESS:
            kept.append(block)
        elif kept and not kept[-1].phase:
            kept[-1] = Flicker(kept[-1].time, kept[-1].blocks + 1)
        else:
            kept.append(Flicker(block.time))
    return kept


def _of_block(readings: list[Reading]) -> Flicker | None:
    """Line voltages serve only where there are no others."""
    used = [each for each in readings if len(each.channel) == 2] or readings
    cubes = defaultdict(list)
    for each in used:
        cubes[each.channel[1]].append(each.severity**3)
    if cubes.keys() != set("abc"):
        return None
    _, (others, _), (plt, phase) = sorted((fmean(own) ** (1 / 3), k) for k, own in cubes.items())
    return Flicker(used[0].time, 1, phase, plt, others)
