"""A warehouse of format 1, as commit 3966a33 wrote it, and the simulated fleet that it holds.

To write it again, copy this file into that commit's tree, and run it there as a module with a
folder for the warehouse. Then pack the folder without its `.crc` files.
"""

import sys
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq

import pqspark
from pqspark import tables
from pqspark.formats.stored_frames import encode
from pqspark.simulate.equipment import Feeder
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.voltage import Variation

PACKED = Path(__file__).parents[1] / "engine" / "data" / "format-1.tar.xz"
CONFIG = {
    "interval": "1min",
    "window": "1min",
    "detectors": {"voltage_variation": {"sag_pu": 0.88}},
}

#: Two meters of one group, with a sag across midnight.
PAIR = [
    SimulatedMeter(
        meter_id=name,
        start="2026-03-01T23:59:54",
        duration_s=12,
        sample_rate=960,
        channels=("va",),
        disturbances=[Variation(2, 0.2, level), Variation(5.5, 1, level)],
    )
    for name, level in (("near", 0.5), ("far", 0.7))
]

_FEEDER = Feeder(1, SimulatedMeter(meter_id="cable", start="2026-02-27T12:00", sample_rate=1920))

#: Records of a failing cable, a day apart. The warehouse has all but the last.
CABLE = [_FEEDER.record(day, _FEEDER.incipient_fault(0.5)) for day in (0, 1, 2, 9)]

METERS = [*(replace(each.meter, group="bus") for each in PAIR), CABLE[0].meter]


def unpack(folder):
    with tarfile.open(PACKED) as packed:
        packed.extractall(folder, filter="data")
    return folder


def ingest(spark, simulated, warehouse):
    frames = [frame for each in simulated for one in each.recordings() for frame in one.frames()]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "frames.parquet"
        pq.write_table(tables.WAVEFORMS.to_arrow(list(map(encode, frames))), path)
        pqspark.ingest(spark, path, warehouse=warehouse)


if __name__ == "__main__":
    session, options = pqspark.get_session(), {"warehouse": sys.argv[1], "config": CONFIG}
    ingest(session, PAIR + CABLE[:-1], sys.argv[1])
    pqspark.analyze(session, meters=METERS, start="2026-03-02", **options)
    pqspark.analyze(session, full=True, **options)
