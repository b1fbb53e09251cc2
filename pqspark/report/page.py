"""Writing the report."""

import logging
from datetime import date
from pathlib import Path

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from pqspark.errors import SettingsError, first_line
from pqspark.report.gather import gather
from pqspark.report.render import render
from pqspark.times import ALL_TIME, parse_period
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.hadoop import Location, is_uri, to_uri, without_secrets
from pqspark.warehouse.jvm import HadoopPath
from pqspark.warehouse.store import Warehouse

log = logging.getLogger(__name__)


def write_report(
    spark: SparkSession,
    out: Location,
    *,
    warehouse: Location = DEFAULT_WAREHOUSE,
    start: str | date | None = None,
    end: str | date | None = None,
) -> str:
    """Write one HTML file that works offline, and return where it is.

    Args:
        spark: A session with Delta Lake.
        out: A path, or any URI that Spark can write. A file that is there is replaced.
        warehouse: Where the tables are.
        start, end: A half-open range to report on. By default, all time.
    """
    period, uri = parse_period(start, end), to_uri(out)
    store = Warehouse(spark, warehouse)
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
            HadoopPath(spark, uri).write_text(page)
        else:  # Hadoop would leave a checksum file beside it.
            Path(uri).parent.mkdir(parents=True, exist_ok=True)
            Path(uri).write_text(page, "utf-8")
    except (OSError, Py4JJavaError, PySparkException) as error:
        cause = first_line(getattr(error, "java_exception", error))
        problem = f"The report cannot be written to {uri}: {cause}."
        raise SettingsError(
            f"{without_secrets(problem)} Give --out a file that you may write."
        ) from None
    return without_secrets(uri)
