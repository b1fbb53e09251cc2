"""An episode's samples are stored once: with its event, or else in `window_results`.

Late data can change which episodes an event keeps, so samples move both ways. They are written to
their new place before they leave the old one.
"""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.analysis.results import WINDOW_ROWS
from pqspark.engine.runtime.job import Job
from pqspark.times import SECOND
from pqspark.warehouse.layout import laid_out
from pqspark.warehouse.meter_days import MeterDays

_SAMPLES = ("meter_id", "start_time", "channel", "sample_rate", "samples")


def place_waveforms(job: Job, stored: DataFrame, stitched: DataFrame, days: MeterDays) -> None:
    store, spare = job.store, f"kind = 'waveform' AND {days.dated}"
    published = store.snapshot(tables.EVENT_WAVEFORMS).where(days.dated)
    rows = job.settle(_of_episodes(stitched, stored.where(spare), published))
    meters, size, leaving, returning = rows.selectExpr(
        "count(DISTINCT meter_id)",
        "coalesce(sum(4 * size(samples)), 0)",
        "count_if(event_id IS NOT NULL AND was_spare)",
        "count_if(event_id IS NULL AND NOT was_spare)",
    ).collect()[0]
    unclaimed = rows.where("event_id IS NULL").withColumn("kind", F.lit("waveform"))
    if returning:
        store.append(WINDOW_ROWS, unclaimed.where("NOT was_spare").hint("rebalance"))
    claimed = laid_out(
        rows.where("event_id IS NOT NULL"), tables.EVENT_WAVEFORMS, meters, size, len(days.by_day)
    )
    store.replace(tables.EVENT_WAVEFORMS, claimed, days.dated)
    if leaving:
        store.replace(WINDOW_ROWS, unclaimed.hint("rebalance"), spare)


def _of_episodes(stitched: DataFrame, spare: DataFrame, published: DataFrame) -> DataFrame:
    """The samples of each episode, from whichever table has them.

    `event_waveforms` does not name the episode, but its samples' start and length tell it.
    """
    links = stitched.select("meter_id", F.inline("links")).withColumn(
        "start_time", F.timestamp_micros("waveform.start")
    )
    owner = F.struct("run_id", F.unix_micros("episode_time").alias("episode_time")).alias("owner")
    pool = spare.select(*_SAMPLES, owner).unionByName(published.select(*_SAMPLES), True)
    candidates = links.join(pool, ["meter_id", "start_time"]).where(
        "owner IS NULL OR (owner.run_id = run_id AND owner.episode_time = episode_time)"
    )
    misfit = F.expr(
        f"abs(size(samples) - (waveform.end - waveform.start) / {SECOND} * sample_rate)"
    )
    episode = Window.partitionBy("meter_id", "episode_time")
    of_channel = Window.partitionBy("meter_id", "episode_time", "channel")
    order = F.col("owner").isNull(), misfit
    return (
        candidates.withColumn("rank", F.rank().over(episode.orderBy(*order)))
        .withColumn("copy", F.row_number().over(of_channel.orderBy(*order)))
        .where("rank = 1 AND copy = 1")
        .withColumn("was_spare", F.col("owner").isNotNull())
        .select(*_SAMPLES, "event_id", "run_id", "analysed_at", "episode_time", "was_spare")
    )
