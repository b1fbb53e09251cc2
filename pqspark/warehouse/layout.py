"""How a day's rows are shared among files."""

from pyspark.sql import DataFrame

from pqspark.tables.table import Table
from pqspark.warehouse.frames import conform

_FILE_BYTES = 128 * 2**20

# A fleet's day takes several files however small it is, but not a file for every few meters.
_SHARES = 8
_FEWEST_METERS = 12


def laid_out(rows: DataFrame, table: Table, meters: int, size: int, days: int = 1) -> DataFrame:
    """The rows of so many meters, bytes and days, arranged so that a file holds a run of meters.

    Delta knows each file's first and last meter. So a query of one meter reads one file of a
    day, and its late data rewrites that one. The rows are computed twice, unless they are kept.
    """
    rows, files = conform(rows, table), max(1, min(_SHARES, meters // _FEWEST_METERS))
    order = ["meter_id", table.dated_by or "meter_id"]
    if size > files * _FILE_BYTES:
        return rows.repartitionByRange(max(files * days, size // _FILE_BYTES + 1), "date", *order)
    return rows.coalesce(1) if files == 1 else rows.repartitionByRange(files, *order)
