"""What is new: windows whose input or settings differ from when they were last analysed."""

import json
from collections.abc import Mapping

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.engine.planning.windows import Grid
from pqspark.engine.runtime.job import Job
from pqspark.tables.archive import Meter
from pqspark.tables.ids import content_id
from pqspark.times import Span
from pqspark.warehouse.frames import floor_divide
from pqspark.warehouse.hadoop import without_secrets

# These sections change what is published, but need no sample to be read again.
_OF_PUBLISHING = ("findings", "incidents")
_NOT_OF_WINDOWS = {"engine", "window", "maintenance", *_OF_PUBLISHING}


def fingerprinted(
    job: Job, plan: DataFrame, grid: Grid, period: Span, meters: Mapping[str, Meter]
) -> DataFrame:
    """The windows of `meters`, each with a digest of all that its results depend on.

    Defaults are left out, so that an upgrade alone does not analyse an archive again.
    """
    settings = job.settings.model_dump_json(exclude_defaults=True, exclude=_NOT_OF_WINDOWS)
    digests = pd.DataFrame(
        [
            (key, content_id(settings, grid.length, _judged_by(meter)))
            for key, meter in meters.items()
        ],
        columns=["meter_id", "settings"],
    )
    start = F.greatest(F.col("window") * grid.length, F.lit(period.start))
    end = F.least((F.col("window") + 1) * grid.length, F.lit(period.end))
    fingerprint = F.md5(F.concat_ws(" ", "settings", "digest", start, end))
    joined = plan.join(F.broadcast(job.spark.createDataFrame(digests)), "meter_id")
    return joined.withColumn("fingerprint", fingerprint).drop("settings")


def to_analyse(job: Job, plan: DataFrame, grid: Grid, again: bool) -> DataFrame:
    """The planned windows that have changed; with `again`, the unchanged ones too.

    A window stays as it is once raw waveforms that it was made from have expired.
    """
    expiries = [run.range_end for run in job.earlier_runs if run.command == "maintain"]
    expired = max(filter(None, expiries), default=None)
    if job.run.source != without_secrets(job.store.path(tables.WAVEFORMS)):
        expired = None
    if not job.store.has(tables.WINDOW_RESULTS) or (again and expired is None):
        return plan
    first = floor_divide(F.unix_micros("start_time"), grid.length)
    last = floor_divide(F.unix_micros("end_time") - 1, grid.length)
    stored = job.store.read(tables.WINDOW_RESULTS).where(F.col("kind") == "window")
    latest = (
        stored.withColumn("window", F.explode(F.sequence(first, last)))
        .groupBy("meter_id", "window")
        .agg(F.max_by("fingerprint", "analysed_at").alias("stored"))
    )
    current = F.lit(False) if again else F.col("stored") == F.col("fingerprint")
    if expired is not None:
        current |= F.col("window") * grid.length - grid.reach[0] < expired
    joined = plan.join(latest, ["meter_id", "window"], "left")
    return joined.where(F.col("stored").isNull() | ~current).drop("stored")


def follows_interruption(job: Job) -> bool:
    """Whether the last analysis did not finish, and so may have stored meters but no results."""
    statuses = [run.status for run in job.earlier_runs if run.command == "analyze"]
    return bool(statuses) and statuses[-1] != "finished"


def runs_to_republish(job: Job) -> set[str]:
    """Every earlier analysis, if the last was published with other settings or topology."""
    analyses = [run for run in job.earlier_runs if run.command == "analyze"]
    finished = [run for run in analyses if run.status == "finished"]
    if not finished:
        return set()
    # A run that did not finish may have stored moved meters, or published with other settings.
    since = [*analyses[analyses.index(finished[-1]) :], job.run]
    settings = [[json.loads(run.settings).get(name) for name in _OF_PUBLISHING] for run in since]
    moved = any(run.counts.get("meters_moved") for run in since[1:])
    changed = any(each != settings[0] for each in settings)
    return {run.run_id for run in analyses} if moved or changed else set()


def _judged_by(meter: Meter) -> str:
    references = sorted(meter.reference_voltages.items())
    nominal = float(meter.nominal_voltage or 0), float(meter.nominal_frequency or 0)
    return repr((nominal, references, meter.timezone, meter.group))
