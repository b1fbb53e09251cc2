"""Meter names for recorders that share a station."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from pqspark.formats.bays import meter_of


class Device(NamedTuple):
    """A recorder, as the first line of a CFG names it."""

    station: str
    name: str


def name_devices(
    found: Collection[Device],
    known: Mapping[Device, str],
    taken: Collection[str] = (),
    loaded: Collection[Device] = (),
) -> dict[Device, str]:
    """The meter of each device: its station if it is the only one there, else `station/device`.

    Args:
        found: The devices whose records are to be read.
        known: The meters that devices were given before. They stay.
        taken: The meters that the warehouse has, perhaps from before it kept their devices.
        loaded: Devices with a record that the warehouse has under their station's name.
    """
    meters = {device: known[device] for device in found if device in known}
    settled = {device.station for device in known}
    new = defaultdict(list)
    for device in sorted(set(found) - meters.keys()):
        new[device.station].append(device)
    for station, devices in new.items():
        is_taken = any(each == station or each.startswith(station + "/") for each in taken)
        for device in devices:
            keeps = len(devices) == 1 or (is_taken and device in loaded)
            meters[device] = meter_of(
                station, "" if keeps and station not in settled else device.name
            )
    return meters
