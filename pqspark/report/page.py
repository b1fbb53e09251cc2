"""Writing the report."""

import logging
from datetime import date
from pathlib import Path

from pyspark.sql import SparkSession

from pqspark.errors import SettingsError, first_line
from pqspark.report.gather import gather
from pqspark.report.render import render
from pqspark.times import ALL_TIME, parse_period
from pqspark.warehouse import DEFAULT_WAREHOUSE, small_files
from pqspark.warehouse.hadoop import Location, is_uri, to_uri, without_secrets
from pqspark.warehouse.places import chosen
from pqspark.warehouse.store import Warehouse

log = logging.getLogger(__name__)


def write_report(
    spark: SparkSession,
    out: Location,
    *,
    warehouse: Location = DEFAULT_WAREHOUSE,
    schema: str | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
) -> str:
    """Write one HTML file that works offline, and return where it is.

    Args:
        spark: A session with Delta Lake.
        out: A path, or any URI that Spark can write. A file that is there is replaced.
        warehouse, schema: Where the tables are: in a folder, or in a catalog, as `main.pq`.
        start, end: A half-open range to report on. By default, all time.
    """
    period, uri = parse_period(start, end), to_uri(out)
    store = Warehouse(spark, chosen(warehouse, schema))
    contents = gather(store, period)
    if contents is None:
        log.warning(
            "%s has no results%s; the report says so.",
            store.name,
            " in that range" * (period != ALL_TIME),
        )
    page = render(contents, period)
    try:
        if is_uri(uri):
            small_files.write(spark, uri, page.encode())
        else:  # Hadoop would leave a checksum file beside it.
            Path(uri).parent.mkdir(parents=True, exist_ok=True)
            Path(uri).write_text(page, "utf-8")
    except OSError as error:
        cause = error.strerror or first_line(error)
        problem = f"The report cannot be written to {uri}: {cause}."
        raise SettingsError(
            f"{without_secrets(problem)} Give --out a file that you may write."
        ) from None
    return without_secrets(uri)
