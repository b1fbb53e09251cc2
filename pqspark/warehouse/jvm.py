"""All that needs the driver's JVM or the SparkContext."""

import re
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

from py4j.protocol import Py4JError
from pyspark import Accumulator, Broadcast, inheritable_thread_target
from pyspark.sql import SparkSession

Value = TypeVar("Value")


def cores(spark: SparkSession) -> int:
    """How many tasks can run at once. Under dynamic allocation, how many will."""
    present = spark.sparkContext.defaultParallelism
    if spark.conf.get("spark.dynamicAllocation.enabled", "false") != "true":
        return present
    executors, each = (
        int(spark.conf.get(f"spark.{key}", None) or 1)
        for key in ("dynamicAllocation.maxExecutors", "executor.cores")
    )
    return max(present, executors * each)


def is_local(spark: SparkSession) -> bool:
    """Whether tasks run in the driver, so that there is no executor to lose."""
    return re.fullmatch(r"local(\[.*\])?", str(spark.sparkContext.master)) is not None


def broadcast(spark: SparkSession, value: Value) -> Broadcast[Value]:
    return spark.sparkContext.broadcast(value)


def counter(spark: SparkSession) -> Accumulator[int]:
    return spark.sparkContext.accumulator(0)


def for_thread(spark: SparkSession, step: Callable[[], Value]) -> Callable[[], Value]:
    """A step that keeps this thread's job group and tags in another."""
    return inheritable_thread_target(spark)(step)


def has_class(spark: SparkSession, name: str) -> bool:
    jvm: Any = spark._jvm
    try:
        jvm.org.apache.spark.util.Utils.classForName(name, False, False)
    except Py4JError:
        return False
    return True


def hadoop_settings(spark: SparkSession, keys: Iterable[str]) -> dict[str, str]:
    hadoop = spark._jsparkSession.sessionState().newHadoopConf()
    return {key: value for key in keys if (value := hadoop.get(key))}


class HadoopPath:
    """A path in whichever file system Spark has for it."""

    def __init__(self, spark: SparkSession, uri: str) -> None:
        self._jvm = cast(Any, spark._jvm)
        self._path = self._jvm.org.apache.hadoop.fs.Path(uri)
        self._system = self._path.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf())

    def qualified(self) -> str:
        return str(self._system.makeQualified(self._path).toString())

    def exists(self) -> bool:
        return bool(self._system.exists(self._path))

    def names(self) -> list[str]:
        """What a folder holds. It crosses as one text, since each call of the JVM takes a while."""
        if not self.exists():
            return []
        paths = self._jvm.org.apache.hadoop.fs.FileUtil.stat2Paths(
            self._system.listStatus(self._path)
        )
        listed = self._jvm.scala.Predef.genericWrapArray(paths).mkString("\n")
        return [path.rpartition("/")[2] for path in listed.split("\n") if path]

    def modified(self, prefix: str) -> dict[str, int]:
        """When each file of a folder whose name starts so was written, by the store's clock."""
        statuses = self._system.listStatus(self._path) if self.exists() else []
        named = ((each.getPath().getName(), each) for each in statuses)
        return {name: each.getModificationTime() for name, each in named if name.startswith(prefix)}

    def write_text(self, text: str) -> None:
        stream = self._system.create(self._path, True)
        try:
            stream.write(text.encode())
        finally:
            stream.close()

    def delete(self, recursive: bool = False) -> None:
        self._system.delete(self._path, recursive)
