"""The ledger: from what each meter's day was last analysed and published.

A day is due when the ledger differs from how things stand, so nothing need announce a change. An
entry is opened before a day's rows are touched and closed after, so a killed run leaves it due.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark.fleet.topology import places_of
from pqspark.settings import Settings
from pqspark.tables.archive import Meter
from pqspark.tables.ids import content_id
from pqspark.tables.table import Table, Time
from pqspark.warehouse.frames import to_frame
from pqspark.warehouse.store import Warehouse

STAGES = ANALYSED, PUBLISHED, REQUESTED, EXPIRED = "analysed", "published", "requested", "expired"

#: The fields of a meter that its survey fills in. The others are as listed.
SURVEYED_FIELDS = (
    "nominal_voltage",
    "nominal_frequency",
    "inferred",
    "reference_voltages",
    "warning",
    "wiring",
    "surveyed_from",
)

# These sections of the settings need no sample to be read again.
_NOT_OF_WINDOWS = {"engine", "window", "storage", "maintenance", "findings", "incidents"}


@dataclass(kw_only=True)
class Entry:
    """What was done to one meter's day. For each stage, the latest entry holds."""

    meter_id: Annotated[str, "The meter."]
    day: Annotated[int, "The UTC day, counted from the epoch."]
    stage: Annotated[str, "analysed, published, requested (to be redone) or expired."]
    run_id: Annotated[str, "The run that did it."]
    written_at: Annotated[Time, "When it did."]
    rules: Annotated[
        str | None, "A digest of the settings; null if under way, or a met request."
    ] = None
    data: Annotated[int | None, "A digest of the input; null if part of the day was left out."] = (
        None
    )
    whole: Annotated[bool, "Whether the stored windows cover all of that input."] = False
    since: Annotated[int | None, "The start of what was requested, in microseconds."] = None
    until: Annotated[int | None, "Its end."] = None


LEDGER = Table("ledger", Entry)


def record(store: Warehouse, entries: Iterable[Entry]) -> None:
    if rows := list(entries):
        store.append(LEDGER, to_frame(store.spark, LEDGER, rows).coalesce(1))


def standing(store: Warehouse) -> DataFrame:
    """A row for each meter and day, with a column for each stage that holds its latest entry."""
    entry = F.struct(
        F.unix_micros("written_at").alias("at"),
        "run_id",
        "rules",
        "data",
        "whole",
        "since",
        "until",
    )
    latest = (F.max(F.when(F.col("stage") == name, entry)).alias(name) for name in STAGES)
    return store.snapshot(LEDGER).groupBy("meter_id", "day").agg(*latest)


def analysis_rules(settings: Settings, meters: Mapping[str, Meter]) -> dict[str, str]:
    """For each meter, a digest of all but the samples that its windows' results depend on.

    Defaults are left out, so that an upgrade alone does not analyse an archive again.
    """
    chosen = settings.model_dump_json(exclude_defaults=True, exclude=_NOT_OF_WINDOWS)
    return {
        key: content_id(chosen, settings.window_length, _judged_by(meter))
        for key, meter in meters.items()
    }


def publishing_rules(clock_tolerance_s: float, meters: Mapping[str, Meter]) -> dict[str, str]:
    """For each meter, a digest of all but windows that its rows of the day tables depend on."""
    places, groups = places_of(meters.values()), defaultdict(list)
    for key, meter in sorted(meters.items()):
        groups[meter.group].append(key)
    return {
        key: content_id(
            repr((clock_tolerance_s, tuple(places[key]))),
            repr(groups[meter.group] if meter.group else None),
            _as_listed(meter),
            _as_listed(meters.get(meter.remote_meter_id or "")),
        )
        for key, meter in meters.items()
    }


def _judged_by(meter: Meter) -> str:
    references = sorted(meter.reference_voltages.items())
    nominal = float(meter.nominal_voltage or 0), float(meter.nominal_frequency or 0)
    return repr((nominal, references, meter.timezone, meter.group))


def _as_listed(meter: Meter | None) -> str:
    blank = vars(Meter(meter_id=""))
    given = {
        name: float(value) if isinstance(value, int) else value
        for name, value in (vars(meter) if meter else {}).items()
        if name not in SURVEYED_FIELDS and value != blank[name]
    }
    return repr(sorted(given.items()))
