"""The tables and views in a catalog."""

import logging
import re

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from pqspark.errors import SettingsError, WarehouseError, first_line
from pqspark.tables import TABLES, WINDOW_RESULTS
from pqspark.tables.table import Table
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.frames import identifier, text_literal
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.places import Folder, Schema, chosen
from pqspark.warehouse.sql import VIEWS
from pqspark.warehouse.store import Warehouse
from pqspark.warehouse.support import require_delta

log = logging.getLogger(__name__)


def open_warehouse(spark: SparkSession, warehouse: Location, schema: str | None) -> Warehouse:
    """A warehouse to read, which must exist."""
    location = chosen(warehouse, schema)
    require_delta(spark)
    store = Warehouse(spark, location)
    store.require_stamp()
    return store


def keep_views(store: Warehouse, renew: bool = False) -> None:
    """Give a schema the views whose tables it has. One that is renewed keeps its grants."""
    if not isinstance(place := store.place, Schema):
        return
    present, prefix = place.views(), f"{place.sql}."
    for name, view in VIEWS.items():
        if name in present:
            if renew:
                store.execute(f"ALTER VIEW {place.qualify(name)} AS {view.query(prefix)}")
        elif all(store.has(TABLES[each]) for each in view.tables):
            store.execute(
                f"CREATE VIEW {place.qualify(name)} COMMENT {text_literal(view.comment)} "
                f"AS {view.query(prefix)}"
            )


def is_catalog_in_memory(spark: SparkSession) -> bool:
    return (
        spark.conf.get("spark.sql.catalogImplementation") == "in-memory"
        and spark.catalog.currentCatalog() == "spark_catalog"
    )


def register_views(
    spark: SparkSession,
    database: str,
    *,
    warehouse: Location = DEFAULT_WAREHOUSE,
    schema: str | None = None,
) -> list[str]:
    """Put the warehouse's tables and views into the session's catalog, and return their names.

    All become views, which replace any of the same name; dropping them deletes no data. Tables
    that have not been written yet are left out, with the views that need them.

    Args:
        spark: A session with Delta Lake, and with the catalog.
        database: A name such as `pq` or `main.pq`. It is created if it does not exist.
        warehouse, schema: Where the tables are: in a folder, or in a catalog.
    """
    if not re.fullmatch(r"\w+(\.\w+)?", database, re.ASCII):
        raise SettingsError(f"{database!r} is no name for a database. Write it as pq or main.pq.")
    names = mirror(open_warehouse(spark, warehouse, schema), database)
    if "." not in database and is_catalog_in_memory(spark):
        log.warning(
            "This session's catalog is in memory, so the views end with it. To keep them, run "
            "under spark-submit with your metastore."
        )
    return names


def mirror(store: Warehouse, database: str) -> list[str]:
    """Make a view in a database for each table and view."""
    if isinstance(store.place, Folder) and store.name != store.place.uri:
        raise WarehouseError(
            f"The URI of {store.name} holds credentials, which the catalog would show to all. "
            "Put them in Spark's configuration."
        )
    spark, schema = store.spark, ".".join(map(identifier, database.split(".")))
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
    return [*written, *derived]


def _whole(store: Warehouse, table: Table) -> str:
    """A query for a table, with null in the columns that were added since its last write."""
    stored = store.spark.table(store.sql_name(table)).columns
    columns = [
        identifier(name) if name in stored else f"CAST(NULL AS {kind}) AS {identifier(name)}"
        for name, kind in store.read(table).dtypes
    ]
    return f"SELECT {', '.join(columns)} FROM {store.sql_name(table)}"
