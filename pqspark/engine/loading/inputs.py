"""What the user named, sorted into recorders' files and tables, and opened as units."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark.engine.loading.fetching import fetch, list_with_spark, literal
from pqspark.engine.loading.units import Item, Rows, Units
from pqspark.engine.planning.windows import Grid, plan_windows, size_up
from pqspark.engine.reading.listing import (
    PARQUET_SUFFIXES,
    TableSource,
    is_catalog_table,
    is_delta,
)
from pqspark.engine.reading.pieces import PieceLoader, reject_for
from pqspark.engine.reading.sources import open_source
from pqspark.engine.reading.storage import File, Storage, is_hidden
from pqspark.engine.runtime.job import Job
from pqspark.errors import InputError
from pqspark.formats.files import (
    Device,
    Note,
    Opener,
    RecordingFile,
    find_recordings,
    partners,
    read_file,
)
from pqspark.tables.bookkeeping import Reject
from pqspark.times import ALL_TIME
from pqspark.warehouse.hadoop import to_uri, without_secrets
from pqspark.warehouse.jvm import HadoopPath


@dataclass
class Found:
    """The input by kind. `listed` has each recording's own file first, then its companions."""

    tables: list[TableSource | list[File]] = field(default_factory=list)
    listed: dict[str, list[File]] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)


def sort_out(job: Job, sources: Iterable[TableSource]) -> Found:
    found, storage = Found(), Storage.of(job.spark)
    others: dict[str, File] = {}
    in_folders: set[str] = set()  # Their partners were listed with them, if they have any.
    for source in sources:
        if isinstance(source, DataFrame):
            found.tables.append(source)
            continue
        uri = to_uri(source)
        named = not HadoopPath(job.spark, uri).exists() and is_catalog_table(job, str(source))
        if named or is_delta(job, uri):
            found.tables.append(source)
            continue
        files = storage.files(uri) if storage.reaches(uri) else list_with_spark(job.spark, uri)
        files = [file for file in files if not file.uri.startswith(job.store.uri + "/")]
        if not storage.reaches(uri) and any(_is_of_table(file) for file in files):
            found.tables.append(source)  # Spark's scan takes a folder whole, or not at all.
            continue
        logs = (file.uri for file in files if "/_delta_log/" in file.uri)
        deltas = tuple({log.split("/_delta_log/")[0] + "/" for log in logs})
        found.tables += [folder.rstrip("/") for folder in sorted(deltas)]
        files = [
            file
            for file in files
            if not is_hidden(file.uri, uri) and not file.uri.startswith(deltas)
        ]
        parquet = [file for file in files if file.uri.lower().endswith(PARQUET_SUFFIXES)]
        if parquet:  # A folder of nothing else is a table, and may name its meter.
            found.tables.append(uri if len(parquet) == len(files) and not deltas else parquet)
        others |= {file.uri: file for file in set(files) - set(parquet)}
        in_folders |= {file.uri for file in files if file.uri.startswith(uri + "/")}
    for file in find_recordings(sorted(others))[0]:
        if not file.companions and file.path not in in_folders:
            others |= {each.uri: each for each in _partner(job, storage, file.path)}
    recordings, found.passed_over = find_recordings(sorted(others))
    found.listed = {
        file.path: [others[path] for path in (file.path, *file.companions)] for file in recordings
    }
    return found


def _is_of_table(file: File) -> bool:
    """Hive names its files 000000_0 and the like."""
    return file.uri.lower().endswith(PARQUET_SUFFIXES) or bool(re.search(r"/\d+_\d+$", file.uri))


def _partner(job: Job, storage: Storage, path: str) -> list[File]:
    """The other file of a pair of which only one was named: a change in either is new input."""
    for name in partners(path):
        with suppress(InputError):
            if not storage.reaches(name):
                return list_with_spark(job.spark, literal(name))
            return [file for file in storage.files(name) if file.uri == name]
    return []


def file_units(job: Job, listed: Mapping[str, list[File]], meters: Mapping[Device, str]) -> Units:
    """A unit for each recording, named by its path."""
    storage, options = Storage.of(job.spark), job.settings.source

    def read(rows: Rows) -> Iterator[Item]:
        file, opener = recording_in(rows, storage)
        name = without_secrets(file.path)
        try:
            for item in read_file(file, opener, options, meters=meters, status=True):
                if isinstance(item, Note) and item.kind == "reject":
                    yield Reject(source=name, meter_id=item.meter_id, reason=item.text)
                else:
                    yield item
        except (InputError, OSError) as error:  # A store's failure is neither, and ends the task.
            yield reject_for(error, name)

    def rows_of(units: Sequence[str]) -> DataFrame:
        files = [(unit, file.uri) for unit in units for file in listed[unit]]
        rows = job.spark.createDataFrame(
            pa.table(list(zip(*files, strict=True)), names=["unit", "path"])
        )
        stores = {uri.split(":/")[0] if ":/" in uri else "": uri for _, uri in files}
        unreached = tuple(
            f"{scheme}:/" for scheme, uri in stores.items() if not storage.reaches(uri)
        )
        if distant := {uri for _, uri in files if uri.startswith(unreached)}:
            return rows.join(fetch(job.spark, distant), "path", "left")
        return rows

    sizes = {path: sum(each.size for each in own) for path, own in listed.items()}
    return Units(sizes, rows_of, read, job.cores)


def recording_in(rows: Rows, storage: Storage) -> tuple[RecordingFile, Opener]:
    """A unit's recording, and what opens its files. Any other has been sought in vain."""
    unit, fetched = rows[0]["unit"], {row["path"]: row.get("content") for row in rows}

    def open_own(path: str) -> BinaryIO:
        if path not in fetched:
            raise FileNotFoundError(path)
        content = fetched[path]
        return storage.open(path) if content is None else io.BytesIO(content)

    return RecordingFile(unit, tuple(fetched.keys() - {unit})), open_own


def table_units(job: Job, table: TableSource | list[File], number: int) -> Units:
    """A unit for each meter's window. `number` tells the table from the others of a run."""
    earlier = set(job.rejects)
    source, grid = open_source(job, table, ALL_TIME), Grid(job.settings.window_length)
    plan, reader = job.keep(plan_windows(source.pieces, grid, ALL_TIME)), source.reader
    size_up(job, plan)
    if flawed := {each.source for key, each in job.rejects.items() if key not in earlier}:
        paths = source.pieces.select("path").distinct().collect()
        usable = {without_secrets(row.path or reader.name) for row in paths}
        job.weigh(len(flawed - usable), len(flawed | usable), "Parquet files")
    plan = plan.withColumn("unit", F.concat_ws(" ", F.lit(number), "window", "meter_id"))
    windows = plan.select("meter_id", "window", "unit", "samples").collect()
    sizes = {row.unit: row.samples for row in sorted(windows)}

    def assign(pieces: DataFrame) -> DataFrame:
        numbers = grid.numbers(F.col("first_time"), F.col("last_time"))
        names = F.broadcast(plan.select("meter_id", "window", "unit"))
        return pieces.withColumn("window", numbers).join(names, ["meter_id", "window"])

    def read(rows: Rows) -> Iterator[Item]:
        meter_id, core = rows[0]["meter_id"], grid.core(rows[0]["window"])
        loader = PieceLoader(reader, meter_id, pd.DataFrame(rows))
        try:
            frames = [each for each in loader.load(core) if core.holds(each.start_ns // 1000)]
            yield from sorted(frames, key=lambda each: each.start_ns)
        except InputError as error:
            yield reject_for(error, reader.name, meter_id)
        yield from loader.rejects

    return Units(sizes, lambda _: source.gather(assign), read, job.cores)
