"""Writing frames from the tasks that read them, one meter's consecutive time to a data file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce
from itertools import islice

import pyarrow as pa
from pyspark.sql import DataFrame

from pqspark import tables
from pqspark.analysis.results import from_json, to_json
from pqspark.engine.loading.contents import Repeats
from pqspark.engine.loading.parts import FILE_SAMPLES, PartKey, Wanted, file_samples, into_files
from pqspark.engine.loading.units import Item, Units, by_task
from pqspark.engine.runtime.job import Job
from pqspark.engine.runtime.session import configured
from pqspark.errors import StorageError
from pqspark.formats.counts import CountFinder
from pqspark.formats.stored_frames import encode
from pqspark.signal.recording import Recording
from pqspark.tables.archive import Frame
from pqspark.warehouse.hadoop import without_secrets

BATCH_FRAMES = 64
_ROUTED = tables.WAVEFORMS.schema.append(pa.field("task", pa.int64()))


def parquet_options(compress: bool) -> dict[str, str]:
    """Session settings for writing `waveforms`. As a writer's options, Delta drops them."""
    return {
        "spark.sql.parquet.compression.codec": "zstd",
        "parquet.compression.codec.zstd.level": "1" if compress else "3",
        # A window reads whole row groups, so they are kept to a minute or two.
        "parquet.block.size": str((4 if compress else 8) * 2**20),
        "parquet.page.size.row.check.min": "4",
        "parquet.page.size.row.check.max": "16",
        "parquet.enable.dictionary#samples": "false",
        "parquet.column.statistics.enabled#samples": "false",
        "parquet.column.statistics.enabled#remainders": "false",
        # With a writer for each day that it meets, a task need not sort its samples by day.
        "spark.sql.maxConcurrentOutputFileWriters": "8",
    }


def write_frames(job: Job, inputs: Sequence[Units], wanted: Sequence[Wanted]) -> None:
    """Add the wanted frames in one commit. Only a file with several meters is shuffled."""
    if not wanted:
        return
    compress = job.settings.storage.compress
    limit = file_samples(sum(each.part.samples for each in wanted), job.cores)
    by_unit = defaultdict(list)
    for each in sorted(wanted, key=lambda each: (each.part.key.meter_id, each.part.first_ns)):
        by_unit[each.unit].append(each)
    written = []
    for units in inputs:
        own = [parts for unit, parts in by_unit.items() if unit in units.sizes]
        if single := [parts for parts in own if _meter(parts[0]) == _meter(parts[-1])]:
            written.append(_in_place(units, single, limit, compress))
        if mixed := [parts for parts in own if _meter(parts[0]) != _meter(parts[-1])]:
            written.append(_shuffled(units, mixed, limit, compress))
    rolling = {"spark.sql.files.maxRecordsPerFile": str(_most_frames(by_unit.values()))}
    with configured(job.spark, parquet_options(compress) | rolling):
        job.store.append(tables.WAVEFORMS, reduce(DataFrame.union, written), ordered=True)


def _meter(wanted: Wanted) -> str:
    return wanted.part.key.meter_id


def _samples(wanted: Iterable[Wanted]) -> int:
    return sum(each.part.samples for each in wanted)


def _most_frames(units: Iterable[list[Wanted]]) -> int:
    """The rows after which a task starts another file, for units too large for one; else 0."""
    return min(
        (
            FILE_SAMPLES * sum(each.part.frames for each in parts) // _samples(parts)
            for parts in units
            if _samples(parts) > FILE_SAMPLES
        ),
        default=0,
    )


def _in_place(units: Units, single: list[list[Wanted]], limit: int, compress: bool) -> DataFrame:
    files = into_files(((_meter(parts[0]), _samples(parts), parts) for parts in single), limit)
    tasks = [{parts[0].unit: to_json(parts) for parts in file} for file in files]
    return units.apply(partial(_encode, compress), tasks, _ROUTED).drop("task")


def _shuffled(units: Units, mixed: list[list[Wanted]], limit: int, compress: bool) -> DataFrame:
    ordered = sorted((each for parts in mixed for each in parts), key=lambda each: each.part.key)
    files = into_files(((_meter(each), each.part.samples, each) for each in ordered), limit)
    for number, file in enumerate(files):
        for each in file:
            each.file = number
    tasks = units.balanced({parts[0].unit: to_json(parts) for parts in mixed})
    frames = units.apply(partial(_encode, compress), tasks, _ROUTED)
    return by_task(frames, len(files)).sortWithinPartitions("start_ns")


def _encode(
    compress: bool, unit: str, instruction: str, items: Iterator[Item]
) -> Iterator[pa.RecordBatch]:
    rows = _wanted_rows(unit, from_json(instruction, list[Wanted]), items, compress)
    while batch := list(islice(rows, BATCH_FRAMES)):
        yield pa.RecordBatch.from_pylist([vars(row) | {"task": n} for row, n in batch], _ROUTED)


def _wanted_rows(
    unit: str, wanted: list[Wanted], items: Iterator[Item], compress: bool
) -> Iterator[tuple[Frame, int]]:
    """A unit's new frames, each with the number of its data file."""
    by_key = {each.part.key: each for each in wanted}
    repeats, finder, count = Repeats(), CountFinder(), 0
    for each in wanted:
        for start_ns, checksum in each.skipped:
            repeats.is_new(_meter(each), start_ns, checksum)
    for frame in (one for item in items if isinstance(item, Recording) for one in item.frames()):
        own = by_key.get(PartKey.of(frame))
        # What a growing file has gained since its contents were read is left to the next run.
        if own is not None and own.part.first_ns <= frame.start_ns <= own.part.last_ns:
            row = encode(finder.with_counts(frame), compress)
            if repeats.is_new(row.meter_id, row.start_ns, row.checksum):
                count += 1
                yield row, own.file
    if count != sum(each.frames for each in wanted):
        raise StorageError(f"{without_secrets(unit)} changed while it was being read. Run again.")
