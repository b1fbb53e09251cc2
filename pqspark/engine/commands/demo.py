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
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.frames import text_literal, to_frame
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.places import Folder, chosen
from pqspark.warehouse.small_files import reading_uris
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
    spark: SparkSession,
    *,
    warehouse: Location = DEMO_WAREHOUSE,
    schema: str | None = None,
    config: Config = None,
) -> DemoOutcome:
    """Simulate three weeks of a small fleet, analyse them, and write `report.html` beside them.

    With a `schema`, the report is `pqspark-report.html` in the working folder.
    """
    with reading_uris(spark):
        settings = load_settings(config)
    if schema is not None and warehouse == DEMO_WAREHOUSE:
        warehouse = DEFAULT_WAREHOUSE
    records, location = demo_fleet(), chosen(warehouse, schema)
    meters = {record.meter_id: record.meter for record in records}
    with progress("Simulating a fleet"):
        recordings = (each for record in records for each in record.recordings())
        frames = [encode(frame) for each in recordings for frame in each.frames()]
        own = f"meter_id IN ({', '.join(map(text_literal, meters))})"
        with running(spark, location, "ingest", settings) as job:
            job.begin()
            job.store.replace(tables.WAVEFORMS, to_frame(spark, tables.WAVEFORMS, frames), own)
    analyze(
        spark,
        warehouse=warehouse,
        schema=schema,
        meters=meters.values(),
        only_meters=list(meters),
        config=settings,
    )
    store = Warehouse(spark, location)
    out = (
        f"{store.place.uri}/report.html"
        if isinstance(store.place, Folder)
        else "pqspark-report.html"
    )
    with progress("Writing the report"):
        report = write_report(spark, out, warehouse=warehouse, schema=schema)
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
