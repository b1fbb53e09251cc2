"""Parquet files, through the indexer and the loader that the executors run."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pqspark.engine.reading.pieces import ParquetReader, PieceLoader, to_batch
from pqspark.engine.reading.storage import Storage
from pqspark.formats.options import ReadOptions
from pqspark.signal.stretch import assemble
from pqspark.times import ALL_TIME, MINUTE
from tests.support.files import COUNTS, START_NS

NS = START_NS + 500_000 * np.arange(200)
TIMES = pd.to_datetime(NS)
VA = COUNTS[:, 0] / 4
PARIS = {"timezone": "Europe/Paris"}


def load(folder, tables, int96=False, **options):
    """Meter 7's stretches, and the reasons for what was set aside."""
    for name, columns in tables.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), folder / name, 70, use_deprecated_int96_timestamps=int96)
    reader = ParquetReader(Storage(), ReadOptions(**options), str(folder))
    files = reader.storage.files(str(folder))
    pieces = to_batch(p for f in files for p in reader.index(f, ALL_TIME, MINUTE)).to_pandas()
    loader = PieceLoader(reader, "7", pieces[pieces.meter_id == "7"])
    found = list(assemble(loader.load(ALL_TIME)))
    return found, [*pieces.reject.dropna(), *(each.reason for each in loader.rejects)]


def instants(timestamp=TIMES, **columns):
    return {"a.parquet": {"meter_id": [7] * 200, "timestamp": timestamp, "va": VA} | columns}


def by_value(label, **columns):
    rows = {"meter": ["7"] * 200, "ts": TIMES, "channel": [label] * 200, "value": VA}
    return {"a.parquet": rows | columns}


FRAME = {"meter_id": [7], "start_time": TIMES[:1], "sample_rate": [2000]}
FORMS = {
    "nanoseconds": (instants(), {}),
    "microseconds in a zone": (instants(pa.array(NS // 1000, pa.timestamp("us", "+09:00"))), PARIS),
    "local": (instants(TIMES + pd.Timedelta("1h")), PARIS),
    "int96": (instants(), PARIS | {"int96": True}),
    "integer ns": (instants(NS), PARIS),
    "unsigned us": (instants((NS // 1000).astype(np.uint64)), {}),
    "float ms": (instants(NS // 1000 / 1000), {}),
    "digits as text": (instants(NS.astype(str)), {}),
    "text with an offset": (instants(TIMES.strftime("%Y-%m-%dT04:%M:%S.%f-05:00")), PARIS),
    "local text": (instants(TIMES.strftime("%d.%m.%Y 10:%M:%S,%f")), PARIS),
    "categories": (instants(meter_id=pa.array(["7"] * 200).dictionary_encode()), {}),
    "counts and a setting": (instants(va=COUNTS[:, 0]), {"scales": {"va": 0.25}}),
    "counts and a column": (instants(va=COUNTS[:, 0], gain=[0.25] * 200), {}),
    "a scale for voltages": (instants(va=VA * 2, v_scale=[0.5] * 200, i_scale=[9] * 200), {}),
    "frames of counts": ({"a.parquet": FRAME | {"va": [COUNTS[:, 0]], "va_scale": [0.25]}}, {}),
    "values of counts": (by_value("UA", value=COUNTS[:, 0], scale=[0.25] * 200), {}),
    "a unit after a long name": (by_value("voltage_a_kv", value=VA / 1000), {}),
    "numbered channels": (by_value(3), {"columns": {"va": "3"}}),
    "meter and date in the path": (
        {"meter_id=7/date=2026-03-14/a.parquet": {"time": TIMES.time, "va": VA}},
        {},
    ),
    "files that differ": (
        {
            "a.parquet": {"Meter": ["7"] * 90, "time": NS[:90], "U1 (kV)": VA[:90] / 1000},
            "b.parquet": {"meter_id": [7] * 110, "ts": TIMES[90:], "va": VA[90:], "note": NS[90:]},
        },
        {},
    ),
    "meters by turns": (
        {
            "a.parquet": {
                "meter": [7, 8] * 200,
                "t": NS.repeat(2),
                "va": np.outer(VA, [1, 2]).ravel(),
            }
        },
        {},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(tmp_path, form):
    (stretch,), rejects = load(tmp_path, FORMS[form][0], **FORMS[form][1])
    assert (stretch.span.start, stretch.sample_rate, rejects) == (START_NS // 1000, 2000, [])
    assert stretch.channels["va"] == pytest.approx(VA, rel=1e-6)


def test_rows_in_a_repeated_hour_are_set_aside_and_the_rest_is_read(tmp_path):
    local = pd.Timestamp("2026-10-25 02:00") + pd.to_timedelta(np.arange(-120, 80), "ms")
    (stretch,), rejects = load(tmp_path, instants(local), **PARIS)
    assert (len(stretch), stretch.span.end * 1000) == (120, pd.Timestamp("2026-10-25").value)
    assert "clock change" in rejects[0]


def test_a_wild_stamp_costs_one_row(tmp_path):
    found, rejects = load(tmp_path, instants(np.where(np.arange(200) == 30, 0, NS)))
    assert [len(each) for each in found] == [30, 169]
    assert "out of range" in rejects[0]


def test_labels_that_match_nothing_are_named(tmp_path):
    found, rejects = load(tmp_path, by_value("CH1"))
    assert found == []
    assert "channels CH1 are no known" in rejects[0]
