"""Which frames `waveforms` lacks. Whole parts are compared, and frames only where parts overlap."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce

import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.analysis.results import from_json, to_json
from pqspark.engine.loading.contents import Contents
from pqspark.engine.loading.parts import HOUR_NS, Part, PartKey, Wanted, overlapping, without_copies
from pqspark.engine.loading.units import Item, Units
from pqspark.engine.runtime.job import Job
from pqspark.signal.recording import Recording
from pqspark.times import to_date
from pqspark.warehouse.frames import floor_divide

_PLACE = ["meter_id", "start_ns", "sample_count", "channels"]
_OFFERS = pa.schema(
    [("number", pa.int64()), *map(tables.WAVEFORMS.schema.field, ["checksum", *_PLACE])]
)
_FIRST_FORMAT = -2
_NUMBERED_KEYS = list[tuple[int, PartKey]]
_MOST_NAMED_METERS = 100  # Up to this many are named in the filter, so that Delta skips files.


def find_new(job: Job, inputs: Sequence[Units], contents: Mapping[str, Contents]) -> list[Wanted]:
    """The parts to write, so that `waveforms` has each of the units' frames once."""
    offered = without_copies(
        Wanted(unit, part) for unit in sorted(contents) for part in contents[unit].parts
    )
    held = _held_within(job, [each.part for each in offered])
    missing = {
        number: each
        for number, each in enumerate(offered)
        if held.get(number) != (each.part.frames, each.part.digest)
    }
    rivals = overlapping([each.part for each in missing.values()])
    contested = {
        number: each
        for index, (number, each) in enumerate(missing.items())
        if number in held or index in rivals
    }
    skipped = _not_new(job, inputs, contested) if contested else {}
    for number, frames in skipped.items():
        missing[number].skipped = frames
    return [
        each for number, each in missing.items() if number in skipped or number not in contested
    ]


def _stored_near(job: Job, parts: Sequence[Part]) -> DataFrame:
    meters = sorted({part.key.meter_id for part in parts})
    near = F.col("date").isin(sorted({to_date(part.first_ns // 1000) for part in parts}))
    near &= F.col("start_ns").between(
        min(part.first_ns for part in parts), max(part.last_ns for part in parts)
    )
    if len(meters) <= _MOST_NAMED_METERS:
        near &= F.col("meter_id").isin(meters)
    return job.store.read(tables.WAVEFORMS).where(near)


def _held_within(job: Job, parts: Sequence[Part]) -> dict[int, tuple[int, int]]:
    """For each part's index, the number and the digest of the stored frames in its place."""
    if not job.store.has(tables.WAVEFORMS):
        return {}
    places = pa.Table.from_pylist(
        [
            {"number": number, **part.key._asdict(), "first": part.first_ns, "last": part.last_ns}
            for number, part in enumerate(parts)
        ]
    )
    stored = _stored_near(job, parts).select(
        "meter_id",
        "start_ns",
        "checksum",
        floor_divide(F.col("start_ns"), HOUR_NS).alias("hour"),
        F.array_join("channels", ",").alias("channels"),
    )
    met = stored.join(F.broadcast(job.spark.createDataFrame(places)), list(PartKey._fields))
    within = met.where(F.col("start_ns").between(F.col("first"), F.col("last")))
    totals = within.groupBy("number").agg(F.count("*"), F.sum("checksum")).collect()
    return {number: (count, digest) for number, count, digest in totals}


def _not_new(
    job: Job, inputs: Sequence[Units], contested: Mapping[int, Wanted]
) -> dict[int, list[tuple[int, int]]]:
    """For each part that has a new frame, those that are stored or that an earlier part brings."""
    asked: dict[str, _NUMBERED_KEYS] = defaultdict(list)
    for number, each in contested.items():
        asked[each.unit].append((number, each.part.key))
    listings = [
        units.apply(_list_frames, units.balanced(own), _OFFERS)
        for units in inputs
        if (own := {unit: to_json(keys) for unit, keys in asked.items() if unit in units.sizes})
    ]
    offers = reduce(DataFrame.union, listings)
    stored = _stored_near(job, [each.part for each in contested.values()])
    # The table bids too, with numbers lower than any part's.
    holder = F.when(F.col("remainders").isNull(), _FIRST_FORMAT).otherwise(-1).alias("number")
    bids = offers.union(stored.select(holder, "checksum", *_PLACE))
    first = F.min("number").over(Window.partitionBy(*_PLACE, "checksum")) == F.col("number")
    # The first format's readers corrected less, so the same recording may now have other values.
    older = F.min("number").over(Window.partitionBy(*_PLACE)) == _FIRST_FORMAT
    judged = bids.withColumns({"new": first & ~older, "reread": first & older}).where("number >= 0")
    outcomes = judged.groupBy("number").agg(
        F.max("new").alias("any_new"),
        F.count_if("reread").alias("reread"),
        F.collect_set(F.when(~F.col("new"), F.struct("start_ns", "checksum"))).alias("lost"),
    )
    rows = outcomes.select(
        "number", "any_new", "reread", F.when(F.col("any_new"), F.col("lost")).alias("lost")
    ).collect()
    if reread := sum(row.reread for row in rows):
        job.warn(
            f"{reread:,} frame(s) were not added, since an earlier release stored other values for "
            "the same times and channels. To replace those, delete their rows and ingest again."
        )
    return {row.number: [tuple(each) for each in row.lost] for row in rows if row.any_new}


def _list_frames(_: str, instruction: str, items: Iterator[Item]) -> Iterator[pa.RecordBatch]:
    numbers = {key: number for number, key in from_json(instruction, _NUMBERED_KEYS)}
    for recording in (item for item in items if isinstance(item, Recording)):
        rows = [
            (numbers[key], frame.checksum(), key.meter_id, frame.start_ns, len(frame), names)
            for frame in recording.frames()
            if (key := PartKey.of(frame)) in numbers
            for names in [key.channels.split(",")]
        ]
        if rows:
            yield pa.record_batch(list(map(list, zip(*rows, strict=True))), schema=_OFFERS)
