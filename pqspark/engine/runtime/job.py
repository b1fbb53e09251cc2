"""What every job shares: its row in `runs`, its rejects, its stages and its cached frames."""

import logging
import re
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pqspark import __version__, tables
from pqspark.engine.migrations import migrate
from pqspark.engine.runtime.progress import progress
from pqspark.engine.runtime.session import configured
from pqspark.errors import InputError, StorageError, first_line
from pqspark.settings import Settings
from pqspark.tables.bookkeeping import Reject, Run
from pqspark.times import now
from pqspark.warehouse import jvm
from pqspark.warehouse.frames import to_frame, to_rows
from pqspark.warehouse.hadoop import Location, without_secrets
from pqspark.warehouse.places import SchemaName
from pqspark.warehouse.store import Warehouse
from pqspark.warehouse.support import explain_setup, require_delta
from pqspark.warehouse.views import is_catalog_in_memory, keep_views

# Rows that hold samples are wide, and Spark's batches are counted in rows.
_SPARK_SETTINGS = {
    "spark.sql.inMemoryColumnarStorage.batchSize": "64",
    "spark.sql.inMemoryColumnarStorage.compressed": "false",
    "spark.sql.parquet.columnarReaderBatchSize": "128",
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "500000",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.timestampType": "TIMESTAMP_LTZ",
    # A meter's name in a folder must not depend on which other folders are read with it.
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",
}

# A job is many small queries and commits, so what the driver does for each is most of its cost.
_DRIVER_SETTINGS = {
    "spark.sql.maxPlanStringLength": "2000",  # Delta's plans are long, and described often.
    # With either of these at its default, each cached frame gets a copy of the session.
    "spark.sql.sources.bucketing.autoBucketedScan.enabled": "false",
    "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning": "true",
}

# JDBC clients ask the metastore for a table's columns, and Delta otherwise tells it none.
_SCHEMA_SETTINGS = {"spark.databricks.delta.catalog.update.enabled": "true"}

# Spark's scan fails alike on a store's errors and on bad content, and only the cause tells which.
_STORE_FAILED = re.compile(
    r"FILE_NOT_EXIST|Input/output error|Permission denied|\b(FileNotFound|Access\w+|Socket\w*|"
    r"Connect\w*|UnknownHost|BlockMissing|AWS\w+|NoAuthWithAWS|AbfsRest\w+)Exception"
)

_THREADS = 3  # A small Delta commit mostly waits, so several overlap well.

Item = TypeVar("Item")
Result = TypeVar("Result")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Summary:
    """What a job did. The same counts are in its row of `runs`."""

    run_id: str
    counts: dict[str, int]
    warnings: list[str]
    notes: list[str]  # How `ingest` understood the channels.


class Job:
    """One run. It writes nothing before `begin`, so bad usage leaves the warehouse untouched."""

    def __init__(self, store: Warehouse, command: str, settings: Settings, strict: bool) -> None:
        self.spark, self.store, self.settings = store.spark, store, settings
        self.run = Run(
            run_id=uuid.uuid4().hex,
            command=command,
            status="unfinished",
            started_at=now(),
            settings=without_secrets(settings.model_dump_json()),
            version=__version__,
        )
        self.rejects: dict[str, Reject] = {}
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.reached: dict[str, bool] = {}  # For each store, whether executors read it directly.
        self._strict, self._begun = strict, False
        self._stored_rejects: set[str] | None = None
        self._held = self._whole_run = ExitStack()
        self._too_rejected: str | None = None

    @property
    def summary(self) -> Summary:
        return Summary(self.run.run_id, self.run.counts, self.warnings, self.notes)

    @property
    def cores(self) -> int:
        return jvm.cores(self.spark)

    def previous(self, command: str) -> Run | None:
        """The last run of a command, apart from this one."""
        if not self.store.has(tables.RUNS):
            return None
        alike = (F.col("command") == command) & (F.col("run_id") != self.run.run_id)
        last = self.store.read(tables.RUNS).where(alike).orderBy(F.desc("started_at")).limit(1)
        return next(iter(to_rows(last, tables.RUNS)), None)

    @contextmanager
    def batch(self) -> Iterator[None]:
        """Let go, when the block ends, of what is kept or set in it."""
        outer, self._held = self._held, ExitStack()
        try:
            with self._held:
                yield
        finally:
            self._held = outer

    @contextmanager
    def stage(
        self, name: str, label: str, total: int | None = None, done: Callable[[], int] = int
    ) -> Iterator[None]:
        started = time.perf_counter()
        with progress(label, total, done):
            yield
        elapsed = self.run.timings_s.get(name, 0.0) + time.perf_counter() - started
        self.run.timings_s[name] = round(elapsed, 3)

    def keep(self, frame: DataFrame) -> DataFrame:
        """Cache a frame on the executors' disks until the job or its batch ends."""
        frame, release = jvm.pinned(frame)
        self._whole_run.callback(release)
        self._held.callback(frame.persist(StorageLevel.DISK_ONLY).unpersist)
        return frame

    def settle(self, frame: DataFrame) -> DataFrame:
        """Keep a small frame that many queries read.

        Spark plans all that lies behind a cached frame again for each of them. A checkpoint
        spares that, but is lost with an executor, so it serves only where there is none to lose.
        A Connect client drops a checkpoint in a finalizer, whose call can wait for ever.
        """
        if jvm.is_embedded(self.spark):
            return frame.localCheckpoint(storageLevel=StorageLevel.DISK_ONLY)
        return self.keep(frame)

    def expect_few_rows(self) -> None:
        """Until the batch ends, have Spark interpret expressions: compiling would not pay."""
        interpreted = {"spark.sql.codegen.factoryMode": "NO_CODEGEN"}
        self._held.enter_context(configured(self.spark, interpreted))

    def side_by_side(self, first: Callable[[], Result], *others: Callable[[], object]) -> Result:
        """Do steps that do not depend on each other. Returns the result of the first."""
        pool = ThreadPoolExecutor(_THREADS)
        try:
            started = [pool.submit(jvm.for_thread(self.spark, step)) for step in others]
            result = first()
            for step in started:
                step.result()
            return result
        finally:
            pool.shutdown(cancel_futures=True)

    def for_each(self, step: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Do a step for each item, side by side."""
        with ThreadPoolExecutor(_THREADS) as pool:
            steps = [jvm.for_thread(self.spark, partial(step, item)) for item in items]
            return list(pool.map(lambda each: each(), steps))

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            log.warning("%s", message)

    def reject(self, rejects: Iterable[Reject]) -> None:
        for reject in sorted(rejects, key=lambda each: (each.source or "", each.reject_id)):
            if self._strict:
                raise InputError(f"{_sentence(reject)} Without --strict it would be set aside.")
            self.rejects[reject.reject_id] = reject

    def weigh(self, rejected: int, total: int, parts: str) -> bool:
        """Whether too much was rejected. If so the run fails, once the rest has been stored."""
        share = self.settings.engine.max_rejected_share
        excessive = rejected > max(share * total, 1 if share else 0)
        if excessive:
            self._too_rejected = (
                f"{rejected:,} of {total:,} {parts} were set aside, which is more than "
                f"engine.max_rejected_share ({share:g}). The rest was stored. The table `rejects` "
                "says why; mend the input, or raise the setting."
            )
        return excessive

    def nothing_usable(self, otherwise: str) -> InputError:
        """The error for input of which no part can be used."""
        first = next(iter(self.rejects.values()), None)
        return InputError(otherwise if first is None else _sentence(first))

    def begin(self) -> None:
        if not self._begun:
            self.store.stamp()
            self.store.append(
                tables.RUNS, to_frame(self.spark, tables.RUNS, [self.run]).coalesce(1)
            )
            self._begun = True

    def store_rejects(self) -> None:
        self.run.counts["rejects"] = len(self.rejects)
        if self._stored_rejects is None and self.rejects:
            stored = self.store.read(tables.REJECTS).select("reject_id").collect()
            self._stored_rejects = {row.reject_id for row in stored}
        fresh = [
            replace(each, run_id=self.run.run_id)
            for key, each in self.rejects.items()
            if key not in (self._stored_rejects or ())
        ]
        self.store.put(tables.REJECTS, fresh, "reject_id")
        if self._stored_rejects is not None:
            self._stored_rejects |= self.rejects.keys()

    def finish(self) -> None:
        self.store.stamp()
        self.store_rejects()
        keep_views(self.store, renew=self.run.command == "maintain")
        if self._too_rejected:
            self.begin()
            raise InputError(self._too_rejected)
        self._close("finished")

    def fail(self, error: BaseException) -> None:
        if self._begun:
            self.run.error = without_secrets(first_line(error))
            try:
                self._close("failed")
            except Exception:  # Spark may be gone; the first error is the one to report.
                log.debug("The failure could not be recorded", exc_info=True)

    def release(self) -> None:
        self._held.close()

    def _close(self, status: str) -> None:
        self.run.status, self.run.finished_at = status, now()
        self.store.put(tables.RUNS, [self.run], "run_id")


@contextmanager
def running(
    spark: SparkSession,
    warehouse: Location | SchemaName,
    command: str,
    settings: Settings,
    strict: bool = False,
    dry_run: bool = False,
) -> Iterator[Job]:
    """A job that, unless it is a dry run, is the only writer of a migrated warehouse."""
    require_delta(spark)
    with configured(spark, _SPARK_SETTINGS | _DRIVER_SETTINGS), ExitStack() as held:
        if isinstance(warehouse, SchemaName):
            held.enter_context(configured(spark, _SCHEMA_SETTINGS))
            if warehouse.may_be_in_spark_catalog and is_catalog_in_memory(spark):
                log.warning(
                    "This session's catalog is in memory, so it forgets %s when it ends. Start it "
                    "with spark.sql.catalogImplementation=hive.",
                    warehouse.text,
                )
        store = Warehouse(spark, warehouse, settings.maintenance.keep_history_days)
        if not dry_run:
            if not jvm.is_local(spark):
                # Executors come first, since a run that waits for the lease may hold them all.
                spark.range(1, numPartitions=1).collect()
            held.enter_context(store.writing(settings.engine.lease_s))
        job = Job(store, command, settings, strict)
        held.callback(job.release)
        try:
            if not dry_run and (steps := migrate(store)):
                job.run.counts["migrations"] = steps
            yield job
            if not dry_run:
                job.finish()
        except Exception as error:
            explained = _of_storage(str(error)) or explain_setup(str(error))
            job.fail(explained or error)
            if explained:
                raise explained from None
            raise


def _of_storage(message: str) -> Exception | None:
    """The error of a task that could not read a file, without Spark's traces round it."""
    if failure := re.findall(r"(?m)^(?:pqspark\.errors\.)?StorageError: (.*)", message):
        return StorageError(failure[-1])
    if unreadable := re.search(r"FAILED_READ_FILE.*?reading file (\S+?)\.(\s|$)", message):
        path = without_secrets(unreadable[1])
        if cause := _STORE_FAILED.search(message):
            return StorageError(
                f"The store failed to give {path}: {cause[0]}. Check the store and its rights, "
                "and run again."
            )
        return InputError(
            f"Spark's scan cannot read {path}. Restore the file, or take it out of the table."
        )
    return None


def _sentence(reject: Reject) -> str:
    return f"{reject.source}: {reject.reason}" if reject.source else reject.reason
