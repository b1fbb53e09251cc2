"""Whether a Spark has what pqspark needs. Any PySpark can import this."""

import logging
import re
from typing import TYPE_CHECKING
from weakref import WeakSet

from pqspark.errors import SetupError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_OLDEST, _NEWEST = (4, 0), (4, 2)

_NO_DELTA = (
    "This Spark session has no Delta Lake. Use pqspark.get_session(), or give spark-submit or the "
    "Connect server Delta's jars, extension and catalog."
)

#: What Spark's errors say of a cluster that is not set up, and what to tell the user.
_NOT_SET_UP = {
    r"PARSE_SYNTAX_ERROR.*'(HISTORY|LIMIT|pqspark_has_no_such_table)'"
    r"|DATA_SOURCE_NOT_FOUND.*delta|DELTA_CONFIGURE_SPARK_SESSION"
    r"|catalog plugin class.*DeltaCatalog": _NO_DELTA,
    r"No module named '(pqspark|pyarrow|pandas|numpy|numba)": (
        "The cluster's Python lacks pqspark, or has another release. Install this one on every "
        "node, or ship the environment that `make pack` builds."
    ),
    r"PYTHON_VERSION_MISMATCH": (
        "The cluster's Python has another minor version than this one. Use the same on both sides."
    ),
    r"SessionHiveMetaStoreClient": (
        "The metastore cannot be opened. Check hive-site.xml; or, if it is ./metastore_db, end the "
        "other process that has it open."
    ),
}

_tried: "WeakSet[SparkSession]" = WeakSet()


def require_version(version: str) -> None:
    if not _OLDEST <= tuple(map(int, re.findall(r"\d+", version)[:2])) <= _NEWEST:
        raise SetupError(
            f"This is Spark {version}, and pqspark runs only on Spark {_OLDEST[0]}.{_OLDEST[1]} "
            f"to {_NEWEST[0]}.{_NEWEST[1]}."
        )


def require_delta(spark: "SparkSession") -> None:
    """Try a statement that only Delta knows, since services have it under names of their own."""
    if spark in _tried:
        return
    require_version(spark.version)
    echo = logging.getLogger("SQLQueryContextLogger")  # It would print the expected error.
    was_disabled, echo.disabled = echo.disabled, True
    try:
        spark.sql("DESCRIBE HISTORY pqspark_has_no_such_table LIMIT 1")
    except Exception as error:  # With Delta too it fails, but for want of the table.
        if (explained := explain_setup(str(error))) and str(explained) == _NO_DELTA:
            raise explained from None
    finally:
        echo.disabled = was_disabled
    _tried.add(spark)


def explain_setup(message: str) -> SetupError | None:
    """The cause of one of Spark's errors, if it lies in how the cluster is set up."""
    found = (text for pattern, text in _NOT_SET_UP.items() if re.search(pattern, message))
    return next(map(SetupError, found), None)
