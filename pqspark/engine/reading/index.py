"""The pieces in a source's files. Those of a large archive are kept, to be found only once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark import __version__
from pqspark.engine.reading.pieces import PIECE_SCHEMA, ParquetReader, to_batch
from pqspark.engine.reading.storage import File
from pqspark.engine.runtime.job import Job
from pqspark.tables.ids import content_id
from pqspark.tables.table import Table
from pqspark.times import ALL_TIME, Span
from pqspark.warehouse.frames import spark_schema

# Fewer pieces than this are found again in less time than a Delta commit takes.
_WORTH_KEEPING = 1000
_FILES_PER_TASK = 1000
_FILE_SCHEMA = pa.schema({"uri": pa.string(), "size": pa.int64(), "modified_ns": pa.int64()})


@dataclass
class _IndexedPiece:
    """Where some samples are in the files last analysed. A cache: it may be deleted."""

    file_key: Annotated[str, "A digest of the file's name, size and time, and of how it is read."]
    row_group: Annotated[int, "The row group that holds the samples."]
    meter_id: Annotated[str, "The meter."]
    first_time: Annotated[int, "The first sample, in microseconds since the epoch."]
    last_time: Annotated[int, "The last sample, likewise."]
    samples: Annotated[int, "How many there are."]
    digest: Annotated[int, "Changes when they do."]
    rereads: Annotated[int, "How many would be read again, for other windows."]


FILE_INDEX = Table("file_index", _IndexedPiece)


def index_files(job: Job, files: Sequence[File], reader: ParquetReader, period: Span) -> DataFrame:
    """Open each file on an executor, for its pieces in or near `period`."""
    window = job.settings.window_length

    def index(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for row in (row for batch in batches for row in batch.to_pylist()):
            pieces = reader.index(File(**row), period, window)
            yield to_batch(each._replace(path=row["uri"]) for each in pieces)

    listed = pa.Table.from_pylist([each._asdict() for each in files], _FILE_SCHEMA)
    cores = job.spark.sparkContext.defaultParallelism
    tasks = max(min(len(files), cores), len(files) // _FILES_PER_TASK, 1)
    spread = job.spark.createDataFrame(listed).repartition(tasks)
    return spread.mapInArrow(index, spark_schema(PIECE_SCHEMA))


class KeptIndex:
    """A whole archive's pieces, without opening the files that an earlier run has indexed."""

    def __init__(self, job: Job, files: Sequence[File], reader: ParquetReader) -> None:
        how = (__version__, reader.name, reader.options.model_dump_json())
        self._job, self._reader = job, reader
        self._files = {content_id(*how, job.settings.window_length, *file): file for file in files}
        self._known: dict[str, int] = {}  # The number of pieces in each file.
        if job.store.has(FILE_INDEX):
            # At one version, since another run may replace the table meanwhile.
            self._stored = job.store.read(FILE_INDEX, job.store.commits(FILE_INDEX))
            counts = self._stored.groupBy("file_key").count().collect()
            self._known = {key: count for key, count in counts if key in self._files}

    def pieces(self) -> DataFrame:
        new = [file for key, file in self._files.items() if key not in self._known]
        found = index_files(self._job, new, self._reader, ALL_TIME)
        if not self._known:
            return found
        return found.unionByName(self._stored.join(self._paths, "file_key").drop("file_key"), True)

    def update(self, pieces: DataFrame, count: int) -> None:
        """Keep the archive's pieces, but not those of a file with a flaw, which is tried again."""
        if count - sum(self._known.values()) >= _WORTH_KEEPING:
            flawed = pieces.where(F.col("reject").isNotNull()).select("path")
            sound = pieces.join(self._paths.join(flawed, "path", "left_anti"), "path")
            self._job.store.replace(FILE_INDEX, sound)

    @cached_property
    def _paths(self) -> DataFrame:
        paths = [file.uri for file in self._files.values()]
        return self._job.spark.createDataFrame(
            pa.table({"file_key": list(self._files), "path": paths})
        )
