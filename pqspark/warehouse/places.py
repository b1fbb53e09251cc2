"""Where a warehouse keeps its tables: in a folder, or by name in a catalog's schema."""

import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from os import fspath
from typing import Protocol

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from pqspark.errors import SettingsError, WarehouseError
from pqspark.tables import TABLES
from pqspark.tables.table import Table
from pqspark.warehouse import DEFAULT_WAREHOUSE, jvm
from pqspark.warehouse.frames import identifier, stored_schema, text_literal
from pqspark.warehouse.hadoop import Location, is_uri, to_uri, without_secrets
from pqspark.warehouse.sql import VIEWS

#: The tables that the engine keeps for itself, beside `TABLES`.
ENGINE_TABLES = ("day_summaries", "devices", "file_contents", "ledger", "source_index")

_PART = r"`(?:[^`]|``)+`|[^.`][^.]*"


@dataclass(frozen=True)
class SchemaName:
    """`SCHEMA` or `CATALOG.SCHEMA`. A part that holds a dot stands in backquotes."""

    text: str

    def __post_init__(self) -> None:
        # Spark puts its variables in the place of ${...}, even in an identifier.
        if not re.fullmatch(rf"({_PART})(\.({_PART}))?", self.text) or "${" in self.text:
            raise SettingsError(f"{self.text!r} is no name for a schema. Write pq or main.pq.")

    @property
    def may_be_in_spark_catalog(self) -> bool:
        return re.findall(_PART, self.text)[:-1] in ([], ["spark_catalog"])

    @property
    def sql(self) -> str:
        parts = re.findall(_PART, self.text)
        return ".".join(part if part.startswith("`") else identifier(part) for part in parts)


def chosen(warehouse: Location, schema: str | None) -> Location | SchemaName:
    """The place that a function's `warehouse` and `schema` name."""
    if schema is None:
        return warehouse
    if warehouse != DEFAULT_WAREHOUSE:
        raise SettingsError(
            "Both a warehouse and a schema are named. Give --warehouse or --schema."
        )
    return SchemaName(schema)


class Place(Protocol):
    name: str  # For messages.
    option: str  # The one that names it.

    def marks(self, prefix: str) -> dict[str, int]:
        """Names beside the tables, each with a number that changes when it is marked again.

        Marks need no task, so that they can be set while every core is busy.
        """

    def mark(self, name: str) -> None: ...

    def unmark(self, name: str) -> None: ...

    def entered(self, stamped: bool) -> AbstractContextManager[None]:
        """Make it fit for a writer."""

    def locate(self, table: Table) -> str:
        """The table as a `source`."""

    def sql_name(self, table: Table) -> str: ...

    def has(self, table: Table) -> bool: ...

    def commits(self, table: Table) -> int:
        """How often the table has been written: one more than its Delta version."""

    def load(self, reader: DataFrameReader, table: Table) -> DataFrame: ...

    def save(
        self,
        table: Table,
        rows: DataFrame,
        mode: str,
        options: Mapping[str, str],
        properties: Mapping[str, str] | None,
    ) -> None:
        """Append or overwrite. With `properties`, the table is new."""

    def drop(self, name: str) -> None: ...


class Folder:
    """Each table is a folder, and each mark an empty file, which is never seen half written."""

    option = "--warehouse"

    def __init__(self, spark: SparkSession, location: Location) -> None:
        self._spark, self.uri = spark, jvm.qualified(spark, location)
        if not is_uri(fspath(location)) and not fspath(location).startswith("/"):
            # Earlier releases put the working folder before a relative path, on any store.
            earlier = jvm.qualified(spark, to_uri(location))
            if earlier != self.uri and jvm.path(spark, f"{earlier}/runs/_delta_log").exists():
                self.uri = earlier
        self.name = without_secrets(self.uri)

    def marks(self, prefix: str) -> dict[str, int]:
        return jvm.path(self._spark, self.uri).modified(prefix)

    def mark(self, name: str) -> None:
        self._below(name).write(b"")

    def unmark(self, name: str) -> None:
        self._below(name).delete()

    @contextmanager
    def entered(self, stamped: bool) -> Iterator[None]:
        """A run that writes nothing leaves no folder behind."""
        folder = jvm.path(self._spark, self.uri)
        is_new = not stamped and not folder.exists()
        try:
            yield
        finally:
            if is_new:
                with suppress(Exception):
                    folder.delete_if_empty()

    def locate(self, table: Table) -> str:
        return f"{self.uri}/{table.name}"

    def sql_name(self, table: Table) -> str:
        return f"delta.{identifier(self.locate(table))}"

    def has(self, table: Table) -> bool:
        return self.commits(table) > 0

    def commits(self, table: Table) -> int:
        names = self._below(f"{table.name}/_delta_log").names()
        versions = (int(name[:20]) for name in names if re.fullmatch(r"\d{20}\.json", name))
        return max(versions, default=-1) + 1

    def load(self, reader: DataFrameReader, table: Table) -> DataFrame:
        return reader.format("delta").load(self.locate(table))

    def save(
        self,
        table: Table,
        rows: DataFrame,
        mode: str,
        options: Mapping[str, str],
        properties: Mapping[str, str] | None,
    ) -> None:
        writer = rows.write.format("delta").mode(mode).options(**options, **properties or {})
        (writer.partitionBy("date") if table.dated_by else writer).save(self.locate(table))

    def drop(self, name: str) -> None:
        self._below(name).delete()

    def _below(self, name: str) -> jvm.StorePath:
        return jvm.path(self._spark, f"{self.uri}/{name}")


class Schema:
    """Tables that the catalog manages, and that are known by their names alone.

    A mark is a view, with the number of its renewal in its name: not every catalog replaces a view
    in one step, and two that change a schema's properties at once can lose one change.
    """

    option = "--schema"

    def __init__(self, spark: SparkSession, name: SchemaName) -> None:
        self._spark, self.sql, self.name = spark, name.sql, name.text
        self._renewals = itertools.count()

    def views(self) -> set[str]:
        return self._listed("VIEWS")

    def qualify(self, name: str) -> str:
        return f"{self.sql}.{identifier(name)}"

    def marks(self, prefix: str) -> dict[str, int]:
        found = (re.fullmatch(rf"({prefix}.*)__(\d+)", name) for name in self.views())
        return dict(sorted((each[1], int(each[2])) for each in found if each))

    def mark(self, name: str) -> None:
        earlier = self._views_of(name)
        self._spark.sql(
            f"CREATE VIEW {self.qualify(f'{name}__{next(self._renewals)}')} "
            "COMMENT 'A note of pqspark to itself.' AS SELECT 1 AS mark"
        )
        self._drop_views(earlier)

    def unmark(self, name: str) -> None:
        self._drop_views(self._views_of(name))

    @contextmanager
    def entered(self, stamped: bool) -> Iterator[None]:
        if not stamped:
            listed = self._listed("TABLES") | self.views()
            taken = sorted(listed & {*TABLES, *ENGINE_TABLES, *VIEWS})
            # Another run may have begun since the stamp was looked for.
            if taken and not any(name.startswith("_pqspark_format_") for name in listed):
                raise WarehouseError(
                    f"The schema {self.name} has tables or views that pqspark did not make, and "
                    f"would replace: {', '.join(taken)}. Give --schema another name."
                )
            # One who may only use a schema is refused even IF NOT EXISTS.
            if not self._spark.catalog.databaseExists(self.sql):
                self._spark.sql(f"CREATE SCHEMA IF NOT EXISTS {self.sql}")
        yield

    def locate(self, table: Table) -> str:
        return self.qualify(table.name)

    def sql_name(self, table: Table) -> str:
        return self.qualify(table.name)

    def has(self, table: Table) -> bool:
        return self._spark.catalog.tableExists(self.sql_name(table))

    def commits(self, table: Table) -> int:
        if not self.has(table):
            return 0
        history = self._spark.sql(f"DESCRIBE HISTORY {self.sql_name(table)} LIMIT 1")
        return int(history.collect()[0].version) + 1

    def load(self, reader: DataFrameReader, table: Table) -> DataFrame:
        return reader.table(self.sql_name(table))

    def save(
        self,
        table: Table,
        rows: DataFrame,
        mode: str,
        options: Mapping[str, str],
        properties: Mapping[str, str] | None,
    ) -> None:
        if properties is not None:
            self._create(table, properties)
        writer = rows.writeTo(self.sql_name(table)).options(**options)
        if mode == "append":
            writer.append()
        else:  # The option `replaceWhere` narrows it, and takes any predicate.
            writer.overwrite(F.lit(True))

    def drop(self, name: str) -> None:
        self._spark.sql(f"DROP TABLE IF EXISTS {self.qualify(name)}")

    def _create(self, table: Table, properties: Mapping[str, str]) -> None:
        """Empty, since files that a killed first write left would bar the next from creating it."""
        columns = ", ".join(
            f"{identifier(each.name)} {each.dataType.simpleString()} "
            f"COMMENT {text_literal(each.metadata['comment'])}"
            for each in stored_schema(table)
        )
        # `waveforms` is followed by its files' names, so they must change when its rows do.
        stated = {**properties, "delta.enableDeletionVectors": "false"}
        self._spark.sql(
            f"CREATE TABLE IF NOT EXISTS {self.sql_name(table)} ({columns}) USING delta "
            + "PARTITIONED BY (date) " * bool(table.dated_by)
            + f"COMMENT {text_literal(table.comment)} TBLPROPERTIES "
            + f"({', '.join(f'{key!r} = {value!r}' for key, value in stated.items())})"
        )

    def _listed(self, kind: str) -> set[str]:
        try:
            rows = self._spark.sql(f"SHOW {kind} IN {self.sql}").collect()
        except AnalysisException as error:
            if "SCHEMA_NOT_FOUND" in str(error):
                return set()
            raise
        return {name for _, name, is_temporary in rows if not is_temporary}

    def _views_of(self, mark: str) -> list[str]:
        return [name for name in self.views() if name.startswith(f"{mark}__")]

    def _drop_views(self, names: list[str]) -> None:
        for name in names:
            self._spark.sql(f"DROP VIEW IF EXISTS {self.qualify(name)}")
