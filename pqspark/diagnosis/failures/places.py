"""Where a meter's faults lay, and which of them lay together more closely than chance allows."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from pqspark.diagnosis.failures.history import CausedEvent, MeterHistory
from pqspark.diagnosis.failures.signature import Clue, Remark, reach_of, spells
from pqspark.diagnosis.failures.wording import in_words
from pqspark.diagnosis.location import distance_km
from pqspark.diagnosis.location.sequences import LONGEST_DEAD_TIME
from pqspark.times import SECOND, Span, to_datetime

_LEAST_SPREAD = 0.03  # Of a reactance: load and fault resistance move it by this much anyway.
_WIDEST_SPREAD = 0.3  # A reactance that is less certain tells no place.
_FRINGE = 2.0  # In spreads. A tenth of a place's faults miss it by more than one.
_ALIKE = math.log(1.4)  # One place's currents lie within this factor of a typical one.

# How faults fall where nothing is wrong: over the kinds of fault, and over this range of currents.
_SHARE_OF_KIND = {0: 1.0, 1: 0.25, 2: 0.08, 3: 0.05}  # By the number of phases.
_CURRENT_RANGE = math.log(3)

_CHANCE = 0.005  # That scattered faults would hold so close a group.
_MOST_SEEDS = 200


class Place(NamedTuple):
    """A loop's reactance up to a fault. Only loops of one kind can be compared."""

    ohm: float
    spread_ohm: float
    to_earth: bool

    def matches(self, other: "Place", spreads: float = 1.0) -> bool:
        reach = spreads * (self.spread_ohm + other.spread_ohm)
        return self.to_earth == other.to_earth and abs(self.ohm - other.ohm) <= reach


def place_of(event: CausedEvent) -> Place | None:
    ohm = event.measurements.get("reactance_ohm", 0.0)
    spread = event.measurements.get("reactance_spread_ohm", 0.0)
    if ohm <= 0 or spread > _WIDEST_SPREAD * ohm:
        return None
    to_earth = event.measurements.get("earth_loop", len(event.phases) == 1)
    return Place(ohm, max(spread, _LEAST_SPREAD * ohm), bool(to_earth))


def common_place(events: Iterable[CausedEvent]) -> Place | None:
    places = [place for event in events if (place := place_of(event))]
    if not places:
        return None
    to_earth = 2 * sum(each.to_earth for each in places) >= len(places)
    ohms, spreads, _ = zip(*(each for each in places if each.to_earth == to_earth), strict=True)
    return Place(median(ohms), median(spreads), to_earth)


def first_shots(faults: Sequence[CausedEvent]) -> list[CausedEvent]:
    """Faults, without those that a recloser brought back by closing onto the one before."""
    later = (b for a, b in pairwise(faults) if b.time - a.end > LONGEST_DEAD_TIME)
    return [*faults[:1], *later]


class Cluster(NamedTuple):
    """Faults on the same phases and at one place, with no gap longer than the memory."""

    clues: list[Clue]
    others: list[Clue]  # The faults of its time that no stronger cluster explains.
    unusual: bool


def clusters(clues: list[Clue], memory: int, fewest: int, by_current: bool) -> Iterator[Cluster]:
    """The clusters of at least `fewest` among faults that are in time order.

    Args:
        by_current: Whether faults with no reactance must be alike in their currents.
    """
    by_phases = defaultdict(list)
    for clue in clues:
        by_phases[clue.phases].append(clue)
    found = [
        spell
        for own in by_phases.values()
        for group in _groups(own, fewest, by_current)
        for spell in spells(group, memory)
        if len(spell) >= fewest
    ]
    times, explained = [clue.time for clue in clues], set[int]()
    for spell in sorted(found, key=lambda each: (_log_chance(each, by_current), each[0].time)):
        reach, own = reach_of(spell, memory), {clue.time for clue in spell}
        near = clues[bisect_left(times, reach.start) : bisect_right(times, reach.end)]
        others = [clue for clue in near if clue.time not in own and clue.time not in explained]
        ways = math.log(math.comb(len(spell) + len(others), len(spell)))
        unusual = ways + _log_chance(spell, by_current) <= math.log(_CHANCE)
        explained |= own if unusual else set()
        yield Cluster(spell, others, unusual)


def _log_current(clue: Clue) -> float:
    """The rms where it is known, since a peak depends on the instant at which the fault began."""
    measured = clue.events[0].measurements
    amperes = measured.get("fault_rms_a") or measured.get("fault_current_a", 0) / math.sqrt(2)
    # Unless the neutral is solidly earthed, it and not the place sets an earth fault's current.
    # With no voltages, the earthing is not known.
    unknown = len(clue.phases) == 1 and measured.get("voltages") == 0
    by_earthing = unknown or clue.events[0].shifted_neutral
    return math.log(amperes) if amperes > 0 and not by_earthing else math.nan


def _groups(clues: list[Clue], fewest: int, by_current: bool) -> Iterator[list[Clue]]:
    """Take the place that most faults fit, then the next, until too few are left at any."""
    places = [place_of(clue.events[0]) or (math.nan,) * 3 for clue in clues]
    ohms, spreads, to_earth = np.array(places, float).T
    currents, placed = np.array([_log_current(clue) for clue in clues]), ~np.isnan(ohms)
    rough, leeway = (
        np.array([clue.events[0].measurements.get(name, math.nan) for clue in clues])
        for name in ("reactance_ohm", "reactance_spread_ohm")
    )

    def fitting(seed: int, fringe: float = 1.0) -> np.ndarray:
        near = np.abs(ohms - ohms[seed]) <= fringe * (spreads + min(spreads[seed], typical[seed]))
        alike = ~(np.abs(currents - currents[seed]) > _ALIKE) | (not by_current)
        # A reactance that is too vague to tell a place can still rule one out.
        alike &= ~(np.abs(rough - rough[seed]) > _FRINGE * (leeway + leeway[seed]))
        return left & np.where(placed & placed[seed], near & (to_earth == to_earth[seed]), alike)

    # A vague seed must not gather places that its fellows tell apart.
    typical = ohms * (np.median((spreads / ohms)[placed]) if placed.any() else 0)
    left = np.ones(len(clues), bool)
    for pool in (placed, ~placed):
        while seeds := np.flatnonzero(left & pool).tolist():
            seeds = seeds[:: len(seeds) // _MOST_SEEDS + 1]
            best = max(seeds, key=lambda seed: np.count_nonzero(fitting(seed) & pool))
            members = fitting(best)
            if not placed[best] and (known := np.flatnonzero(members & placed).tolist()):
                # Like currents must not join faults whose places differ.
                members &= max(map(fitting, known), key=lambda own: np.sum(own & members)) | ~placed
            sure = np.count_nonzero(members & pool)
            if np.count_nonzero(members) < fewest or 2 * sure < min(np.sum(left & pool), fewest):
                break
            if sure >= 2 * fewest:
                members = fitting(best, _FRINGE)
            yield [clues[index] for index in np.flatnonzero(members)]
            left &= ~members


def _log_chance(clues: list[Clue], by_current: bool) -> float:
    """That so many scattered faults would all be of the first one's kind, and lie as close."""
    ohms = [place.ohm for clue in clues if (place := place_of(clue.events[0]))]
    currents = [each for clue in clues if not math.isnan(each := _log_current(clue))]
    # Scattered faults are taken to fall evenly between the meter and this place.
    close = _log_closeness(ohms, median(ohms)) if ohms else 0.0
    if by_current and len(ohms) < len(currents):
        close = min(close, _log_closeness(currents, _CURRENT_RANGE))
    if clues[0].events[0].measurements.get("voltages") == 1:
        return close  # A meter on one phase sees every fault on that phase.
    return close + (len(clues) - 1) * math.log(_SHARE_OF_KIND[len(clues[0].phases)])


def _log_closeness(values: list[float], scattered: float) -> float:
    """That so many values, drawn evenly from a range, would span no more than these do."""
    share = max((max(values) - min(values)) / scattered, _LEAST_SPREAD)
    return min(math.log(len(values)) + (len(values) - 1) * math.log(share), 0.0)


def where(events: Iterable[CausedEvent], history: MeterHistory) -> tuple[str, dict[str, float]]:
    """The place of some faults in words, such as "about 1.8 km out", and in figures."""
    place = common_place(events)
    if place is None:
        return "", {}
    kind, figures = "ag" if place.to_earth else "bc", {"reactance_ohm": place.ohm}
    km = distance_km(place.ohm, kind, history.meter) if history.meter else None
    if km is None or km * (1 - place.spread_ohm / place.ohm) > _line_km(history):
        loop = "to earth" if place.to_earth else "between phases"
        return f"at a loop reactance of about {place.ohm:.3g} ohms {loop}", figures
    km = min(km, _line_km(history))
    return f"about {km:.{2 if km < 1 else 1}f} km out", figures | {"distance_km": km}


def _line_km(history: MeterHistory) -> float:
    return (history.meter and history.meter.line_km) or math.inf


def fault_after(
    warnings: Sequence[CausedEvent], history: MeterHistory, memory: int
) -> CausedEvent | None:
    """The first fault at the place of some warnings, after two of them and within the memory."""
    place = common_place(warnings)
    if place is None or len(warnings) < 2:
        return None
    span, phases = Span(warnings[1].time, warnings[-1].time + memory), set(warnings[0].phases)
    for fault in history.caused_by("fault"):
        if span.holds(fault.time) and fault.local and phases <= set(fault.phases):
            own = place_of(fault)
            if own and place.matches(own):
                return fault
    return None


def placed_remark(
    warnings: Sequence[CausedEvent], failure: CausedEvent | None, history: MeterHistory, what: str
) -> Remark:
    """Where warnings lay, and the fault that they foretold. `what` is the thing to inspect."""
    words, figures = where(warnings, history)
    sentences = [f"They lay {words}."] if words else []
    if failure:
        lead = failure.time - warnings[0].time
        figures["lead_time_s"] = lead / SECOND
        sentences.append(
            f"A permanent fault followed there at {to_datetime(failure.time):%Y-%m-%d %H:%M} UTC, "
            f"{in_words(lead)} after the first warning."
        )
    inspect = what.format(words) if words else ""
    return Remark(" ".join(sentences), figures, inspect, [failure] if failure else [])
