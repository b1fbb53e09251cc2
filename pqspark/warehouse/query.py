"""SQL over a warehouse."""

import re

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from pqspark.errors import SettingsError
from pqspark.tables import TABLES
from pqspark.warehouse import DEFAULT_WAREHOUSE, jvm
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.sql import VIEWS
from pqspark.warehouse.views import open_warehouse


def sql(
    spark: SparkSession,
    query: str,
    *,
    warehouse: Location = DEFAULT_WAREHOUSE,
    schema: str | None = None,
) -> DataFrame:
    """Run a Spark SQL query, in which the warehouse's tables and views go by their names.

    Those that the query needs become temporary views of the session.
    """
    store = open_warehouse(spark, warehouse, schema)
    words = set(re.findall(r"\w+", query.lower()))
    if "show" in words:
        words |= {*TABLES, *VIEWS}
    views = {name: view for name, view in VIEWS.items() if name in words}
    for name in TABLES.keys() & words.union(*(view.tables for view in views.values())):
        store.read(TABLES[name]).createOrReplaceTempView(name)
    for name, view in views.items():
        spark.sql(view.query()).createOrReplaceTempView(name)
    try:
        return jvm.pinned(spark.sql(query))[0]  # The next query may rebind the names.
    except AnalysisException as error:
        raise SettingsError(
            f"The query failed: {jvm.cause_of(error)}. The tables are {', '.join(TABLES)}; "
            f"the views are {', '.join(VIEWS)}."
        ) from None
