"""Pieces cut into windows by meter and time, each with its overlap."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from pqspark.engine.reading.sources import Source
from pqspark.engine.runtime.job import Job
from pqspark.errors import SettingsError
from pqspark.signal.readings import FIT_REACH
from pqspark.times import ALL_TIME, MINUTE, SECOND, Span
from pqspark.warehouse import jvm
from pqspark.warehouse.frames import floor_divide

WINDOW_KEY = ("rank", "meter_id", "window")

# A task takes about this many samples, so that small windows share the cost of starting one.
_TASK_SAMPLES = 20_000_000
_TASKS_PER_CORE = 50


@dataclass(frozen=True)
class Grid:
    """Windows on the UTC clock, numbered from the epoch, with the data needed round each."""

    length: int
    before: int = 0
    after: int = 0

    def core(self, number: int) -> Span:
        return Span(number * self.length, (number + 1) * self.length)

    @property
    def reach(self) -> tuple[int, int]:
        """The overlap, with room for a frame that straddles it and for the fit of its grid."""
        return self.before + FIT_REACH + SECOND, self.after + FIT_REACH + SECOND

    @property
    def margin(self) -> int:
        """How far from some samples a window may lie that needs them."""
        return max(self.reach)

    def needed_for(self, period: Span) -> Span:
        return period.snap(self.length).widen(*self.reach).snap(MINUTE).clip(ALL_TIME)

    def numbers(self, first: Column, last: Column) -> Column:
        """A row for each window that needs data from between two times."""
        before, after = self.reach
        bounds = (floor_divide(time, self.length) for time in (first - after, last + before))
        return F.explode(F.sequence(*bounds))


def plan_windows(pieces: DataFrame, grid: Grid, period: Span) -> DataFrame:
    """The windows with data in `period`: `meter_id, window, samples, digest`."""
    first, last = F.col("first_time"), F.col("last_time")
    # Whole minutes count toward the digest, so that it is the same however they are stored.
    minutes = first - F.pmod(first, F.lit(MINUTE)), last - F.pmod(last, F.lit(MINUTE)) + MINUTE - 1
    spread = pieces.select(
        "meter_id", first, last, "samples", "digest", grid.numbers(*minutes).alias("window")
    )
    start, end = F.col("window") * grid.length, (F.col("window") + 1) * grid.length
    inside = (first < F.least(end, F.lit(period.end))) & (
        last >= F.greatest(start, F.lit(period.start))
    )
    shared = F.least(last + 1, end + grid.after) - F.greatest(first, start - grid.before)
    windows = spread.groupBy("meter_id", "window").agg(
        F.sum(F.col("samples") * (F.greatest(shared, F.lit(0)) / (last + 1 - first)))
        .cast("long")
        .alias("samples"),
        F.pmod(F.sum("digest"), F.lit(2**32)).alias("digest"),
        F.max(inside).alias("inside"),
    )
    return windows.where(F.col("inside") & (start < period.end) & (end > period.start)).drop(
        "inside"
    )


def size_up(job: Job, plan: DataFrame) -> tuple[int, int]:
    """Count a plan's windows and samples. Refuse it if a window would not fit in memory."""
    windows, samples, largest, meter_id = plan.agg(
        F.count("*"), F.sum("samples"), F.max("samples"), F.max_by("meter_id", "samples")
    ).collect()[0]
    if windows:
        require_room(job, meter_id, largest)
    return windows, samples or 0


def require_room(job: Job, meter_id: str, samples: int) -> None:
    limit = job.settings.engine.max_window_samples
    if samples > limit:
        raise SettingsError(
            f"A window of meter {meter_id} holds about {samples:,} samples, over the limit of "
            f"{limit:,}. Shorten --window and --interval, or raise engine.max_window_samples."
        )


def task_count(windows: int, samples: int, cores: int) -> int:
    """Enough tasks to even out the cores' loads, and no more: each costs Spark some 50 ms."""
    return min(windows, max(cores, min(samples // _TASK_SAMPLES, cores * _TASKS_PER_CORE)))


def cut_windows(
    source: Source, grid: Grid, plan: DataFrame, windows: int, samples: int
) -> DataFrame:
    """The planned windows' pieces, spread over tasks with the largest first.

    Group the result by `WINDOW_KEY`, and Spark shuffles no further.
    """
    ranked = plan.withColumn("rank", -F.floor(F.log2(F.col("samples") + 1))).drop(
        "samples", "digest"
    )

    def assign(pieces: DataFrame) -> DataFrame:
        numbers = grid.numbers(F.col("first_time"), F.col("last_time"))
        return pieces.withColumn("window", numbers).join(ranked, ["meter_id", "window"])

    tasks = task_count(windows, samples, jvm.cores(plan.sparkSession))
    assigned = source.gather(assign)
    if source.scattered:  # Ranges are found by sampling, which would read the files once more.
        return assigned.repartition(tasks, *WINDOW_KEY)
    # Ranges hold equally many pieces, so it takes finer ones to give each window its own.
    ranges = 2 * tasks - 1 if tasks == windows else tasks
    return assigned.repartitionByRange(ranges, *WINDOW_KEY)
