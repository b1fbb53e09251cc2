"""Recorders' files on a store that only Spark can read. Each is fetched whole."""

from collections.abc import Iterable

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pqspark.engine.reading.storage import File
from pqspark.errors import InputError
from pqspark.warehouse.hadoop import literal, without_secrets


def list_with_spark(spark: SparkSession, uri: str) -> list[File]:
    """The files at or under a path or a glob, but for hidden ones."""
    try:
        found = spark.read.format("binaryFile").load(uri, recursiveFileLookup=True)
    except AnalysisException as error:
        if "PATH_NOT_FOUND" in str(error):
            raise InputError(f"{without_secrets(uri)} does not exist. Check the path.") from None
        raise
    listed = found.select("path", "length", F.unix_micros("modificationTime") * 1000)
    return sorted(File(*row) for row in listed.collect())


def fetch(spark: SparkSession, uris: Iterable[str]) -> DataFrame:
    """The `path` and `content` of files that `list_with_spark` gave."""
    found = spark.read.format("binaryFile").load([literal(uri) for uri in uris])
    return found.select("path", "content")
