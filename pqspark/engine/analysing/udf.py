"""The pandas UDF: a thin adapter from a window's pieces to `analyze_window` and back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from pqspark.analysis.results import WINDOW_ROWS, WindowResult, WindowRow, to_json
from pqspark.analysis.window import analyze_window, overlap_for
from pqspark.engine.reading.pieces import ParquetReader, PieceLoader, reject_for
from pqspark.errors import InputError, StorageError, first_line
from pqspark.settings import Settings
from pqspark.signal.stretch import assemble
from pqspark.tables.archive import Meter
from pqspark.times import Span


@dataclass(frozen=True)
class WindowTask:
    """All that executors need for a run's windows."""

    run_id: str
    analysed_at: int
    period: Span
    settings: Settings
    meters: Mapping[str, Meter]
    reader: ParquetReader

    def analyze(self, pieces: pd.DataFrame) -> pd.DataFrame:
        """Rows of `window_results`, and rows of kind `reject` for what could not be used."""
        meter_id, number, fingerprint = pieces[["meter_id", "window", "fingerprint"]].iloc[0]
        length = self.settings.window_length
        window = Span(int(number) * length, (int(number) + 1) * length)
        core = window.clip(self.period.snap(self.settings.interval_length))
        row = WindowRow(
            kind="window",
            meter_id=meter_id,
            run_id=self.run_id,
            analysed_at=self.analysed_at,
            start_time=core.start,
            end_time=core.end,
        )
        loader = PieceLoader(self.reader, meter_id, pieces)
        rows: list[WindowRow] = []
        try:
            stretches = assemble(loader.load(core.widen(*overlap_for(self.settings))))
            result = analyze_window(stretches, self.meters[meter_id], core, self.settings)
            result.outline.asked = core.clip(self.period)
            if result.outline.coverage or not loader.rejects:
                # Without a fingerprint, it is tried again whenever its day is.
                rows += _stored(
                    result, replace(row, fingerprint=None if loader.rejects else fingerprint)
                )
        except (StorageError, MemoryError):
            raise
        except Exception as error:  # One meter's odd data must not stop the fleet's run.
            if not isinstance(error, InputError):
                cause = f"{type(error).__name__}: {first_line(error)}"
                error = InputError(f"Its analysis failed ({cause}). Report this as a fault.")
            reject = reject_for(error, self.reader.name, meter_id)
            loader.rejects.append(replace(reject, start_time=core.start, end_time=core.end))
        rows += [replace(row, kind="reject", details=to_json(each)) for each in loader.rejects]
        return pd.DataFrame(WINDOW_ROWS.to_columns(rows), dtype=object)


def _stored(result: WindowResult, row: WindowRow) -> Iterator[WindowRow]:
    yield row.holding(result.outline, result.details, result.traces)
    for waveform in result.waveforms:
        yield replace(
            row,
            kind="waveform",
            fingerprint=None,
            start_time=waveform.start_time,
            end_time=None,
            episode_time=waveform.episode_time,
            channel=waveform.channel,
            sample_rate=waveform.sample_rate,
            samples=waveform.samples,
        )
