"""The warehouse: every table is read and written through it, in one commit for each write."""

import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

from pyspark.sql import DataFrame, Row, SparkSession

from pqspark.errors import WarehouseError
from pqspark.tables.table import Table
from pqspark.times import DAY, Span, to_date
from pqspark.warehouse import jvm
from pqspark.warehouse.frames import commented, completed, conform, text_literal, to_frame, to_rows
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.lease import Lease
from pqspark.warehouse.places import Folder, Place, Schema, SchemaName
from pqspark.warehouse.support import explain_setup

FORMAT_VERSION = 2

_STAMP = "_pqspark_format_"
_CLAIM = "_pqspark_lease_"

# Delta keeps each file's range of these columns alone: they are what queries skip files by.
_RANGED = (
    *("meter_id", "run_id", "kind", "encoding", "loose_count"),
    *("day", "start_time", "start_ns", "end_time"),
)

#: How long Delta keeps replaced files, and its log, unless a table says otherwise.
DELTA_HISTORY_DAYS, _LOG_DAYS = 7, 30

Result = TypeVar("Result")


class Warehouse:
    """Delta tables in a folder or a schema. Opening it writes nothing; a first write creates."""

    def __init__(
        self,
        spark: SparkSession,
        location: Location | SchemaName,
        history_days: int = DELTA_HISTORY_DAYS,
    ) -> None:
        self.spark = spark
        self.place: Place = (
            Schema(spark, location) if isinstance(location, SchemaName) else Folder(spark, location)
        )
        self.name = self.place.name
        self.retention = retention(history_days)
        self._existing: set[str] = set()
        self._lease: Lease | None = None
        self._tag = f"pqspark-{uuid.uuid4().hex}"
        self.format_version = self._stamped()

    def stamp(self, version: int | None = None) -> None:
        """Mark it with its format: before the first write, and after a migration."""
        version = version or self.format_version or FORMAT_VERSION
        if version != self.format_version:
            with self._reaching():
                self.place.mark(f"{_STAMP}{version}")
            self.format_version = version

    def require_stamp(self) -> None:
        if self.format_version is None:
            raise WarehouseError(
                f"There is no warehouse at {self.name}. Run ingest or analyze first, or pass "
                f"{self.place.option}."
            )

    @contextmanager
    def writing(self, term_s: float) -> Iterator[None]:
        """Wait until no other run writes, and keep them all out until the block ends."""
        with ExitStack() as held:
            stop_writes = partial(jvm.cancel, self.spark, self._tag)
            self._lease = Lease(_Claims(self.place), self.name, term_s, stop_writes)
            held.callback(setattr, self, "_lease", None)
            with self._reaching():
                held.enter_context(self.place.entered(self.format_version is not None))
                held.enter_context(self._lease.held())
            self.format_version = self._stamped()  # It may have changed during the wait.
            yield

    def sql_name(self, table: Table) -> str:
        return self.place.sql_name(table)

    def has(self, table: Table) -> bool:
        if table.name not in self._existing and self.place.has(table):
            self._existing.add(table.name)
        return table.name in self._existing

    def read(self, table: Table, commits: int | None = None) -> DataFrame:
        """The table as it is, or as it was after some commits. It is empty before the first."""
        if commits == 0 or not self.has(table):
            return conform(to_frame(self.spark, table, []), table)
        reader = self.spark.read
        if commits is not None:
            reader = reader.option("versionAsOf", commits - 1)
        return completed(self.place.load(reader, table), table)

    def snapshot(self, table: Table) -> DataFrame:
        """The table as it is now, whatever is written before the frame is computed."""
        return self.read(table, self.place.commits(table))

    def rows(self, table: Table) -> list[Any]:
        """A small table, collected."""
        return to_rows(self.read(table), table) if self.has(table) else []

    def load_logs(self, tables: Iterable[Table]) -> None:
        """Have Delta replay some tables' logs ahead of need. Each takes a second or so."""
        for table in filter(self.has, tables):
            self.detail(table)

    def detail(self, table: Table) -> Row:
        return self.spark.sql(f"DESCRIBE DETAIL {self.sql_name(table)}").collect()[0]

    def append(self, table: Table, frame: DataFrame, *, ordered: bool = False) -> None:
        """Add rows, in a file for each partition and date. Unless `ordered`, they are sorted."""
        self._write(table, frame, "append", ordered)

    def replace(
        self,
        table: Table,
        frame: DataFrame,
        where: str | None = None,
        *,
        ordered: bool = False,
        data_change: bool = True,
    ) -> None:
        """Swap the rows that match `where` (or all rows) for those of `frame`.

        Without `data_change`, those who stream the table are told that the rows mean the same.
        """
        options = {} if data_change else {"dataChange": "false"}
        if where is not None and self.has(table):
            options["replaceWhere"] = where
        self._write(table, frame, "overwrite", ordered, **options)

    def put(self, table: Table, rows: Sequence[Any], key: str) -> None:
        """Write a few rows in place of any that have the same key."""
        if rows or not self.has(table):
            keys = ", ".join(text_literal(getattr(row, key)) for row in rows)
            self.replace(table, to_frame(self.spark, table, rows).coalesce(1), f"{key} IN ({keys})")

    def delete(self, table: Table, where: str) -> None:
        self.execute(f"DELETE FROM {self.sql_name(table)} WHERE {where}")

    def drop(self, name: str) -> None:
        """Remove a table that this release no longer has."""
        self.commit(partial(self.place.drop, name))

    def execute(self, statement: str) -> list[Row]:
        """Run SQL that changes a table."""
        return self.commit(lambda: self.spark.sql(statement).collect())

    def commit(self, write: Callable[[], Result]) -> Result:
        """Do a write, unless the run has lost its lease. If it loses it meanwhile, stop it."""
        if (lease := self._lease) is None:
            return write()
        lease.confirm()
        try:
            with jvm.tagged(self.spark, self._tag):
                return write()
        except jvm.SPARK_ERRORS:
            if lease.is_lost:
                lease.confirm()
            raise

    def _write(
        self, table: Table, frame: DataFrame, mode: str, ordered: bool, **options: str
    ) -> None:
        rows = commented(conform(frame, table), table)
        if table.dated_by and not ordered:  # So each row group holds a short time of few meters.
            rows = rows.sortWithinPartitions(
                *(name for name in ("date", "meter_id", table.dated_by) if name in rows.columns)
            )
        # Columns that a later release adds join the stored schema with their first write.
        options |= {"mergeSchema": "true", "partitionOverwriteMode": "static"}
        properties = None
        if not self.has(table):
            wanted = {*_RANGED, table.dated_by} - {"date"}
            ranged = ",".join(name for name in table.schema.names if name in wanted)
            properties = self.retention | {"delta.dataSkippingStatsColumns": ranged}
        self.commit(partial(self.place.save, table, rows, mode, options, properties))
        self._existing.add(table.name)

    def _stamped(self) -> int | None:
        with self._reaching():
            names = self.place.marks(_STAMP)
        stamps = (re.fullmatch(rf"{_STAMP}(\d+)", name) for name in names)
        version = max((int(stamp[1]) for stamp in stamps if stamp), default=None)
        if version is not None and version > FORMAT_VERSION:
            raise WarehouseError(
                f"{self.name} has format version {version}, and this release reads "
                f"up to {FORMAT_VERSION}. Upgrade pqspark."
            )
        return version

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except (OSError, *jvm.SPARK_ERRORS) as error:
            # An OSError is from a Connect server's Python, which a schema has no need of.
            other = ", or use --schema" * isinstance(error, OSError)
            raise explain_setup(str(error)) or WarehouseError(
                f"The warehouse {self.name} cannot be used: {jvm.cause_of(error)}. "
                f"Check {self.place.option} and its rights{other}."
            ) from None


class _Claims:
    """Claims to the lease, as marks beside the tables."""

    def __init__(self, place: Place) -> None:
        self._place = place

    def seen(self) -> dict[str, int]:
        return {name.removeprefix(_CLAIM): at for name, at in self._place.marks(_CLAIM).items()}

    def put(self, claim: str) -> None:
        self._place.mark(_CLAIM + claim)

    def remove(self, claim: str) -> None:
        self._place.unmark(_CLAIM + claim)


def retention(days: int) -> dict[str, str]:
    """The properties by which Delta keeps replaced files, and the log that names them."""
    return {
        "delta.deletedFileRetentionDuration": f"interval {days} days",
        "delta.logRetentionDuration": f"interval {max(days, _LOG_DAYS)} days",
    }


def on_days(days: Sequence[Span]) -> str:
    """A predicate for the partitions of some spans of whole UTC days."""
    dates = ", ".join(f"DATE'{to_date(day)}'" for span in days for day in range(*span, DAY))
    return f"date IN ({dates})" if dates else "false"
