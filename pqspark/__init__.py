"""Power-quality events and equipment condition from waveform archives, on Spark and Delta Lake.

The names below are imported on first use, so that `import pqspark` starts nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pqspark.errors import (
    DeliveryError,
    InputError,
    PqsparkError,
    SettingsError,
    SetupError,
    StorageError,
    WarehouseError,
)

if TYPE_CHECKING:
    from pqspark.analysis.in_memory import analyze_recordings
    from pqspark.engine.commands.analyze import analyze
    from pqspark.engine.commands.demo import demo
    from pqspark.engine.commands.export import export
    from pqspark.engine.commands.ingest import ingest
    from pqspark.engine.commands.maintain import maintain
    from pqspark.engine.commands.notify import notify
    from pqspark.engine.commands.read_waveforms import read_waveforms
    from pqspark.engine.commands.review import review
    from pqspark.engine.commands.train import train
    from pqspark.engine.runtime.session import get_session
    from pqspark.report.page import write_report
    from pqspark.report.plotting import plot_event
    from pqspark.signal.recording import Recording
    from pqspark.tables.archive import Meter
    from pqspark.warehouse.query import sql
    from pqspark.warehouse.views import register_views

__version__ = "0.1.0"

_HOMES = {
    "Meter": "tables.archive",
    "Recording": "signal.recording",
    "analyze": "engine.commands.analyze",
    "analyze_recordings": "analysis.in_memory",
    "demo": "engine.commands.demo",
    "get_session": "engine.runtime.session",
    "ingest": "engine.commands.ingest",
    "maintain": "engine.commands.maintain",
    "notify": "engine.commands.notify",
    "review": "engine.commands.review",
    "plot_event": "report.plotting",
    "read_waveforms": "engine.commands.read_waveforms",
    "register_views": "warehouse.views",
    "sql": "warehouse.query",
    "export": "engine.commands.export",
    "write_report": "report.page",
    "train": "engine.commands.train",
}

__all__ = [
    "DeliveryError",
    "InputError",
    "Meter",
    "PqsparkError",
    "Recording",
    "SettingsError",
    "SetupError",
    "StorageError",
    "WarehouseError",
    "analyze",
    "analyze_recordings",
    "demo",
    "export",
    "get_session",
    "ingest",
    "maintain",
    "notify",
    "plot_event",
    "read_waveforms",
    "register_views",
    "review",
    "sql",
    "train",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pqspark' has no attribute {name!r}")
    return getattr(import_module(f"pqspark.{_HOMES[name]}"), name)
