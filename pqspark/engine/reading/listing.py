"""A table's files, found on the executors so that the driver need not hold their names."""

import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from urllib.parse import unquote

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from pqspark import tables
from pqspark.engine.reading.reach import on_executor, opening, reaches
from pqspark.engine.reading.storage import File, Storage, is_hidden, partition_of
from pqspark.engine.runtime.job import Job
from pqspark.errors import InputError
from pqspark.warehouse import jvm
from pqspark.warehouse.frames import identifier, spark_schema
from pqspark.warehouse.hadoop import Location, literal, without_secrets
from pqspark.warehouse.places import Schema

#: What callers may pass as `source`: a path or URI, a catalog table's name, or a DataFrame.
TableSource = Location | DataFrame

PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")

_IS_DATA = r"uri RLIKE '(?i)([.](parquet|parq|pq)|/[^./]*)$'"  # As `_is_data`, in SQL.
_FILES = pa.schema({"uri": pa.string(), "size": pa.int64(), "modified_ns": pa.int64()})
_ENTRIES = _FILES.append(pa.field("folder", pa.bool_()))
_ACTION = "struct<path: string, deletionVector: struct<pathOrInlineDv: string, offset: int>>"

# With these, a Delta table's log is not in the usual files, or its files have other columns.
_OPAQUE_FEATURES = {"columnMapping", "v2Checkpoint", "catalogManaged", "catalogOwned-preview"}


@dataclass(frozen=True)
class Listing:
    """The Parquet files of a table, as a frame with the fields of `File`."""

    files: DataFrame
    table: Callable[[], DataFrame]  # All rows, as Spark reads them.
    direct: bool  # Whether executors read the files themselves.
    root: str | None = None  # The folder below which folders' names are columns.
    schema: StructType | None = None  # If the table has one of its own.
    deletes: bool = False  # Whether files hold rows that the table has deleted.
    by_name: bool = False  # Whether its rows are to be had only through the catalog.

    def read(self, uris: Sequence[str]) -> DataFrame:
        """The rows of some of the files."""
        if self.by_name:
            return _rows_in(self.table(), uris)
        reader = self.files.sparkSession.read
        reader = reader.schema(self.schema) if self.schema else reader.option("mergeSchema", True)
        if self.root is not None:
            reader = reader.option("basePath", self.root)
        with opening(without_secrets(self.root or uris[0])):
            return reader.parquet(*map(literal, uris))


def source_name(source: TableSource) -> str:
    return "DataFrame" if isinstance(source, DataFrame) else without_secrets(str(source))


def locate(job: Job, source: TableSource | list[File], storage: Storage) -> Listing | DataFrame:
    """A source's files; or, if its rows cannot be had file by file, the rows."""
    spark, wanted = job.spark, job.settings.engine.read_path
    if isinstance(source, list):
        uris = [each.uri for each in source]
        direct = reaches(job, storage, uris[0])
        listing = Listing(_frame(spark, source), lambda: listing.read(uris), direct, _root_of(uris))
        return listing
    with opening(source_name(source)):
        found = source if isinstance(source, DataFrame) else _open(job, source, storage)
    if wanted == "direct" and not (isinstance(found, Listing) and found.direct):
        raise InputError(
            f"Executors cannot read the files of {source_name(source)} directly. Set "
            "engine.read_path to auto."
        )
    return found


def names_table(job: Job, source: Location) -> bool:
    """Whether a source is a catalog's table. A path of that name goes first."""
    spark, name = job.spark, str(source)
    try:
        if "/" in name or not spark.catalog.tableExists(name):
            return False
    except AnalysisException:
        return False
    try:
        return not jvm.path(spark, jvm.qualified(spark, source)).exists()
    except jvm.SPARK_ERRORS:  # A service may forbid paths.
        return True


def is_delta(job: Job, uri: str) -> bool:
    with opening(without_secrets(uri)):
        return jvm.path(job.spark, f"{uri}/_delta_log").exists()


def _open(job: Job, source: Location, storage: Storage) -> Listing | DataFrame:
    spark, place = job.spark, job.store.place
    if isinstance(place, Schema) and source == place.locate(tables.WAVEFORMS):
        return _own_waveforms(job)
    if names_table(job, source):
        table = spark.table(str(source))
        try:
            detail = spark.sql(f"DESCRIBE DETAIL {source}").collect()[0]
            return _of_table(job, table, detail, direct=False)
        except jvm.SPARK_ERRORS:  # A view, or a table whose files are hidden.
            return table
    uri = jvm.qualified(spark, source)
    reached = reaches(job, storage, uri)
    direct = reached and job.settings.engine.read_path != "scan"
    if is_delta(job, uri):
        detail = spark.sql(f"DESCRIBE DETAIL delta.{identifier(uri)}").collect()[0]
        return _of_table(job, spark.read.format("delta").load(uri), detail, direct)
    if reached:
        is_folder = on_executor(spark, partial(storage.is_folder, uri))
        files = _in_folder(job, uri, storage) if is_folder else _matching(spark, uri, storage)
    else:
        is_folder = not uri.lower().endswith(PARQUET_SUFFIXES) and literal(uri) == uri
        files = _by_spark(spark, [uri]).where(_IS_DATA)
    listing = Listing(files, lambda: spark.read.parquet(uri), direct, uri if is_folder else None)

    def whole() -> DataFrame:
        """By its files' names, since Spark would pass over folders that are no partitions."""
        uris = sorted(row.uri for row in files.select("uri").collect())
        return listing.read(uris) if uris else listing.table()

    return replace(listing, table=whole)


def _own_waveforms(job: Job) -> Listing | DataFrame:
    """A schema's `waveforms`. The catalog names its files, and gives their rows."""
    store = job.store
    table, detail = store.snapshot(tables.WAVEFORMS), store.detail(tables.WAVEFORMS)
    if "deletionVectors" in (detail.tableFeatures or ()):
        return table
    files = [File(unquote(each)) for each in table.inputFiles()]
    return Listing(_frame(job.spark, files), lambda: table, direct=False, by_name=True)


def _rows_in(waveforms: DataFrame, uris: Sequence[str]) -> DataFrame:
    """Delta names each file uniquely, and skips files only by their rows' values."""
    dates = {partition_of(uri).get("date") for uri in uris}
    if None not in dates:
        waveforms = waveforms.where(F.col("date").isin(sorted(map(str, dates))))
    return waveforms.where(F.col("_metadata.file_name").isin(list(map(posixpath.basename, uris))))


def _root_of(uris: Sequence[str]) -> str | None:
    """The folder above those, such as `meter_id=7`, that give some files a column."""
    roots = {re.sub(r"(?s)/[^/]*=[^/]*/.*", "", uri) for uri in uris}
    return roots.pop() if len(roots) == 1 and roots.isdisjoint(uris) else None


def _matching(spark: SparkSession, uri: str, storage: Storage) -> DataFrame:
    """A file, or those of a glob."""
    files = on_executor(spark, partial(storage.files, uri))
    return _frame(spark, [each for each in files if _is_data(each.uri, uri)])


def _in_folder(job: Job, root: str, storage: Storage) -> DataFrame:
    """One task lists the top of a folder, and many list what is below."""

    def top(_: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        entries = [{**file._asdict(), "folder": folder} for file, folder in storage.entries(root)]
        yield from pa.Table.from_pylist(entries, _ENTRIES).to_batches(10_000)

    def below(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            files: list[File] = []
            for *entry, folder in zip(*batch.to_pydict().values(), strict=True):
                if not is_hidden(entry[0], root):
                    files += storage.files(entry[0]) if folder else [File(*entry)]
            data = [each._asdict() for each in files if _is_data(each.uri, root)]
            yield pa.RecordBatch.from_pylist(data, _FILES)

    entries = job.spark.range(1, numPartitions=1).mapInArrow(top, spark_schema(_ENTRIES))
    return entries.repartition(job.cores).mapInArrow(below, spark_schema(_FILES))


def _is_data(uri: str, root: str) -> bool:
    """Hive writes its files with no suffix."""
    named = uri.lower().endswith(PARQUET_SUFFIXES) or "." not in uri.rsplit("/", 1)[-1]
    return uri == root or (named and not is_hidden(uri, root))


def _by_spark(spark: SparkSession, paths: list[str]) -> DataFrame:
    """For stores that executors do not reach. Spark keeps such a listing on the driver."""
    if not paths:
        return _frame(spark, [])
    return spark.read.load(paths, "binaryFile", recursiveFileLookup=True).select(
        F.col("path").alias("uri"),
        F.col("length").alias("size"),
        (F.unix_micros("modificationTime") * 1000).alias("modified_ns"),
    )


def _of_table(job: Job, table: DataFrame, detail: Row, direct: bool) -> Listing | DataFrame:
    features = set(detail.tableFeatures or ())
    mapped = (detail.properties or {}).get("delta.columnMapping.mode", "none") != "none"
    if detail.format == "delta" and not mapped and not features & _OPAQUE_FEATURES:
        files = _live_files(job.spark, detail.location)
    elif str(detail.format).lower() == "parquet":
        files = _by_spark(job.spark, [literal(unquote(each)) for each in table.inputFiles()])
    else:
        return table
    deletes = False
    if detail.partitionColumns or "deletionVectors" in features:
        files = job.keep(files)
        placed = F.col("uri").startswith(detail.location)
        for name in detail.partitionColumns:
            placed &= F.col("uri").contains(f"/{name}=")
        marked = F.lit(detail.format == "delta") & (F.col("modified_ns") != 0)
        misplaced, deletes = files.agg(F.bool_or(~placed), F.bool_or(marked)).collect()[0]
        if misplaced and detail.partitionColumns:
            return table
    root = detail.location if detail.partitionColumns else None
    return Listing(files, lambda: table, direct and not deletes, root, table.schema, bool(deletes))


def _live_files(spark: SparkSession, root: str) -> DataFrame:
    """A Delta table's latest version: its last checkpoint, and the commits since.

    Its files never change, so they are known by name alone. Deleted rows count as a new time.
    """
    log = f"{root}/_delta_log"
    names = jvm.path(spark, log).names()
    since, checkpoint = _last_checkpoint(names)
    commits = [
        name for name in names if re.fullmatch(r"\d{20}\.json", name) and int(name[:20]) > since
    ]
    parts = [
        spark.read.load(
            [literal(f"{log}/{name}") for name in own], kind, f"add {_ACTION}, remove {_ACTION}"
        ).selectExpr(
            "coalesce(add, remove).path AS path",
            "coalesce(add, remove).deletionVector AS deletionVector",
            "add IS NOT NULL AS added",
            "substr(_metadata.file_name, 1, 20) AS version",
        )
        for kind, own in (("parquet", checkpoint), ("json", commits))
        if own
    ]
    actions = reduce(lambda one, other: one.union(other), parts).where("path IS NOT NULL")
    live = (
        actions.groupBy("path", "deletionVector")
        .agg(F.max(F.struct("version", "added"))["added"].alias("added"))
        .where("added")
    )
    path = F.url_decode(F.replace(F.col("path"), F.lit("+"), F.lit("%2B")))
    return live.select(
        F.when(path.rlike("^(/|[a-zA-Z][a-zA-Z0-9+.-]+:/)"), path)
        .otherwise(F.concat(F.lit(f"{root}/"), path))
        .alias("uri"),
        F.lit(0).cast("long").alias("size"),
        F.expr("if(deletionVector IS NULL, 0, xxhash64(deletionVector))").alias("modified_ns"),
    )


def _last_checkpoint(names: list[str]) -> tuple[int, list[str]]:
    """The version and files of the latest checkpoint that has all its parts."""
    parts: dict[tuple[int, int], list[str]] = {(-1, 0): []}
    for name in names:
        if found := re.fullmatch(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet", name):
            parts.setdefault((int(found[1]), int(found[2] or 1)), []).append(name)
    return max((version, own) for (version, count), own in parts.items() if len(own) == count)


def _frame(spark: SparkSession, files: Sequence[File]) -> DataFrame:
    return spark.createDataFrame(pa.Table.from_pylist([each._asdict() for each in files], _FILES))
