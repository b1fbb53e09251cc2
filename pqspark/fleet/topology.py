"""Which meters can see the same disturbance."""

from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

from pqspark.tables.archive import Meter

_LEVELS = ("group", "site", "feeder")


class Network(NamedTuple):
    """Meters that are electrically close. Those with no place at all share one with no name."""

    level: str
    name: str
    frequency: float | None

    @property
    def placed(self) -> bool:
        return bool(self.name)


def networks_of(meters: Collection[Meter]) -> dict[str, Network]:
    """The network of each meter that shares one with another."""
    networks = places_of(meters)
    sizes = Counter(networks.values())
    return {key: network for key, network in networks.items() if sizes[network] > 1}


def groups_of(meters: Collection[Meter]) -> dict[str, list[str]]:
    """For each meter that is not alone in its group, all of the group's meters."""
    groups = defaultdict(list)
    for meter in meters:
        if meter.group:
            groups[meter.group].append(meter.meter_id)
    return {key: own for own in groups.values() if len(own) > 1 for key in own}


def places_of(meters: Collection[Meter]) -> dict[str, Network]:
    """Each meter's network.

    It is the meter's group, else its site, else its feeder. A meter that leaves the wider names
    blank takes them from the others of its site or feeder, if those agree.
    """
    places: dict[str, tuple[str, str]] = {}
    for level in _LEVELS:
        beside = defaultdict(set)
        for meter in meters:
            if meter.meter_id in places:
                beside[getattr(meter, level)].add(places[meter.meter_id])
        for meter in meters:
            if meter.meter_id not in places and (name := getattr(meter, level)):
                agreed = len(beside[name]) == 1
                places[meter.meter_id] = min(beside[name]) if agreed else (level, name)
    return {
        meter.meter_id: Network(*places.get(meter.meter_id, ("", "")), meter.nominal_frequency)
        for meter in meters
    }
