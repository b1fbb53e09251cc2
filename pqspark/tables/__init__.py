"""The warehouse's tables, each defined once by the dataclass of its rows."""

from pqspark.tables import (
    archive,
    bookkeeping,
    events,
    faults,
    findings,
    follow_up,
    incidents,
    statistics,
    transitions,
)
from pqspark.tables.table import Table

WAVEFORMS = Table("waveforms", archive.Frame, dated_by="start_time")
STATUS_CHANGES = Table("status_changes", archive.StatusChange, dated_by="time")
METERS = Table("meters", archive.Meter)
COVERAGE = Table("coverage", archive.Coverage)
DETECTIONS = Table("detections", events.Detection, dated_by="start_time")
EVENTS = Table("events", events.Event, dated_by="start_time")
TRANSITIONS = Table("transitions", transitions.Transition, dated_by="start_time")
EVENT_WAVEFORMS = Table("event_waveforms", events.EventWaveform, dated_by="start_time")
FAULT_STAGES = Table("fault_stages", faults.FaultStage, dated_by="start_time")
FAULTS = Table("faults", faults.Fault, dated_by="start_time")
FAULT_SEQUENCES = Table("fault_sequences", faults.FaultSequence, dated_by="start_time")
INTERVAL_STATS = Table("interval_stats", statistics.IntervalStats, dated_by="interval_start")
DAILY_STATS = Table("daily_stats", statistics.DailyStats, dated_by="date")
INCIDENTS = Table("incidents", incidents.Incident, dated_by="start_time")
FINDINGS = Table("findings", findings.Finding)
METER_HEALTH = Table("meter_health", findings.MeterHealth)
REVIEWS = Table("reviews", follow_up.Review)
NOTICES = Table("notices", follow_up.Notice)
RUNS = Table("runs", bookkeeping.Run)
REJECTS = Table("rejects", bookkeeping.Reject)
WINDOW_RESULTS = Table("window_results", bookkeeping.StoredWindow, dated_by="start_time")

#: The tables that the stitch writes for each meter and day.
DAY_TABLES = [
    DETECTIONS,
    EVENTS,
    TRANSITIONS,
    FAULT_STAGES,
    FAULT_SEQUENCES,
    INTERVAL_STATS,
    DAILY_STATS,
]

TABLES = {table.name: table for table in list(globals().values()) if isinstance(table, Table)}
