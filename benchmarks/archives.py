"""Archives of any size, made quickly by repeating one seamless simulated minute."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.io import wavfile

from benchmarks.harness import standard_meter
from pqspark import Meter, Recording, tables
from pqspark.formats.stored_frames import encode
from pqspark.simulate.archive import as_table
from pqspark.simulate.capacitors import CapacitorOff, CapacitorOn
from pqspark.simulate.loads import LoadSwitch, MotorStart, TapChange
from pqspark.simulate.voltage import Step, Variation
from pqspark.times import SECOND_NS, to_datetime

SIX = ("va", "vb", "vc", "ia", "ib", "ic")

_EVENTS = {
    "none": [],
    "steps": [Step(20.3, 0.006), Step(40.7, 1 / 1.006 - 1)],
    "storm": [Variation(start_s + 0.3, 0.1, 0.7, "a") for start_s in range(1, 60, 3)],
    # An event every five seconds: loads, a motor, taps, a capacitor bank and a sag.
    "restless": [
        LoadSwitch(2.3),
        TapChange(7.3),
        CapacitorOn(12.3),
        LoadSwitch(17.3, 0.2),
        Variation(22.3, 0.1, 0.7, "a"),
        LoadSwitch(27.3, -0.4),
        MotorStart(32.3),
        CapacitorOff(37.3),
        LoadSwitch(42.3, -0.2),
        TapChange(47.3, 1 / 1.00625 - 1),
        Step(52.3, 0.006),
        Step(57.3, 1 / 1.006 - 1),
    ],
}


@cache
def _minute(rate: float, channels: tuple[str, ...], events: str) -> Recording:
    # 3,601 whole cycles and no drift, so that its end meets its beginning.
    meter = standard_meter(
        60.0,
        sample_rate=rate,
        channels=channels,
        frequency_offset_hz=1 / 60,
        frequency_drift_hz=0,
        voltage_drift_pu=0,
        load_drift_pu=0,
        disturbances=_EVENTS[events],
    )
    blocks = list(meter.recordings())
    return replace(
        blocks[0],
        channels={
            name: np.concatenate([each.channels[name] for each in blocks]) for name in channels
        },
    )


def minutes(
    meter_id: str,
    count: int,
    first: int = 0,
    rate: float = 7680.0,
    channels: tuple[str, ...] = SIX,
    storm: bool = False,
    restless: bool = False,
) -> Iterator[Recording]:
    """Recordings of a minute each, with two rms steps in every ten minutes unless told more."""
    for number in range(first, first + count):
        usual = "steps" if number % 10 == 5 else "none"
        minute = _minute(rate, channels, "storm" if storm else "restless" if restless else usual)
        yield replace(minute, meter_id=meter_id, start_ns=minute.start_ns + number * 60 * SECOND_NS)


def listed(count: int) -> list[Meter]:
    return [
        Meter(meter_id=f"m{number}", nominal_voltage=120.0, nominal_frequency=60.0)
        for number in range(count)
    ]


def frame_table(recording: Recording) -> pa.Table:
    return tables.WAVEFORMS.to_arrow([encode(frame) for frame in recording.frames()])


def write_frames(folder: Path, meters: int, count: int, first: int = 0, **supply: object) -> None:
    """Files laid out as `ingest` lays out `waveforms`: a meter-hour each, in small row groups."""
    folder.mkdir(exist_ok=True)
    for meter in listed(meters):
        for start in range(first, first + count, 60):
            path = folder / f"{meter.meter_id}-{start}.parquet"
            with pq.ParquetWriter(path, tables.WAVEFORMS.schema, use_dictionary=False) as writer:
                for minute in minutes(
                    meter.meter_id, min(60, first + count - start), start, **supply
                ):
                    writer.write_table(frame_table(minute))


def write_instants(folder: Path, meters: int, count: int) -> None:
    """A user's table with a row for each instant, in pyarrow's default encoding."""
    folder.mkdir()
    for meter in listed(meters):
        rows = (as_table([minute]) for minute in minutes(meter.meter_id, count))
        first = next(rows)
        with pq.ParquetWriter(folder / f"{meter.meter_id}.parquet", first.schema) as writer:
            writer.write_table(first)
            for table in rows:
                writer.write_table(table)


def write_recordings(folder: Path, kind: str, meters: int, count: int, **supply: bool) -> dict:
    """Recorders' files of ten minutes, "wav" or "comtrade". Returns the settings that read them."""
    for meter in listed(meters):
        (own := folder / f"meter_id={meter.meter_id}").mkdir(parents=True)
        for start in range(0, count, 10):
            first, *rest = minutes(meter.meter_id, min(10, count - start), start, **supply)
            counts = np.vstack(
                [np.column_stack([each.channels[name] for name in SIX]) for each in (first, *rest)]
            )
            stem = own / f"{to_datetime(first.start_ns // 1000):%Y%m%dT%H%M%SZ}"
            if kind == "wav":
                wavfile.write(stem.with_suffix(".wav"), round(first.sample_rate), counts)
            else:
                _write_comtrade(stem, first, counts)
    gains = {name: scale.gain for name, scale in first.scales.items()}
    return {"source": {"channels": SIX, "scales": gains}} if kind == "wav" else {}


def _write_comtrade(stem: Path, first: Recording, counts: np.ndarray) -> None:
    rows = np.empty(len(counts), [("number", "<u4"), ("stamp", "<u4"), ("analog", "<i2", 6)])
    rows["number"], rows["analog"] = np.arange(1, len(rows) + 1), counts
    rows["stamp"] = np.rint(np.arange(len(rows)) * 1e6 / first.sample_rate)
    rows.tofile(stem.with_suffix(".dat"))
    analogs = [
        f"{at},{name},{name[1]},,{'V' if name[0] == 'v' else 'A'},{first.scales[name].gain!r},"
        "0,0,-32767,32767,1,1,P"
        for at, name in enumerate(SIX, 1)
    ]
    time = f"{to_datetime(first.start_ns // 1000):%d/%m/%Y,%H:%M:%S.%f}"
    header = [f"{first.meter_id},1,1999", "6,6A,0D", *analogs, "60", "1"]
    header += [f"{first.sample_rate:g},{len(rows)}", time, time, "BINARY", "1", ""]
    stem.with_suffix(".cfg").write_text("\r\n".join(header))
