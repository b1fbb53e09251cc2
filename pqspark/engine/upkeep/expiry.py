"""Deleting old raw waveforms, but none that results have yet to be made from."""

from pyspark.sql import functions as F

from pqspark import tables
from pqspark.engine.planning import ledger
from pqspark.engine.planning.ledger import EXPIRED, Entry
from pqspark.engine.reading.archive import DIGESTS
from pqspark.engine.runtime.job import Job
from pqspark.times import DAY, now, to_date
from pqspark.warehouse.meter_days import MeterDay, MeterDays
from pqspark.warehouse.store import on_days


def expire_waveforms(job: Job, first_kept: int) -> None:
    """Delete the meter-days before a day whose very frames the ledger has as analysed whole."""
    store = job.store
    # A day is also waiting if it is to be redone, or if its meter has had other settings since.
    closed_at = "if(analysed.rules IS NULL, NULL, analysed.at)"
    newest = f"max_by(analysed.rules, {closed_at}) OVER (PARTITION BY meter_id)"
    standing = ledger.standing(store).selectExpr(
        "*",
        f"analysed.rules <=> {newest} AND requested.rules IS NULL AS settled",
    )
    held = (
        store.read(tables.WAVEFORMS)
        .where(F.col("date") <= F.lit(to_date(first_kept * DAY)))
        .groupBy("meter_id", F.unix_date("date").cast("long").alias("day"))
        .agg(
            F.count("*").alias("frames"), F.pmod(F.sum("checksum"), F.lit(DIGESTS)).alias("digest")
        )
        .join(standing, ["meter_id", "day"], "left")
        .selectExpr(
            "meter_id",
            "day",
            "frames",
            "digest",
            "analysed.data <=> digest AND settled AS seen",
            "analysed.whole",
        )
    )
    days = {(row.meter_id, row.day): row for row in held.collect()}

    def is_done_with(meter_id: str, day: int) -> bool:
        """The windows at the edges of the days beside it need its samples too."""
        near = [days[key] for step in (-1, 0, 1) if (key := (meter_id, day + step)) in days]
        return bool(days[meter_id, day].whole) and all(each.seen for each in near)

    old = {key for key in days if key[1] < first_kept}
    expiring = {key for key in old if is_done_with(*key)}
    job.run.counts["frames_expired"] = sum(days[key].frames for key in expiring)
    job.run.counts["meter_days_spared"] = len(old - expiring)
    if old - expiring:
        job.warn(_say_spared(old - expiring))

    run_id, time = job.run.run_id, now()
    ledger.record(
        store,
        (
            Entry(
                meter_id=meter_id,
                day=day,
                stage=EXPIRED,
                run_id=run_id,
                written_at=time,
                data=days[meter_id, day].digest,
            )
            for meter_id, day in expiring
        ),
    )
    mixed = {day for _, day in old - expiring}
    if whole_dates := MeterDays(key for key in expiring if key[1] not in mixed):
        store.delete(tables.WAVEFORMS, on_days(whole_dates.spans))
    if others := MeterDays(key for key in expiring if key[1] in mixed):
        store.delete(tables.WAVEFORMS, others.dated)


def _say_spared(keys: set[MeterDay]) -> str:
    meters, dates = sorted({key[0] for key in keys}), [to_date(key[1] * DAY) for key in keys]
    named = ", ".join(meters[:5]) + (f" and {len(meters) - 5} more" if len(meters) > 5 else "")
    return (
        f"{len(keys):,} meter-day(s) of raw waveforms were spared, since they or the days beside "
        f"them are not analysed whole, or await a rerun: {named}, from {min(dates)} to "
        f"{max(dates)}. Run analyze with no range, and see `rejects`."
    )
