"""All that needs the driver's JVM or the SparkContext, each with a way for Spark Connect."""

import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar, cast

from py4j.protocol import Py4JJavaError
from pyspark import inheritable_thread_target
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from pqspark.errors import first_line
from pqspark.warehouse import connect
from pqspark.warehouse.hadoop import Location, qualify, without_secrets

Value = TypeVar("Value")

#: What Spark raises when a query or a store fails.
SPARK_ERRORS = (Py4JJavaError, PySparkException)

# Services allow thousands of executors, or set no limit, whatever the cluster has.
_MOST_EXPECTED_CORES = 256


def cause_of(error: Exception) -> str:
    """The gist of one of `SPARK_ERRORS`, fit to stand inside one of our sentences."""
    cause = error.java_exception.toString() if isinstance(error, Py4JJavaError) else error
    line = first_line(Exception(str(cause)))
    return without_secrets(re.sub(r" ?SQLSTATE.*", "", line)).rstrip(". ")


def is_connect(spark: SparkSession) -> bool:
    return not hasattr(spark, "_jsparkSession")


def cores(spark: SparkSession) -> int:
    """How many tasks can run at once. Under dynamic allocation, how many are to be expected."""
    present = (
        connect.parallelism(spark) if is_connect(spark) else spark.sparkContext.defaultParallelism
    )
    if _setting(spark, "dynamicAllocation.enabled").lower() != "true" or is_local(spark):
        return present
    executors = int(_setting(spark, "dynamicAllocation.maxExecutors") or _MOST_EXPECTED_CORES)
    each = int(_setting(spark, "executor.cores") or 1)
    return max(present, min(executors * each, _MOST_EXPECTED_CORES))


def is_local(spark: SparkSession) -> bool:
    """Whether tasks run in the driver, so that there is no executor to lose."""
    return re.fullmatch(r"local(\[.*\])?", _setting(spark, "master")) is not None


def is_embedded(spark: SparkSession) -> bool:
    """Whether tasks run on this machine, in this process's own JVM."""
    return not is_connect(spark) and is_local(spark)


def _setting(spark: SparkSession, key: str) -> str:
    try:
        return spark.conf.get(f"spark.{key}", None) or ""
    except PySparkException:  # A service may hide it.
        return ""


def silence(spark: SparkSession) -> None:
    if not is_connect(spark):
        spark.sparkContext.setLogLevel("ERROR")


@dataclass
class Shared(Generic[Value]):
    """Stands in for a broadcast or an accumulator. Each task gets a copy, and gives none back."""

    value: Value

    def add(self, term: Value) -> None:
        """It would not reach the client."""


def broadcast(spark: SparkSession, value: Value) -> Shared[Value]:
    if is_connect(spark):
        return Shared(value)
    return cast(Shared[Value], spark.sparkContext.broadcast(value))


def counter(spark: SparkSession) -> Shared[int]:
    """What tasks add up while they run. Over Spark Connect it stays at 0."""
    return Shared(0) if is_connect(spark) else cast(Shared[int], spark.sparkContext.accumulator(0))


def for_thread(spark: SparkSession, step: Callable[[], Value]) -> Callable[[], Value]:
    """A step that keeps this thread's job group and tags in another."""
    return inheritable_thread_target(spark)(step)


def pinned(frame: DataFrame) -> tuple[DataFrame, Callable[[], object]]:
    """A frame whose names and paths are looked up once and for all, and what releases it.

    A classic frame is so already. Spark Connect would send and resolve it again for each query.
    """
    spark, name = frame.sparkSession, f"_pqspark_{uuid.uuid4().hex}"
    if not is_connect(spark):
        return frame, lambda: None
    frame.createTempView(name)
    return spark.table(name), lambda: spark.catalog.dropTempView(name)


@contextmanager
def tagged(spark: SparkSession, tag: str) -> Iterator[None]:
    """Let any thread `cancel` what this one runs in the block."""
    add, remove = (
        (spark.addTag, spark.removeTag)
        if is_connect(spark)
        else (spark.sparkContext.addJobTag, spark.sparkContext.removeJobTag)
    )
    add(tag)
    try:
        yield
    finally:
        remove(tag)


def cancel(spark: SparkSession, tag: str) -> None:
    if is_connect(spark):
        spark.interruptTag(tag)
    else:
        spark.sparkContext.cancelJobsWithTag(tag)


def start_thrift_server(spark: SparkSession) -> None:
    """Serve a classic session's catalog over JDBC, until its JVM ends."""
    server = cast(Any, spark._jvm).org.apache.spark.sql.hive.thriftserver.HiveThriftServer2
    server.startWithSparkSession(spark._jsparkSession, False)


def hadoop_settings(spark: SparkSession, pattern: str) -> dict[str, str]:
    """Those whose keys match a regular expression."""
    if is_connect(spark):
        return connect.hadoop_settings(spark, pattern)
    return dict(_hadoop(spark).getValByRegex(pattern))


def qualified(spark: SparkSession, location: Location) -> str:
    """A path or a URI as Hadoop understands it, so that every reader finds the same files."""
    default = (
        connect.default_store(spark) if is_connect(spark) else _hadoop(spark).get("fs.defaultFS")
    )
    return qualify(location, default, lambda: spark.sql("SELECT current_user()").collect()[0][0])


def _hadoop(spark: SparkSession) -> Any:
    return spark._jsparkSession.sessionState().newHadoopConf()


class StorePath(Protocol):
    """A path in whichever file system Spark has for it."""

    def exists(self) -> bool: ...

    def names(self) -> list[str]:
        """The files in a folder. Those that Spark takes for hidden may be left out."""

    def modified(self, prefix: str) -> dict[str, int]:
        """When each file of a folder whose name starts so was written, by the store's clock."""

    def write(self, data: bytes) -> None: ...

    def delete(self) -> None:
        """With all that is below it."""

    def delete_if_empty(self) -> None: ...


def path(spark: SparkSession, uri: str) -> StorePath:
    return connect.ServerPath(spark, uri) if is_connect(spark) else _HadoopPath(spark, uri)


class _HadoopPath:
    def __init__(self, spark: SparkSession, uri: str) -> None:
        self._jvm, self._gateway = cast(Any, spark._jvm), cast(Any, spark.sparkContext._gateway)
        self._fs = self._jvm.org.apache.hadoop.fs
        self._path = self._fs.Path(uri)
        self._system = self._path.getFileSystem(_hadoop(spark))

    def exists(self) -> bool:
        return bool(self._system.exists(self._path))

    def names(self) -> list[str]:
        """They cross as one text, since each call of the JVM takes a while."""
        if not self.exists():
            return []
        own = self._system.listStatus(self._path)
        # A store may give an array of its own kind of status, for which Py4J finds no method.
        statuses = self._gateway.new_array(self._fs.FileStatus, len(own))
        self._jvm.java.lang.System.arraycopy(own, 0, statuses, 0, len(own))
        paths = self._fs.FileUtil.stat2Paths(statuses)
        listed = self._jvm.scala.Predef.genericWrapArray(paths).mkString("\n")
        return [each.rpartition("/")[2] for each in listed.split("\n") if each]

    def modified(self, prefix: str) -> dict[str, int]:
        if not self.exists():
            return {}
        statuses = self._system.listStatus(self._path, self._fs.GlobFilter(f"{prefix}*"))
        return {each.getPath().getName(): each.getModificationTime() for each in statuses}

    def write(self, data: bytes) -> None:
        stream = self._system.create(self._path, True)
        try:
            stream.write(data)
        finally:
            stream.close()

    def delete(self) -> None:
        self._system.delete(self._path, True)

    def delete_if_empty(self) -> None:
        if not self.names():
            self._system.delete(self._path, False)
