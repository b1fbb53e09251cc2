"""The meters of a run: those stored, those listed, and a survey of any that are new."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from pqspark import tables
from pqspark.analysis.results import from_json, to_json
from pqspark.analysis.survey import survey, surveyed_spans
from pqspark.engine.planning.ledger import SURVEYED_FIELDS
from pqspark.engine.reading.archive import Archive
from pqspark.engine.reading.pieces import PieceLoader, reject_for
from pqspark.engine.runtime.job import Job
from pqspark.errors import InputError
from pqspark.signal.readings import FIT_REACH
from pqspark.signal.stretch import assemble
from pqspark.tables.archive import Meter
from pqspark.tables.bookkeeping import Reject


class Fleet(NamedTuple):
    usable: dict[str, Meter]  # The source's meters that can be analysed.
    changed: list[Meter]  # The rows of `meters` that are new or different.
    known: dict[str, Meter]  # All of its rows.
    moved: int  # How many stored meters have a new site, feeder or group.


def resolve_meters(job: Job, listed: Mapping[str, Meter], source: Archive) -> Fleet:
    """Bring the stored meters up to date with the list and the source.

    New meters are surveyed without regard to the run's range, so that their values do not depend
    on which day is analysed first.
    """
    stored = {meter.meter_id: meter for meter in job.store.rows(tables.METERS)}
    meters = stored | {key: _updated(stored.get(key), meter) for key, meter in listed.items()}
    present = [meters.get(key, Meter(meter_id=key)) for key in source.meters]
    new = [meter for meter in present if meter.surveyed_from is None]
    doubtful = [meter for meter in present if meter.warning is not None]
    if new:
        meters |= _survey(job, new, source.whole([meter.meter_id for meter in new]))
    if doubtful:
        again = _survey(job, doubtful, source)
        meters |= {key: meter for key, meter in again.items() if meter.warning is None}
    usable = {
        key: meters[key]
        for key in source.meters
        if key in meters and meters[key].surveyed_from is not None
    }
    for meter in usable.values():
        if meter.warning is not None:
            job.warn(meter.warning)
    changed = [meter for key, meter in meters.items() if meter != stored.get(key)]
    moved = sum(_place(old) != _place(meters[key]) for key, old in stored.items())
    return Fleet(usable, changed, meters, moved)


def _place(meter: Meter) -> tuple[str | None, ...]:
    return meter.site, meter.feeder, meter.group


def _updated(stored: Meter | None, listed: Meter) -> Meter:
    """What is listed, with what the survey found unless the nominal values have changed."""
    fresh = replace(listed, surveyed_from=None)
    if stored is None:
        return fresh
    for name in ("nominal_voltage", "nominal_frequency"):
        if getattr(listed, name) not in (None, getattr(stored, name)):
            return fresh
    complete = None not in (listed.nominal_voltage, listed.nominal_frequency)
    if complete and stored.inferred:
        return fresh
    return replace(listed, **{name: getattr(stored, name) for name in SURVEYED_FIELDS})


def _survey(job: Job, meters: list[Meter], archive: Archive) -> dict[str, Meter]:
    by_id, reader = {meter.meter_id: meter for meter in meters}, archive.reader
    extents = {key: archive.meters[key] for key in by_id}
    spans = {
        key: [span.widen(FIT_REACH, FIT_REACH) for span in surveyed_spans(*extent)]
        for key, extent in extents.items()
    }

    def look(pieces: pd.DataFrame) -> pd.DataFrame:
        meter_id = pieces.meter_id.iloc[0]
        loader = PieceLoader(reader, meter_id, pieces)
        found: list[tuple[str | None, str | None]] = []
        try:
            meter = survey(
                by_id[meter_id], lambda span: assemble(loader.load(span)), *extents[meter_id]
            )
            found.append((to_json(meter), None))
        except InputError as error:
            loader.rejects = loader.rejects or [reject_for(error, reader.name, meter_id)]
        found += [(None, to_json(reject)) for reject in loader.rejects]
        return pd.DataFrame(found, columns=["meter", "reject"])

    with job.stage("survey", "Surveying meters"), job.batch():
        pieces = archive.near(spans).gather(lambda pieces: pieces)
        grouped = pieces.repartition(min(len(meters), 4 * job.cores), "meter_id").groupBy(
            "meter_id"
        )
        rows = grouped.applyInPandas(look, "meter string, reject string").collect()
    job.reject(from_json(row.reject, Reject) for row in rows if row.reject)
    return {
        meter.meter_id: meter
        for row in rows
        if row.meter
        for meter in [from_json(row.meter, Meter)]
    }
