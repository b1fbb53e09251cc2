"""Units: the recorders' files and the tables' windows that one task reads whole."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark.engine.loading.parts import into_files
from pqspark.engine.runtime.workers import freeze_libraries
from pqspark.formats.notes import Note
from pqspark.signal.recording import Recording
from pqspark.tables.archive import StatusChange
from pqspark.tables.bookkeeping import Reject
from pqspark.warehouse.frames import spark_schema

Item = Recording | StatusChange | Note | Reject
Rows = list[dict[str, Any]]

#: What a task does with one unit, given its name, its instruction and its content.
Work = Callable[[str, str, Iterator[Any]], Iterator[pa.RecordBatch]]

_TASKS_PER_CORE = 2
_LARGEST_TASK = 2**30  # bytes or samples
_TRIES_PER_TASK = 20


@dataclass(frozen=True)
class Units:
    """Some input, cut into units that can be read any number of times.

    Attributes:
        sizes: Each unit's name, with its bytes or samples.
        rows: Gives the rows that describe at least some units, named in the column `unit`.
        read: Gives a unit's content from its rows, on an executor.
        cores: How many tasks can run at once.
    """

    sizes: Mapping[str, int]
    rows: Callable[[Sequence[str]], DataFrame]
    read: Callable[[Rows], Iterator[Any]]
    cores: int

    def balanced(self, instructions: Mapping[str, str]) -> list[dict[str, str]]:
        """Some units' instructions, shared evenly among tasks."""
        sized = [("", self.sizes[unit] + 1, unit) for unit in instructions]
        tasks = _TASKS_PER_CORE * self.cores
        limit = min(sum(size for _, size, _ in sized) // tasks + 1, _LARGEST_TASK)
        return [{unit: instructions[unit] for unit in task} for task in into_files(sized, limit)]

    def apply(self, work: Work, tasks: Sequence[Mapping[str, str]], schema: pa.Schema) -> DataFrame:
        """Do the work in a partition for each task, on its units in their order."""
        read = self.read

        def run(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            rows = (row for batch in batches for row in batch.to_pylist())
            for (unit, instruction), own in groupby(rows, lambda r: (r["unit"], r["instruction"])):
                yield from work(unit, instruction, read(list(own)))
            freeze_libraries()

        listed = [(number, *item) for number, task in enumerate(tasks) for item in task.items()]
        plan = pa.table(list(zip(*listed, strict=True)), names=["task", "unit", "instruction"])
        plan = plan.append_column("turn", pa.array(range(len(plan))))
        described = self.rows([unit for _, unit, _ in listed])
        assigned = described.join(F.broadcast(described.sparkSession.createDataFrame(plan)), "unit")
        placed = by_task(assigned, len(tasks)).sortWithinPartitions("turn")
        return placed.mapInArrow(run, spark_schema(schema))


def by_task(rows: DataFrame, count: int) -> DataFrame:
    """A partition for each number in the column `task`, from 0 to `count`.

    Hashing the numbers would put several in some partitions and none in others, so each is
    first swapped for a key that Spark hashes to it.
    """
    tries = rows.sparkSession.range(_TRIES_PER_TASK * count, numPartitions=1)
    keys = tries.groupBy(F.pmod(F.hash("id"), F.lit(count)).cast("long").alias("task"))
    keyed = rows.join(F.broadcast(keys.agg(F.min("id").alias("task_key"))), "task", "left")
    return keyed.repartition(count, "task_key").drop("task", "task_key")
