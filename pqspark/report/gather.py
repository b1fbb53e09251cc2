"""From the warehouse to the contents of a report. Only what is shown leaves Spark."""

from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce

import pandas as pd
from pyspark import inheritable_thread_target
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.report.contents import Contents, Ticks
from pqspark.report.traces import TRACE_COLUMNS, event_traces
from pqspark.tables.archive import Meter
from pqspark.tables.events import VARIATION_TYPES
from pqspark.tables.table import Table
from pqspark.times import DAY, MINUTE, Span, micros, to_date
from pqspark.warehouse.frames import floor_divide, text_literal
from pqspark.warehouse.store import Warehouse

_DETAILED_METERS = 150
_FINDINGS = 150
_EVIDENCE = 40  # The latest events of each finding.
_NOTABLE = 6  # The largest events of each meter.
_WORST = 10  # Sags, and incidents.
_SEQUENCES = 15  # The latest.
_STAGES = 12  # Of each event's faults.
_DRAWN_EVENTS = 200
_WAVEFORM_POINTS = 2700
_TRANSITIONS = 200  # Of each event.


@dataclass(frozen=True)
class _Reader:
    """Tables with their times in microseconds, which no session's time zone can shift."""

    store: Warehouse

    def whole(self, table: Table) -> DataFrame:
        frame = self.store.read(table)
        times = [name for name, kind in frame.dtypes if kind == "timestamp"]
        return frame.withColumns({name: F.unix_micros(name) for name in times}) if times else frame

    def during(self, table: Table, span: Span) -> DataFrame:
        days = F.col("date").between(to_date(span.start), to_date(span.end))
        return self.whole(table).where(
            days & F.col(str(table.dated_by)).between(span.start, span.end - 1)
        )


def gather(store: Warehouse, period: Span) -> Contents | None:
    """What the report of a period shows, or None if no data of it has been analysed."""
    if not store.has(tables.COVERAGE):
        return None
    read = _Reader(store)
    events, suspected = read.during(tables.EVENTS, period), _findings(read, period)
    sequences = read.during(tables.FAULT_SEQUENCES, period).drop("date")
    meters, findings, incidents, itic, latest = _collect(
        _meters(read, events, period),
        suspected.drop("event_ids", "measurements"),
        _widest(read.during(tables.INCIDENTS, period)),
        _itic_cells(events),
        _latest(sequences),
    )
    if not meters.covered_s.any():
        return None
    observed = Span(int(meters.first_data.min()), int(meters.end_of_data.max()))
    meters = meters.sort_values(["risk", "events", "meter_id"], ascending=[False, False, True])
    named = list(dict.fromkeys([*findings.meter_id, *meters.meter_id]))[:_DETAILED_METERS]

    interval_end = F.col("interval_start") + F.col("interval_s") * 1e6
    statistics = read.during(tables.INTERVAL_STATS, observed.widen(DAY, 0)).where(
        _among("meter_id", named) & (interval_end > observed.start)
    )
    of_faults = [ids[0] for ids in latest.event_ids]
    listed, longest = _collect(
        _listed_events(events, suspected, named, incidents.event_id, of_faults),
        statistics.agg(F.coalesce(F.max("interval_s"), F.lit(60)).alias("interval_s")),
    )
    ticks, drawn = Ticks.over(observed, micros(longest.interval_s[0])), _worthiest(listed, named)

    known = {meter.meter_id: meter for meter in store.rows(tables.METERS)}
    located = pd.concat([drawn, listed[listed.list == "fault"]])
    traces, transitions, activity, trends, faults, others = _collect(
        _traces(read, drawn, known),
        _transitions(read, drawn),
        _activity(events, named, ticks),
        _trends(statistics, ticks),
        _faults(read, located),
        sequences.where(F.expr(f"exists(event_ids, id -> {_among_text('id', drawn.event_id)})")),
    )
    return Contents(
        observed=observed,
        ticks=ticks,
        meters=meters,
        detailed=named,
        known=known,
        findings=findings,
        incidents=incidents,
        events=listed,
        sequences=pd.concat([latest.assign(latest=True), others.assign(latest=False)]),
        faults=faults.sort_values("start_time"),
        activity=activity,
        trends=trends,
        itic=itic,
        drawn=list(drawn.event_id),
        traces=traces,
        transitions=transitions,
    )


def _collect(*frames: DataFrame) -> list[pd.DataFrame]:
    """Side by side, since a small query leaves most cores idle."""
    with ThreadPoolExecutor(len(frames)) as pool:
        inheriting = inheritable_thread_target(frames[0].sparkSession)
        started = [pool.submit(inheriting(frame.toArrow)) for frame in frames]
        return [each.result().to_pandas(maps_as_pydicts="strict") for each in started]


def _among(column: str, values: Iterable[str]) -> Column:
    return F.expr(_among_text(column, values))


def _among_text(column: str, values: Iterable[str]) -> str:
    """As text, since `isin` makes a call to the JVM for each value."""
    listed = ", ".join(map(text_literal, values))
    return f"{column} IN ({listed})" if listed else "false"


def _first(frame: DataFrame, count: int, order: list[Column], *keys: str) -> DataFrame:
    """The first rows for each value of the keys, with their `place` counted from 0."""
    limited = frame if keys else frame.orderBy(*order).limit(count)
    place = F.row_number().over(Window.partitionBy(*keys or [F.lit(0)]).orderBy(*order))
    return (
        limited.withColumn("place", place)
        .where(F.col("place") <= count)
        .withColumn("place", F.col("place") - 1)
    )


def _on_grid() -> Column:
    return F.col("cause") != "recorder_fault"


def _is_sag() -> Column:
    return F.col("event_type").isin("sag", "interruption") & _on_grid()


def _meters(read: _Reader, events: DataFrame, period: Span) -> DataFrame:
    start = F.greatest("start_time", F.lit(period.start))
    end = F.least("end_time", F.lit(period.end))
    covered = (
        read.whole(tables.COVERAGE)
        .where(end > start)
        .groupBy("meter_id")
        .agg(
            F.min(start).alias("first_data"),
            F.max(end).alias("end_of_data"),
            (F.sum(end - start) / 1e6).alias("covered_s"),
        )
    )
    counted = events.groupBy("meter_id").agg(
        F.count("*").alias("events"),
        F.count_if(_is_sag()).alias("sags"),
    )
    known = read.whole(tables.METERS).select("meter_id")
    health = read.whole(tables.METER_HEALTH).select(
        "meter_id", "risk", "status", "reasons", "last_data"
    )
    joined = reduce(
        lambda left, right: left.join(right, "meter_id", "left"), [known, health, covered, counted]
    )
    return joined.fillna(0, ["events", "sags", "covered_s"])


def _findings(read: _Reader, period: Span) -> DataFrame:
    """Findings with evidence in the period: active before cleared, and the gravest first."""
    during = read.whole(tables.FINDINGS).where(
        (F.col("first_seen") < period.end) & (F.col("last_seen") >= period.start)
    )
    order = [F.asc("status"), F.desc("risk"), F.desc("last_seen"), F.asc("finding_id")]
    active = during.agg(F.count_if(F.col("status") == "active").alias("all_active"))
    return _first(during, _FINDINGS, order).crossJoin(active).orderBy("place")


def _widest(incidents: DataFrame) -> DataFrame:
    order = [F.desc("meter_count"), F.desc(F.abs(1 - F.col("magnitude_pu"))), F.asc("incident_id")]
    nearest = incidents.withColumn("event_id", F.col("event_ids")[0]).drop("meter_ids", "event_ids")
    return nearest.orderBy(*order).limit(_WORST)


def _latest(sequences: DataFrame) -> DataFrame:
    """Those on which protection acted come first, or a cable's pulses would crowd them out."""
    order = [F.asc(F.col("outcome") == "self_cleared"), F.desc("start_time"), F.asc("meter_id")]
    return sequences.orderBy(*order).limit(_SEQUENCES)


def _listed_events(
    events: DataFrame,
    findings: DataFrame,
    meter_ids: list[str],
    of_incidents: Iterable[str],
    of_faults: Iterable[str],
) -> DataFrame:
    gravest = [
        F.desc(_on_grid()),
        F.desc("severity"),
        F.desc(F.col("cause") != "unknown"),
        F.desc(F.abs("step_pu")),
        F.asc("event_id"),
    ]
    cited = findings.select(
        F.col("place").alias("finding"), F.explode("event_ids").alias("event_id")
    )
    lists = {
        "finding": _first(
            events.join(cited, "event_id"), _EVIDENCE, [F.desc("start_time")], "finding"
        ),
        "meter": _first(events.where(_among("meter_id", meter_ids)), _NOTABLE, gravest, "meter_id"),
        "sag": _first(events.where(_is_sag()), _WORST, gravest),
        "fault": _first(events.where(_among("event_id", of_faults)), _SEQUENCES, gravest),
        "incident": _first(events.where(_among("event_id", of_incidents)), _WORST, gravest),
    }
    named = [frame.drop("date").withColumn("list", F.lit(name)) for name, frame in lists.items()]
    return reduce(lambda one, other: one.unionByName(other, allowMissingColumns=True), named)


def _worthiest(listed: pd.DataFrame, meter_ids: list[str]) -> pd.DataFrame:
    """The head of each list first, and deeper into the lists of higher rank."""
    rank = listed.finding.fillna(0).astype(float)
    of_meter = listed.list == "meter"
    rank[of_meter] = 10 + 2 * listed.meter_id[of_meter].map(meter_ids.index)
    ordered = listed.assign(cost=(rank + 10) * (listed.place + 1)).sort_values(["cost", "event_id"])
    return ordered.drop_duplicates("event_id").head(_DRAWN_EVENTS)


def _tick(column: str, ticks: Ticks) -> Column:
    number = floor_divide(F.greatest(F.col(column) - ticks.start, F.lit(0)), ticks.step)
    return (F.least(number, F.lit(ticks.count - 1)) * ticks.step + ticks.start).alias("time")


def _activity(events: DataFrame, meter_ids: list[str], ticks: Ticks) -> DataFrame:
    meter_id = F.when(_among("meter_id", meter_ids), F.col("meter_id")).alias("meter_id")
    return events.groupBy(meter_id, _tick("start_time", ticks), "cause").agg(
        F.count("*").alias("events")
    )


def _trends(statistics: DataFrame, ticks: Ticks) -> DataFrame:
    """Means of the intervals; those that a sag or swell spoils count for the current alone."""
    clean = F.col("rms_avg_pu").isNotNull() & ~F.col("flagged")
    return (
        statistics.where(~F.col("channel").endswith("n"))
        .groupBy("meter_id", "channel", _tick("interval_start", ticks))
        .agg(
            F.sum("covered_s").alias("covered_s"),
            F.avg("rms_avg_pu").alias("voltage_pu"),
            F.avg(F.when(F.col("channel").startswith("i"), F.col("rms_avg"))).alias("current_a"),
            F.avg(F.when(clean, F.col("thd_percent"))).alias("thd_percent"),
            F.max(F.when(clean, F.col("pst"))).alias("pst"),
        )
    )


def _itic_cells(events: DataFrame) -> DataFrame:
    variations = events.where(
        F.col("event_type").isin(*VARIATION_TYPES) & F.col("magnitude_pu").isNotNull() & _on_grid()
    )
    placed = variations.select(
        "event_id",
        "meter_id",
        F.greatest("duration_s", F.lit(0.001)).alias("duration_s"),
        F.least("magnitude_pu", F.lit(2.0)).alias("magnitude_pu"),
        F.coalesce("itic_violation", F.lit(False)).alias("outside"),
    )
    cell = [
        F.col("outside"),
        F.round(F.log10("duration_s") * 20),
        F.round(F.col("magnitude_pu") * 50),
    ]
    one = F.max(F.struct("event_id", "meter_id", "duration_s", "magnitude_pu")).alias("one")
    return (
        placed.groupBy(*cell)
        .agg(one, F.count("*").alias("events"))
        .select("outside", "events", "one.*")
    )


def _of_events(read: _Reader, table: Table, events: pd.DataFrame) -> DataFrame:
    """Some events' rows, from the partitions round their starts and ends alone."""
    edges = {*events.start_time, *events.end_time}
    days = {str(to_date(time + shift)) for time in edges for shift in (-MINUTE, MINUTE)}
    return read.whole(table).where(
        _among("date", sorted(days)) & _among("event_id", events.event_id)
    )


def _traces(read: _Reader, events: pd.DataFrame, meters: Mapping[str, Meter]) -> DataFrame:
    own = {meter_id: meters[meter_id] for meter_id in events.meter_id}

    def thin(waveforms: pd.DataFrame) -> pd.DataFrame:
        return event_traces(waveforms, own[waveforms.meter_id.iloc[0]], _WAVEFORM_POINTS)

    schema = ", ".join(f"`{name}` {kind}" for name, kind in TRACE_COLUMNS.items())
    stored = _of_events(read, tables.EVENT_WAVEFORMS, events).drop("date")
    return stored.groupBy("event_id").applyInPandas(thin, schema)


def _transitions(read: _Reader, events: pd.DataFrame) -> DataFrame:
    stored = _of_events(read, tables.TRANSITIONS, events).drop("date")
    return _first(stored, _TRANSITIONS, [F.asc("start_time"), F.asc("channel")], "event_id")


def _faults(read: _Reader, events: pd.DataFrame) -> DataFrame:
    stored = _of_events(read, tables.FAULTS, events).drop("date")
    return _first(stored, _STAGES, [F.asc("start_time")], "event_id")
