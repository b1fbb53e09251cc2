"""The options that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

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
ConfigOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Settings, in TOML.", rich_help_panel=_SHARED)
]
MasterOption = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="The Spark master. By default, all local cores.",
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


def names(text: str | None) -> list[str] | None:
    """A list separated by commas."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def session(master: str | None) -> "SparkSession":
    from pqspark.engine.runtime.session import get_session, require_delta

    spark = get_session(master)
    require_delta(spark)
    return spark
