"""The options that commands share."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Annotated, TypedDict

import typer

from pqspark.errors import SettingsError
from pqspark.formats.paths import fetching
from pqspark.warehouse import DEFAULT_WAREHOUSE

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_SHARED = "Shared options"

WarehouseOption = Annotated[
    str,
    typer.Option(
        metavar="DIR",
        envvar="PQSPARK_WAREHOUSE",
        help="Where the tables are: any path or URI that Spark can write.",
        rich_help_panel=_SHARED,
    ),
]
SchemaOption = Annotated[
    str | None,
    typer.Option(
        metavar="CATALOG.SCHEMA",
        envvar="PQSPARK_SCHEMA",
        help="Keep the tables and views in a catalog, in place of --warehouse.",
        rich_help_panel=_SHARED,
    ),
]
ConfigOption = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="Settings, in TOML: a path or a URI.", rich_help_panel=_SHARED
    ),
]
MasterOption = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="The Spark master, or sc://HOST:PORT for Spark Connect. By default, all local cores.",
        rich_help_panel=_SHARED,
    ),
]
StrictOption = Annotated[
    bool, typer.Option("--strict", help="Stop at unusable input instead of setting it aside.")
]
StartOption = Annotated[
    str | None, typer.Option(metavar="TIME", help="The start of the range, in UTC.")
]
EndOption = Annotated[str | None, typer.Option(metavar="TIME", help="Its end, which it excludes.")]
MeterOption = Annotated[
    str | None,
    typer.Option(
        metavar="ID", help="The meter. By default, the station that a file names, else its name."
    ),
]
StartTimeOption = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="The first sample's time, for files that hold none."),
]
TimezoneOption = Annotated[
    str | None,
    typer.Option(metavar="TZ", help="The zone of times that give none. By default, UTC."),
]
SampleRateOption = Annotated[
    float | None, typer.Option(metavar="HZ", help="For files that hold no rate or time.")
]
ChannelsOption = Annotated[
    str | None,
    typer.Option(
        metavar="LIST",
        help="Each column or analog channel in order, as in time,ia,ib,-,va; a - skips one.",
    ),
]


def source(
    meter: str | None,
    start_time: str | None,
    timezone: str | None,
    sample_rate: float | None,
    channels: str | None,
) -> dict[str, object]:
    """The reading options, as the settings' `[source]` has them."""
    return {
        "meter": meter,
        "start_time": start_time,
        "timezone": timezone,
        "sample_rate": sample_rate,
        "channels": names(channels and channels.lower()),
    }


def names(text: str | None) -> list[str] | None:
    """A list separated by commas."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


class Where(TypedDict):
    warehouse: str
    schema: str | None


def where(warehouse: str, schema: str | None) -> Where:
    """The one place that is meant. What is typed goes before what the environment says."""
    if schema is not None and warehouse != DEFAULT_WAREHOUSE:
        typed = warehouse != os.environ.get("PQSPARK_WAREHOUSE")
        if typed == (schema != os.environ.get("PQSPARK_SCHEMA")):
            raise SettingsError("Both a warehouse and a schema are named. Give one of them.")
        warehouse, schema = (warehouse, None) if typed else (DEFAULT_WAREHOUSE, schema)
    return Where(warehouse=warehouse, schema=schema)


def session(
    master: str | None, place: Where, conf: Mapping[str, str] | None = None
) -> "SparkSession":
    from pqspark.engine.runtime.session import get_session
    from pqspark.warehouse.places import SchemaName
    from pqspark.warehouse.support import require_delta

    # Spark's own catalog would otherwise be in memory, and forget the schema.
    schema = place["schema"]
    lasting = schema is not None and SchemaName(schema).may_be_in_spark_catalog
    catalog = {"spark.sql.catalogImplementation": "hive"} if lasting else {}
    spark = get_session(master, {**catalog, **(conf or {})})
    require_delta(spark)
    return spark


def reading_uris(master: str | None, place: Where) -> AbstractContextManager[None]:
    """In this block, Spark is started if a file is named by a URI."""

    def fetch(uri: str, most: int) -> bytes:
        from pqspark.warehouse.small_files import read

        return read(session(master, place), uri, most)

    return fetching(fetch)
