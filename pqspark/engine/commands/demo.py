"""A simulated fleet in which equipment degrades, analysed and held against its truth."""

from dataclasses import dataclass

from pyspark.sql import SparkSession

from pqspark import tables
from pqspark.engine.commands.analyze import analyze
from pqspark.engine.runtime.job import running
from pqspark.engine.runtime.progress import progress
from pqspark.formats.stored_frames import encode
from pqspark.report.page import write_report
from pqspark.settings import Config, load_settings
from pqspark.simulate.degrading import DEMO_METERS, demo_fleet
from pqspark.simulate.fleet import Score, score
from pqspark.tables.findings import Finding
from pqspark.warehouse.frames import text_literal, to_frame
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.store import Warehouse

DEMO_WAREHOUSE = "pqspark-demo"


@dataclass(frozen=True)
class DemoOutcome:
    """What the demo found, beside what it simulated."""

    scores: dict[str, Score]  # by cause
    defects: dict[str, str | None]  # The finding that each meter should earn.
    findings: list[Finding]  # The greatest risk first.
    report: str  # Where the report is.


def demo(
    spark: SparkSession, *, warehouse: Location = DEMO_WAREHOUSE, config: Config = None
) -> DemoOutcome:
    """Simulate three weeks of a small fleet, analyse them, and write `report.html` beside them."""
    settings, records, store = load_settings(config), demo_fleet(), Warehouse(spark, warehouse)
    meters = {record.meter_id: record.meter for record in records}
    with progress("Simulating a fleet"):
        recordings = (each for record in records for each in record.recordings())
        frames = [encode(frame) for each in recordings for frame in each.frames()]
        own = f"meter_id IN ({', '.join(map(text_literal, meters))})"
        with running(spark, warehouse, "ingest", settings) as job:
            job.begin()
            job.store.replace(tables.WAVEFORMS, to_frame(spark, tables.WAVEFORMS, frames), own)
    analyze(
        spark,
        warehouse=warehouse,
        meters=meters.values(),
        only_meters=list(meters),
        config=settings,
    )
    with progress("Writing the report"):
        report = write_report(spark, f"{store.uri}/report.html", warehouse=warehouse)
    events, findings = (
        [row for row in store.rows(table) if row.meter_id in meters]
        for table in (tables.EVENTS, tables.FINDINGS)
    )
    return DemoOutcome(
        scores=score(records, events),
        defects=dict.fromkeys(meters) | {name: row[-1] for name, row in DEMO_METERS.items()},
        findings=sorted(findings, key=lambda each: (-each.risk, each.meter_id)),
        report=report,
    )
