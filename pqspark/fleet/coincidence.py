"""The rule that makes incidents of events. It knows nothing of Spark."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from operator import attrgetter
from typing import NamedTuple

from pqspark.fleet.topology import Network
from pqspark.tables.events import VARIATION_TYPES
from pqspark.tables.ids import content_id
from pqspark.tables.incidents import Incident
from pqspark.times import SECOND

_ROUNDS = 6
_ALIKE = 0.9  # Meters on one bus differ by their transformers' errors, not by their distance.

#: An incident depends on no event that starts more than this many tolerances from it.
REACH = 4 * _ROUNDS


class Sighting(NamedTuple):
    """What the rule needs of an event. `downstream` is true if its source lies beyond the meter."""

    event_id: str
    meter_id: str
    start_time: int
    end_time: int
    event_type: str
    cause: str = "unknown"
    magnitude_pu: float | None = None
    step_pu: float | None = None
    downstream: bool = False

    @property
    def is_variation(self) -> bool:
        return self.event_type in VARIATION_TYPES

    @property
    def change_pu(self) -> float:
        if self.is_variation and self.magnitude_pu is not None:
            return abs(1 - self.magnitude_pu)
        return abs(self.step_pu or 0.0)


def find_incidents(
    sightings: Iterable[Sighting], networks: Mapping[str, Network], tolerance: int
) -> Iterator[Incident]:
    """Join the events of one network that start within `tolerance` microseconds of the worst.

    Among meters with no place, only voltage variations are joined: smaller events are so common
    that unrelated ones would coincide.
    """
    by_network = defaultdict(list)
    for sighting in sorted(sightings, key=attrgetter("start_time", "event_id")):
        network = networks.get(sighting.meter_id)
        if sighting.cause == "recorder_fault":  # No other meter can have seen it.
            continue
        if network is not None and (network.placed or sighting.is_variation):
            by_network[network].append(sighting)
    for free in by_network.values():
        for members in _gatherings(free, tolerance):
            if len(members) > 1:
                yield _incident(members)


def _gatherings(free: list[Sighting], tolerance: int) -> Iterator[list[Sighting]]:
    """Let the worst event of each neighbourhood take one from each other meter, in rounds.

    Taking the worst of all first would give the same, but an unbroken chain of events could then
    carry a choice any distance. A fixed number of rounds bounds it.
    """
    for _ in range(_ROUNDS):
        starts, ranks = [each.start_time for each in free], [_rank(each) for each in free]
        taken: set[str] = set()
        for worst, rank in zip(free, ranks, strict=True):
            if rank == min(ranks[_near(starts, worst.start_time, 2 * tolerance)]):
                members = _partners(worst, free[_near(starts, worst.start_time, tolerance)])
                taken.update(each.event_id for each in members)
                yield members
        free = [each for each in free if each.event_id not in taken]


def _near(starts: list[int], time: int, reach: int) -> slice:
    return slice(bisect_left(starts, time - reach), bisect_right(starts, time + reach))


def _rank(sighting: Sighting) -> tuple[float, int, str]:
    return -sighting.change_pu, sighting.start_time, sighting.event_id


def _partners(worst: Sighting, candidates: list[Sighting]) -> list[Sighting]:
    """`worst`, and from each other meter the closest event, by preference of its own kind."""

    def unlikeness(other: Sighting) -> tuple[bool, int]:
        return other.is_variation != worst.is_variation, abs(other.start_time - worst.start_time)

    chosen = {worst.meter_id: worst}
    for candidate in sorted(candidates, key=unlikeness):
        chosen.setdefault(candidate.meter_id, candidate)
    return list(chosen.values())


def _incident(members: list[Sighting]) -> Incident:
    worst = members[0]

    def distance(member: Sighting) -> tuple[object, ...]:
        carries_it = member.downstream and member.change_pu >= _ALIKE * worst.change_pu
        return not carries_it, *_rank(member)

    ordered = sorted(members, key=distance)
    starts = [each.start_time for each in members]
    return Incident(
        incident_id=content_id("incident", worst.event_id),
        start_time=min(starts),
        end_time=max(each.end_time for each in members),
        meter_count=len(members),
        meter_ids=[each.meter_id for each in ordered],
        event_ids=[each.event_id for each in ordered],
        nearest_meter_id=ordered[0].meter_id,
        event_type=worst.event_type,
        cause=next((each.cause for each in ordered if each.cause != "unknown"), "unknown"),
        magnitude_pu=worst.magnitude_pu,
        clock_spread_s=(max(starts) - min(starts)) / SECOND,
    )
