"""What a source holds for each meter and day, and its pieces for any part of that."""

import logging
import posixpath
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Protocol
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pqspark import __version__
from pqspark.engine.reading.listing import Listing, TableSource, locate
from pqspark.engine.reading.pieces import DAMAGED, PIECE_SCHEMA, ParquetReader, located, to_batch
from pqspark.engine.reading.sources import (
    PIECES,
    MeterExtent,
    Source,
    batch_settings,
    layout_of,
    point_at,
    reader_for,
    scan,
    take_stock,
)
from pqspark.engine.reading.storage import File
from pqspark.engine.runtime.job import Job
from pqspark.engine.runtime.session import configured
from pqspark.formats.layouts import Layout
from pqspark.tables.ids import content_id
from pqspark.tables.table import Table
from pqspark.times import ALL_TIME, DAY, SECOND, Span, SpanSet
from pqspark.warehouse.frames import conform, floor_divide, identifier
from pqspark.warehouse.meter_days import days_in

#: A day's digest is a sum, modulo this.
DIGESTS = 2**32

_FILES_PER_COMMIT = 50_000
_PATH = "_pqspark_path"

log = logging.getLogger(__name__)


class Pointer(NamedTuple):
    row_group: int
    first_time: int
    last_time: int
    samples: int
    digest: int


@dataclass
class IndexedDay:
    """What one file holds of one meter's day. A cache: it may be deleted between runs."""

    source: Annotated[str, "A digest of the source's name."]
    file_key: Annotated[int | None, "A digest of its name, size, time and how it is read."]
    path: Annotated[str, "The file."]
    meter_id: Annotated[str | None, "The meter; null for a reject, or a file with no samples."]
    day: Annotated[int | None, "The UTC day, counted from the epoch."]
    first_time: Annotated[int, "The first sample, in microseconds since the epoch."]
    last_time: Annotated[int, "The last sample, likewise."]
    samples: Annotated[int, "How many there are."]
    digest: Annotated[int, "Changes when they do."]
    rereads: Annotated[int, "How many would be read again, for other windows."]
    reject: Annotated[str | None, "What could not be read, and why."]
    pointers: Annotated[list[Pointer], "Where the samples are, for the direct path."]


SOURCE_INDEX = Table("source_index", IndexedDay)


class Archive(Protocol):
    reader: ParquetReader
    meters: dict[str, MeterExtent]

    @property
    def days(self) -> DataFrame:
        """`meter_id, day, samples, digest` for each meter's day that has samples."""

    def near(self, spans: Mapping[str, list[Span]]) -> Source:
        """The pieces that touch each meter's spans, and perhaps more."""

    def whole(self, meter_ids: Collection[str]) -> "Archive":
        """All time of some meters, at least."""

    def remember(self) -> None:
        """Spare later runs the reading that has been done."""

    def prune(self) -> None:
        """Forget the files that are gone, if they are the greater part."""


def open_archive(
    job: Job, source: TableSource, period: Span, only: Collection[str] | None
) -> Archive:
    """Learn what a source holds of `only` some meters or of all, at least in `period`."""
    reader = reader_for(job, source)
    found = locate(job, source, reader.storage)
    if isinstance(found, Listing):
        return _Indexed(job, found, reader, only)
    if period == ALL_TIME:
        log.info(
            "%s has no files to follow, so all of it is read to find what is new.", reader.name
        )
    return _Scanned(job, found, reader, period, only)


class _Scanned:
    """Rows whose changes cannot be known without reading them all."""

    def __init__(
        self,
        job: Job,
        table: DataFrame,
        reader: ParquetReader,
        period: Span,
        only: Collection[str] | None,
    ) -> None:
        self._job, self._table, self.reader, self._period = job, table, reader, period
        self._source = scan(job, table, reader, [period], only)
        self.meters = self._source.meters

    @property
    def days(self) -> DataFrame:
        return _by_day(self._source.pieces.withColumn("day", _days_of_piece()))

    def near(self, spans: Mapping[str, list[Span]]) -> Source:
        return replace(self._source, pieces=_within(self._source.pieces, spans))

    def whole(self, meter_ids: Collection[str]) -> Archive:
        if self._period == ALL_TIME:
            return self
        return _Scanned(self._job, self._table, self.reader, ALL_TIME, meter_ids)

    def remember(self) -> None:
        """There is nothing by which to know the rows again."""

    def prune(self) -> None:
        """Nothing is remembered."""


class _Indexed:
    """Files, each of which is opened once to learn what it holds."""

    def __init__(
        self, job: Job, listing: Listing, reader: ParquetReader, only: Collection[str] | None
    ) -> None:
        self._job, self._listing, self.reader = job, listing, reader
        self._name = content_id(reader.name)
        self._files = job.settle(keyed_files(job, listing, reader))
        self._known = self._stored()  # Of files past and present.
        self._unsaved: DataFrame | None = None
        self._unkept: list[DataFrame] = []
        self._unreadable: DataFrame | None = None

        new, gone, listed = self._compare()
        self._stale = gone > listed
        self._learn(new)
        self._take_stock(only)
        if job.rejects:
            self._unreadable = job.settle(_unreadable(self._rows().drop("pointers")))
            self._take_stock(only)

    @property
    def days(self) -> DataFrame:
        return _by_day(self._totals.where(F.col("meter_id").isNotNull()))

    def near(self, spans: Mapping[str, list[Span]]) -> Source:
        merged = SpanSet(span for own in spans.values() for span in own).spans
        days = sorted({day for span in merged for day in days_in(span.widen(SECOND, 0))})
        rows = _within(self._rows().where(F.col("day").isin(days)), spans)
        if self._listing.direct:
            pieces = _within(rows.select("meter_id", "path", F.inline("pointers")), spans)
            absent = {name: F.lit(None) for name in ("rereads", "payload", "reject")}
            pieces = self._job.keep(pieces.distinct().withColumns(absent).to(PIECES))
            return Source(pieces, self.reader, self.meters, self._scattered)
        if self._listing.deletes:
            table = self._listing.table()
        elif uris := sorted(row.path for row in rows.select("path").distinct().collect()):
            table = self._listing.read(uris)
        else:
            none = self._job.spark.createDataFrame(PIECE_SCHEMA.empty_table(), PIECES)
            return Source(none, self.reader, {}, scattered=False)
        source = scan(self._job, table, self.reader, merged, spans.keys())
        return replace(source, pieces=_within(source.pieces, spans))

    def whole(self, meter_ids: Collection[str]) -> Archive:
        return self

    def remember(self) -> None:
        if self._unsaved is not None:
            self._job.store.append(SOURCE_INDEX, self._unsaved)
            self._known, self._unsaved = self._stored(), None
            for rows in self._unkept:
                self._known = self._known.unionByName(rows)

    def prune(self) -> None:
        if self._stale:
            rows = self._stored().join(self._rows(), "file_key", "left_semi")
            names = self._stored().where("file_key IS NULL")
            rows = rows.unionByName(names).repartitionByRange("day").sortWithinPartitions("day")
            self._job.store.replace(SOURCE_INDEX, rows, f"source = '{self._name}'")

    def _stored(self) -> DataFrame:
        return self._job.store.snapshot(SOURCE_INDEX).where(F.col("source") == self._name)

    def _rows(self) -> DataFrame:
        """The rows of the present files.

        One that can no longer be read keeps its earlier rows, so that its loss is no change.
        """
        rows = self._known.join(self._files, "file_key", "left_semi")
        if self._unreadable is None:
            return rows
        earlier = self._known.where(F.col("meter_id").isNotNull())
        return rows.unionByName(earlier.join(self._unreadable, "path", "left_semi"))

    def _compare(self) -> tuple[int, int, int]:
        """How many files are new to the index, gone from the source, and in the source."""
        sides = (
            frame.select("file_key", F.lit(side).alias("side"))
            for side, frame in enumerate((self._files, self._known))
        )
        files = next(sides).union(next(sides)).groupBy("file_key")
        both = files.agg(F.min("side").alias("least"), F.max("side").alias("most"))
        counts = both.selectExpr("count_if(most = 0)", "count_if(least = 1)", "count_if(least = 0)")
        new, gone, listed = counts.collect()[0]
        return new, gone, listed

    def _learn(self, count: int) -> None:
        """Open the new files. A few wait for `remember`; many are committed as they are done."""
        job, commits = self._job, -(-count // _FILES_PER_COMMIT)
        new = self._files.join(self._known, "file_key", "left_anti")
        for number in range(commits):
            if number:
                job.begin()
                self.remember()
            files = job.keep(new.where(F.pmod("file_key", F.lit(commits)) == number))
            rows = self._index(files, count // commits)
            self._known, self._unsaved = self._known.unionByName(rows), rows
            if not rows.where("reject IS NOT NULL").isEmpty():
                self._set_aside(rows, count // commits)

    def _set_aside(self, rows: DataFrame, count: int) -> None:
        """Weigh the rejects among some new files, and leave out of the index those to try again.

        A damaged file may be restored with no sign of it, so only its name is kept. But too many
        rejects are not even named, and so fail each run until they are mended.
        """
        named = self._known.where("file_key IS NULL").select("path")
        unreadable = _unreadable(rows)
        again = rows.where(F.col("reject").contains(DAMAGED)).select("path").distinct()
        repeats, rejected = again.intersect(named).count(), unreadable.subtract(named).count()
        names = again.subtract(named).withColumn("source", F.lit(self._name))
        if self._job.weigh(rejected, count - repeats, "new files"):
            again, names = again.union(unreadable), names.limit(0)
        self._unsaved = rows.join(again, "path", "left_anti").unionByName(names, True)
        self._unkept.append(rows.join(again, "path", "left_semi"))

    def _index(self, files: DataFrame, count: int) -> DataFrame:
        settings: dict[str, str] = {}
        if self._listing.direct:
            pieces = point_at(self._job, files, count, self.reader, ALL_TIME)
        else:
            listed = [File(*row) for row in files.select(*File._fields).collect()]
            table = self._listing.read([each.uri for each in listed])
            layout = layout_of(table, self.reader)
            pieces = _locate_by_scan(table, layout, listed, self.reader.name)
            settings = batch_settings(layout)
        pointers = F.collect_list(F.when(F.lit(self._listing.direct), F.struct(*Pointer._fields)))
        days = (
            pieces.withColumn("day", _days_of_piece())
            .groupBy("path", "meter_id", "day", "reject")
            .agg(
                F.min("first_time").alias("first_time"),
                F.max("last_time").alias("last_time"),
                *(F.sum(name).alias(name) for name in ("samples", "digest", "rereads")),
                pointers.alias("pointers"),
            )
        )
        named = files.select(
            "file_key", F.col("uri").alias("path"), F.lit(self._name).alias("source")
        )
        rows = conform(named.join(days, "path", "left"), SOURCE_INDEX)
        with configured(self._job.spark, settings):
            rows = self._job.settle(rows.repartition(1).sortWithinPartitions("day"))
            if settings:
                rows.count()  # It is read now, under these settings.
        return rows

    def _take_stock(self, only: Collection[str] | None) -> None:
        rows = self._rows().drop("source", "file_key", "path", "pointers")
        if only is not None:
            rows = rows.where(F.col("meter_id").isin(list(only)) | F.col("meter_id").isNull())
        self._totals = self._job.settle(rows)
        self.meters, self._scattered, _ = take_stock(self._job, self._totals)


def keyed_files(job: Job, listing: Listing, reader: ParquetReader) -> DataFrame:
    options, window = reader.options.model_dump_json(), job.settings.window_length
    how = F.lit(content_id(__version__, options, window, listing.direct))
    return listing.files.withColumn("file_key", F.xxhash64(how, *File._fields))


def _locate_by_scan(table: DataFrame, layout: Layout, files: list[File], name: str) -> DataFrame:
    """Pieces that say which file holds what, from as few columns as show it."""
    by_path = {_bare_path(file.uri): file for file in files}

    def find(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for path in pc.unique(batch[_PATH]).to_pylist():
                rows = pa.Table.from_batches([batch.filter(pc.equal(batch[_PATH], path))])
                file = by_path[_bare_path(unquote(path))]
                yield to_batch(located(layout, rows.drop_columns(_PATH), file, name))

    path = F.col("_metadata.file_path").alias(_PATH)
    return table.select(*map(identifier, layout.index_columns), path).mapInArrow(find, PIECES)


def _bare_path(uri: str) -> str:
    return posixpath.normpath("/" + re.sub(r"^[\w+.-]+:(//[^/]*)?", "", uri).lstrip("/"))


def _unreadable(rows: DataFrame) -> DataFrame:
    """The paths of files that gave rejects alone."""
    files = rows.groupBy("path").agg(
        F.count("reject").alias("bad"), F.count("meter_id").alias("good")
    )
    return files.where("bad > 0 AND good = 0").select("path")


def _days_of_piece() -> Column:
    """A frame across midnight belongs to the day of its start, as it does in `waveforms`."""
    first = floor_divide(F.col("first_time"), DAY)
    last = F.greatest(first, floor_divide(F.col("last_time") - SECOND, DAY))
    return F.explode_outer(F.when(F.col("meter_id").isNotNull(), F.sequence(first, last)))


def _by_day(rows: DataFrame) -> DataFrame:
    digest = F.pmod(F.sum("digest"), F.lit(DIGESTS)).alias("digest")
    return rows.groupBy("meter_id", "day").agg(F.sum("samples").alias("samples"), digest)


def _within(rows: DataFrame, spans: Mapping[str, list[Span]]) -> DataFrame:
    listed = [(meter_id, *span) for meter_id, own in spans.items() for span in own]
    names = ["wanted", "since", "until"]
    wanted = rows.sparkSession.createDataFrame(
        pa.table(list(map(list, zip(*listed, strict=True))), names)
    )
    touches = F.expr("meter_id = wanted AND first_time < until AND last_time >= since")
    return rows.join(F.broadcast(wanted), touches, "left_semi")
