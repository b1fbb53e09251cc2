"""What the data source and the monitor's settings say about the observations after them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pqspark.formats.limits import MOST_CHANNELS, PastLimit
from pqspark.formats.pqdif import tags
from pqspark.formats.pqdif.elements import Collection
from pqspark.formats.roles import Channel

# "_" marks a sum of channels, as it marks derived ones in COMTRADE.
_PHASES = {1: "A", 2: "B", 3: "C", 4: "N", 5: "AB", 6: "BC", 7: "CA", 8: "N", 9: "_", 13: "_"}
_UNITS = {6: "V", 7: "A"}
_MEASURED = {1: "V", 2: "A"}


class SeriesDefinition(NamedTuple):
    value_type: bytes
    units: int
    storage: int


class Definition(NamedTuple):
    """A channel. `times` and `values` are the places of those two among its `series`."""

    channel: Channel
    series: list[SeriesDefinition]
    times: int | None
    values: int | None


@dataclass(frozen=True)
class DataSource:
    """`waveforms` gives each channel of that kind its number among them, by its definition's."""

    name: str
    definitions: list[Definition]
    waveforms: dict[int, int]

    @property
    def channels(self) -> list[Channel]:
        return [self.definitions[index].channel for index in self.waveforms]


@dataclass(frozen=True)
class MonitorSettings:
    """`ratios` turn the values of a definition's channel into primary ones."""

    frequency: float = 0.0
    ratios: dict[int, float] = field(default_factory=dict)
    is_calibrated: bool = False


def read_data_source(record: Collection, encoding: str | None) -> DataSource:
    definitions = []
    waveforms: dict[int, int] = {}
    for index, each in enumerate(record.members(tags.CHANNEL_DEFINITIONS)):
        definitions.append(own := _definition(each, index, encoding))
        if each.guid(tags.QUANTITY_TYPE) == tags.WAVEFORM and None not in (own.times, own.values):
            waveforms[index] = len(waveforms)
        if len(waveforms) > MOST_CHANNELS:
            raise PastLimit(f"It has more than {MOST_CHANNELS:,} channels of waveforms.")
    return DataSource(record.text(tags.SOURCE_NAME, encoding), definitions, waveforms)


def _definition(element: Collection, index: int, encoding: str | None) -> Definition:
    series = [
        SeriesDefinition(
            each.guid(tags.VALUE_TYPE),
            int(each.number(tags.UNITS)),
            int(each.number(tags.STORAGE_METHOD)),
        )
        for each in element.members(tags.SERIES_DEFINITIONS)
    ]
    times, values = (
        next((at for at, each in enumerate(series) if each.value_type == wanted), None)
        for wanted in (tags.TIME, tags.VALUE)
    )
    units = 0 if values is None else series[values].units
    measured = _MEASURED.get(int(element.number(tags.QUANTITY_MEASURED)), "other")
    channel = Channel(
        element.text(tags.CHANNEL_NAME, encoding) or f"channel {index + 1}",
        _UNITS.get(units, "other") if units else measured,
        _PHASES.get(int(element.number(tags.PHASE)), ""),
        element.text(tags.GROUP_NAME, encoding),
    )
    return Definition(channel, series, times, values)


def read_settings(record: Collection) -> MonitorSettings:
    channels = record.members(tags.CHANNEL_SETTINGS)
    ratios = {}
    for each in channels if record.number(tags.USE_TRANSDUCER) else ():
        system, monitor = each.number(tags.SYSTEM_SIDE), each.number(tags.MONITOR_SIDE)
        if system and monitor:
            ratios[int(each.number(tags.DEFINITION_INDEX, -1))] = system / monitor
    is_calibrated = bool(record.number(tags.USE_CALIBRATION)) and any(
        each.number(tags.CALIBRATION_SKEW)
        or each.number(tags.CALIBRATION_OFFSET)
        or each.number(tags.CALIBRATION_RATIO) not in (0, 1)
        for each in channels
    )
    return MonitorSettings(record.number(tags.NOMINAL_FREQUENCY), ratios, is_calibrated)
