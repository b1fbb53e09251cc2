"""Views for the usual questions. Each is a file in `sql/`, which names its tables in braces."""

import logging
import re
from dataclasses import dataclass
from importlib.resources import files

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from pqspark.errors import SettingsError, WarehouseError, first_line
from pqspark.tables import TABLES, WINDOW_RESULTS
from pqspark.tables.table import Table
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.frames import identifier, text_literal
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.store import Warehouse

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class View:
    text: str

    @property
    def comment(self) -> str:
        return self.text.splitlines()[0].removeprefix("-- ")

    @property
    def tables(self) -> set[str]:
        return set(re.findall(r"{(\w+)}", self.text))

    def query(self, prefix: str = "") -> str:
        return self.text.format_map({name: prefix + name for name in self.tables})


VIEWS = {
    file.name.removesuffix(".sql"): View(file.read_text("utf-8"))
    for file in sorted((files("pqspark.warehouse") / "sql").iterdir(), key=lambda each: each.name)
    if file.name.endswith(".sql")
}


def open_warehouse(spark: SparkSession, location: Location) -> Warehouse:
    """A warehouse to read, which must exist."""
    store = Warehouse(spark, location)
    store.require_stamp()
    return store


def register_views(
    spark: SparkSession, database: str, *, warehouse: Location = DEFAULT_WAREHOUSE
) -> list[str]:
    """Put the warehouse's tables and views into the session's catalog, and return their names.

    All become views, which replace any of the same name; dropping them deletes no data. Tables
    that have not been written yet are left out, with the views that need them.

    Args:
        spark: A session with Delta Lake, and with the catalog.
        database: A name such as `pq` or `main.pq`. It is created if it does not exist.
        warehouse: Where the tables are.
    """
    if not re.fullmatch(r"\w+(\.\w+)?", database, re.ASCII):
        raise SettingsError(f"{database!r} is no name for a database. Write it as pq or main.pq.")
    store = open_warehouse(spark, warehouse)
    if store.name != store.uri:
        raise WarehouseError(
            f"The URI of {store.name} holds credentials, which the catalog would show to all. "
            "Put them in Spark's configuration."
        )
    schema = ".".join(map(identifier, database.split(".")))
    written = {
        name: (table.comment, _whole(store, table))
        for name, table in TABLES.items()
        if table != WINDOW_RESULTS and store.has(table)
    }
    derived = {
        name: (view.comment, view.query(f"{schema}."))
        for name, view in VIEWS.items()
        if view.tables <= written.keys()
    }
    try:
        spark.sql(f"CREATE DATABASE IF NOT EXISTS {schema}")
        for name, (comment, query) in (written | derived).items():
            spark.sql(
                f"CREATE OR REPLACE VIEW {schema}.{name} COMMENT {text_literal(comment)} AS {query}"
            )
    except PySparkException as error:
        raise WarehouseError(
            f"The views cannot be registered in {database}: {first_line(error)}. "
            "Name a database that you may write to and that has no tables of these names."
        ) from None
    if "." not in database and spark.conf.get("spark.sql.catalogImplementation") == "in-memory":
        log.warning(
            "This session's catalog is in memory, so the views end with it. To keep them, run "
            "under spark-submit with your metastore."
        )
    return [*written, *derived]


def _whole(store: Warehouse, table: Table) -> str:
    """A query for a table, with null in the columns that were added since its last write."""
    stored = store.spark.table(store.sql_name(table)).columns
    columns = [
        identifier(name) if name in stored else f"CAST(NULL AS {kind}) AS {identifier(name)}"
        for name, kind in store.read(table).dtypes
    ]
    return f"SELECT {', '.join(columns)} FROM {store.sql_name(table)}"
