"""What the user named, sorted into recorders' files and tables, and opened as units."""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pqspark.engine.loading.fetching import fetch, list_with_spark
from pqspark.engine.loading.units import Item, Rows, Units
from pqspark.engine.planning.windows import Grid, plan_windows, size_up
from pqspark.engine.reading.listing import (
    PARQUET_SUFFIXES,
    TableSource,
    is_delta,
    names_table,
)
from pqspark.engine.reading.pieces import PieceLoader, reject_for
from pqspark.engine.reading.reach import on_executor, reaches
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
from pqspark.warehouse import jvm
from pqspark.warehouse.hadoop import literal, without_secrets
from pqspark.warehouse.places import Folder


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
    paths: dict[str, TableSource] = {}
    for source in sources:
        if (
            isinstance(source, DataFrame)
            or names_table(job, source)
            or is_delta(job, uri := jvm.qualified(job.spark, source))
        ):
            found.tables.append(source)
        else:
            paths[uri] = source
    reached = [uri for uri in paths if reaches(job, storage, uri)]
    listed = on_executor(job.spark, lambda: {uri: storage.files(uri) for uri in reached})
    own = f"{job.store.place.uri}/" if isinstance(job.store.place, Folder) else ()
    for uri, source in paths.items():
        files = listed[uri] if uri in listed else list_with_spark(job.spark, uri)
        files = [file for file in files if not file.uri.startswith(own)]
        if uri in listed:
            logs = (file.uri for file in files if "/_delta_log/" in file.uri)
            deltas = tuple({log.split("/_delta_log/")[0] + "/" for log in logs})
        else:
            deltas = _hidden_deltas(job, files)
            if files and not deltas and all(map(_is_of_table, files)):
                found.tables.append(source)
                continue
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
    lone = (file for file in find_recordings(sorted(others))[0] if not file.companions)
    sought = [file.path for file in lone if file.path not in in_folders]
    others |= {each.uri: each for each in _partners(job, storage, sought)}
    recordings, found.passed_over = find_recordings(sorted(others))
    found.listed = {
        file.path: [others[path] for path in (file.path, *file.companions)] for file in recordings
    }
    return found


def _is_of_table(file: File) -> bool:
    """Hive names its files 000000_0 and the like."""
    return file.uri.lower().endswith(PARQUET_SUFFIXES) or bool(re.search(r"/\d+_\d+$", file.uri))


def _hidden_deltas(job: Job, files: list[File]) -> tuple[str, ...]:
    """The Delta tables among files that Spark has listed, and so without their logs."""
    parquet = (file.uri for file in files if file.uri.lower().endswith(PARQUET_SUFFIXES))
    folders = {re.sub(r"(/[^/]*=[^/]*)*/[^/]*$", "", uri) for uri in parquet}
    return tuple(f"{folder}/" for folder in folders if is_delta(job, folder))


def _partners(job: Job, storage: Storage, paths: list[str]) -> list[File]:
    """The other file of each pair of which one was named: a change in either is new input."""
    paths = [path for path in paths if partners(path)]
    near = {path for path in paths if reaches(job, storage, path)}
    found = _first_of(partial(_fetchable, job.spark), [path for path in paths if path not in near])
    if near:
        found += on_executor(job.spark, partial(_first_of, partial(_exactly, storage), near))
    return found


def _first_of(find: Callable[[str], list[File]], paths: Iterable[str]) -> list[File]:
    found = []
    for path in paths:
        for name in partners(path):
            with suppress(InputError):
                found += find(name)
                break
    return found


def _fetchable(spark: SparkSession, uri: str) -> list[File]:
    return list_with_spark(spark, literal(uri))


def _exactly(storage: Storage, uri: str) -> list[File]:
    return [file for file in storage.files(uri) if file.uri == uri]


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
        if distant := {uri for _, uri in files if not reaches(job, storage, uri)}:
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
