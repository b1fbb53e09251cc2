"""Whether executors can read a store by themselves, found by having one try."""

import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar, cast

import pyarrow as pa
from pyspark.sql import SparkSession

from pqspark.engine.reading.storage import Storage
from pqspark.engine.runtime.job import Job
from pqspark.errors import InputError, PqsparkError
from pqspark.warehouse import jvm
from pqspark.warehouse.hadoop import is_uri, literal, without_secrets
from pqspark.warehouse.support import explain_setup

_PART_BYTES = 8 * 2**20

Value = TypeVar("Value")


def on_executor(spark: SparkSession, look: Callable[[], Value]) -> Value:
    """Look at files as tasks do. A driver or a client may have other disks and other rights."""
    if jvm.is_embedded(spark):
        return look()

    def run(_: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        try:
            outcome = pickle.dumps(look())
        except PqsparkError as error:
            outcome = pickle.dumps(error)
        for start in range(0, len(outcome), _PART_BYTES):
            yield pa.record_batch({"part": [outcome[start : start + _PART_BYTES]]})

    parts = spark.range(1, numPartitions=1).mapInArrow(run, "part binary").collect()
    outcome = pickle.loads(b"".join(row.part for row in parts))
    if isinstance(outcome, PqsparkError):
        raise outcome
    return cast(Value, outcome)


def reaches(job: Job, storage: Storage, uri: str) -> bool:
    """Whether executors read the store of a path. The first to be asked about speaks for all."""
    store = re.findall(r"[^/]*(?://[^/]*)?", uri)[0] if is_uri(uri) else "file:"
    if store not in job.reached:
        is_here = store.startswith("file:") and jvm.is_embedded(job.spark)
        obstacle = None if is_here else on_executor(job.spark, partial(_probe, storage, uri))
        if obstacle is not None:
            with opening(without_secrets(uri)):
                if not _spark_finds(job.spark, uri):
                    raise InputError(f"{without_secrets(uri)} does not exist. Check the path.")
            if job.settings.engine.read_path != "scan":
                line = f"Executors cannot read {uri} directly ({obstacle}), so Spark reads it."
                job.warn(without_secrets(line))
        job.reached[store] = obstacle is None
    return job.reached[store]


@contextmanager
def opening(name: str) -> Iterator[None]:
    """Explain why Spark cannot open a table."""
    try:
        yield
    except jvm.SPARK_ERRORS as error:
        if "FAILED_READ_FILE" in str(error) or explain_setup(str(error)):  # The job explains it.
            raise
        raise InputError(
            f"{name} cannot be opened: {jvm.cause_of(error)}. Check the path and its files."
        ) from None


def _spark_finds(spark: SparkSession, uri: str) -> bool:
    """A glob is left to whoever lists it."""
    return literal(uri) != uri or jvm.path(spark, uri).exists()


def _probe(storage: Storage, uri: str) -> str | None:
    """Twice if need be: a change of the read path has every file opened again."""
    return storage.obstacle(uri) and storage.obstacle(uri)
