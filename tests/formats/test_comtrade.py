import re

import numpy as np
import pytest

from pqspark import InputError
from pqspark.formats.comtrade import data
from pqspark.signal.stretch import assemble
from tests.support.files import (
    ANALOGS,
    COUNTS,
    START_NS,
    cff,
    cfg,
    dat,
    read,
    record,
    rejects,
    status_changes,
    stretches,
    texts,
    waves,
)

KINDS = ["ASCII", "BINARY", "BINARY32", "FLOAT32"]
HOUR_NS = 3600 * 10**9


def layout(files, **options):
    """Each stretch's start in milliseconds, its rate and its length."""
    return [
        (round((each.span.start - START_NS // 1000) / 1000, 3), each.sample_rate, len(each))
        for each in stretches(files, **options)
    ]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("combined", [False, True])
def test_every_file_type_gives_primary_volts_and_amperes(kind, combined):
    files = {"r.CFF": cff(kind)} if combined else {"r.Cfg": cfg(kind), "R.DAT": dat(kind)}
    (found,), _ = read(files)
    assert (found.meter_id, found.start_ns, found.sample_rate) == ("North", START_NS, 1000)
    assert found.values("va") == pytest.approx(COUNTS[:, 0] + 2.0, rel=1e-6)
    assert found.values("ia") == pytest.approx(COUNTS[:, 1] * 0.0005 * 80, rel=1e-6)
    assert (found.channels["va"].dtype == np.int16) == (kind in ("ASCII", "BINARY"))


@pytest.mark.parametrize(
    ("parts", "options", "shift_ns"),
    [
        ({"station": "North,7", "start": "03/14/26,09:26:53.5", "tail": ()}, {}, 0),
        ({"start": "03/14/2026,09:26:53.500"}, {}, 0),
        ({"start": "14/03/2026,09:26:53.500000007"}, {}, 7),
        ({"tail": ("1", "-5h30,x", "0,0")}, {"timezone": "Asia/Tokyo"}, HOUR_NS * 11 // 2),
        ({}, {"timezone": "Europe/Paris"}, -HOUR_NS),
        ({"start": "04/03/2026,09:26:53.5"}, {"date_order": "mdy"}, 20 * 24 * HOUR_NS),
        ({"start": "00/00/0000,00:00:00"}, {"start_time": "2026-03-14T09:26:53.5"}, 0),
    ],
)
def test_the_start_is_put_in_utc(parts, options, shift_ns):
    assert read(record(**parts), **options)[0][0].start_ns == START_NS + shift_ns


@pytest.mark.parametrize(
    ("station", "encoding"),
    [
        ("Estação", "cp1252"),
        ("Подстанция", "cp1251"),
        ("СИРИУС", "cp866"),
        ("南自线路", "gbk"),
        ("みなと変電所", "cp932"),
        ("터파크", "utf-16"),
    ],
)
def test_station_names_in_legacy_code_pages(station, encoding):
    files = {"r.cfg": cfg(station=f"{station},7,1999").encode(encoding), "r.dat": dat()}
    assert read(files)[0][0].meter_id == station


@pytest.mark.parametrize(
    ("kind", "code"), [("ASCII", 99999), ("BINARY", -(2**15)), ("BINARY32", -(2**31))]
)
def test_missing_values_are_gaps_in_their_own_channel(kind, code):
    counts = COUNTS.copy()
    counts[50:60, 0] = code
    found = [(len(each), list(each.channels)) for each in stretches(record(kind, counts))]
    assert found == [(50, ["va", "ia"]), (10, ["ia"]), (140, ["va", "ia"])]


def test_clipping_at_the_lowest_count_is_no_gap():
    analogs = [line.replace("-32767", "-32768") for line in ANALOGS]
    counts = np.clip(5 * COUNTS, -32768, 32767)
    assert layout(record(counts=counts, analogs=analogs)) == [(0, 1000, 200)]


STEPS = 1000 * np.arange(200)


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        (STEPS % 2**16, [(0, 1000, 200)]),
        ((STEPS + 2**32 - 50_000) % 2**32, [(0, 1000, 200)]),
        (np.full(200, 0xFFFFFFFF), [(0, 1000, 200)]),
        (np.where(STEPS == 70_000, 900_000, STEPS), [(0, 1000, 200)]),
        (STEPS // 10_000 * 10_000, [(0, 1000, 200)]),
        (STEPS + (STEPS >= 80_000) * 500_000, [(0, 1000, 80), (580, 1000, 120)]),
        (STEPS % 100_000, [(0, 1000, 100), (102, 1000, 100)]),
    ],
)
@pytest.mark.parametrize("block_bytes", [500, 2**20])
def test_stamps_show_gaps_and_nothing_else(stamps, expected, block_bytes, monkeypatch):
    monkeypatch.setattr(data, "BLOCK_BYTES", block_bytes)
    assert layout(record(stamps=stamps)) == expected


def test_slow_sections_are_set_aside_and_still_take_their_time():
    stamps = np.cumsum([0] + [1000] * 79 + [20_000] * 20 + [500] * 100)
    files = record(stamps=stamps, rates=("3", "1000,80", "50,100", "2000,200"))
    assert layout(files) == [(0, 1000, 80), (479.5, 2000, 100)]
    assert "50 Hz" in rejects(read(files)[1])[0]


@pytest.mark.parametrize(
    ("stamps", "options", "rate"),
    [
        (np.rint(np.arange(200) * 1e6 / 960), {}, 960),
        (156 * np.arange(200), {}, 6400),
        (100 * np.arange(200), {}, 10_000),
        (np.zeros(200), {"sample_rate": 4000}, 4000),
    ],
)
def test_a_record_with_no_declared_rate(stamps, options, rate):
    assert layout(record(stamps=stamps, rates=("0", "0,200")), **options) == [(0, rate, 200)]


def test_rows_past_the_declared_count_are_kept_and_padding_is_not():
    files = record(rates=("1", "1000,199"))
    assert layout(files | {"r.dat": dat() + b"\x1a" * 100}) == [(0, 1000, 200)]


def test_rows_that_a_spreadsheet_added_take_no_time():
    rows = dat("ASCII").splitlines(keepends=True)
    padded = b"".join([b"Fault 7,,,,\r\n,,,,\r\n", *rows[:50], b",,,,\r\n", *rows[50:]])
    assert layout(record("ASCII") | {"r.dat": padded}) == [(0, 1000, 200)]


@pytest.mark.parametrize(
    ("counts", "kind"), [([-32768, 32767], np.int16), ([-32769, 2**31 - 1], np.int32)]
)
def test_counts_in_text_stay_counts(counts, kind):
    (found,), _ = read(record("ASCII", np.tile(counts, (200, 1))))
    assert [(each[0], each.dtype) for each in found.channels.values()] == [
        (count, kind) for count in counts
    ]


def skewed(skew_us, lost=slice(0)):
    """A current with a fifth harmonic, sampled `skew_us` late; and what it was on time."""

    def current(lag_us):
        angle = 360 * 50e-6 * lag_us
        return (waves(6000, [angle]) + waves(300, [5 * angle], frequency=250))[:, 0]

    counts = np.column_stack([COUNTS[:, 0], np.rint(current(skew_us)).astype(int)])
    counts[lost, 1] = -32768
    analogs = [ANALOGS[0], f"2,IA,A,,A,1,0,{skew_us},-32767,32767,1,1,P"]
    return record(counts=counts, analogs=analogs), current(0)


@pytest.mark.parametrize("skew_us", [55.6, -300, 1100])
@pytest.mark.parametrize("block_bytes", [700, 2**20])
def test_skew_is_corrected_to_the_ends_and_counts_stay_counts(skew_us, block_bytes, monkeypatch):
    monkeypatch.setattr(data, "BLOCK_BYTES", block_bytes)
    files, expected = skewed(skew_us)
    recordings, _ = read(files)
    assert {each.channels["ia"].dtype for each in recordings} == {np.dtype(np.int16)}
    (stretch,) = assemble(recordings)
    # 55.6 µs is a degree, which left as it is would be an error of 148.
    assert stretch.channels["ia"] == pytest.approx(expected, abs=4)
    assert stretch.channels["va"] == pytest.approx(COUNTS[:, 0] + 2.0)


def test_correcting_skew_widens_no_gap():
    files, expected = skewed(300, lost=slice(90, 100))
    (found,), _ = read(files)
    expected[90:100] = np.nan
    assert found.values("ia") == pytest.approx(expected, abs=4, nan_ok=True)


def test_a_wild_skew_is_left_with_a_warning():
    assert "skew of IA" in texts(read(skewed(40_000)[0])[1], "warning")[0]


def with_statuses(kind, names, states, **parts):
    """`states` has a column for each of the names."""
    lines = "\r\n".join(f"{n},{name},0" for n, name in enumerate(names, 1))
    header = re.sub(r"\d+,(\d+A),1D", rf"0,\1,{len(names)}D", cfg(kind, **parts))
    counts = np.tile(COUNTS, len(parts.get("analogs", ANALOGS)) // 2)
    rows = np.column_stack([1 + np.arange(200), STEPS, counts])
    if kind == "ASCII":
        content = "\n".join(",".join(map(str, row)) for row in np.hstack([rows, states]))
    else:
        words = np.packbits(np.pad(states, ((0, 0), (0, -len(names) % 16))), 1, "little")
        fields = [rows[:, :2].astype("<u4").view("u1"), counts.astype("<i2").view("u1"), words]
        content = np.hstack(fields).tobytes()
    return {"r.cfg": header.replace("1,Trip,,,0", lines), "r.dat": content}


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("rates", [("1", "1000,200"), ("0", "0,200")])
def test_status_changes_are_those_of_the_rows_in_any_blocks(kind, rates, monkeypatch):
    monkeypatch.setattr(data, "BLOCK_BYTES", 100)
    monkeypatch.setattr("pqspark.formats.text.BLOCK_BYTES", 2000)
    states = np.cumsum(np.random.default_rng(0).random((200, 19)) < 0.05, 0) % 2
    files = with_statuses(kind, [f"S{n},," for n in range(19)], states, rates=rates)
    found = [(each.time, each.channel, each.state) for each in status_changes(files)]
    assert found == [
        (START_NS // 1000 + 1000 * (row + 1), f"S{at}", bool(states[row + 1, at]))
        for row, at in np.argwhere(np.diff(states, axis=0))
    ]


def test_a_status_channel_belongs_to_the_bay_that_it_names_or_else_to_all():
    analogs = [f"1,{bay} I{p},,,A,1,0,0,0,1,1,1,P" for bay in ("East", "West") for p in "ab"]
    states = np.tile(np.arange(200)[:, None] >= 50, 3).astype(int)
    files = with_statuses(
        "BINARY", ["West trip,,", "52a,,East", "Alarm,,"], states, analogs=analogs
    )
    assert [(each.channel, each.meter_id[6:]) for each in status_changes(files)] == [
        *[("West trip", "West"), ("52a", "East"), ("Alarm", "East"), ("Alarm", "West")]
    ]


def test_a_channel_that_chatters_is_cut_off_with_a_warning(monkeypatch):
    monkeypatch.setattr("pqspark.formats.status.MOST_STATUS_CHANGES", 10)
    files = with_statuses("BINARY", ["Loose,,"], np.arange(200)[:, None] % 2)
    assert len(status_changes(files)) == 10
    assert "Loose chatters" in texts(read(files, status=True)[1], "warning")[0]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"r.cfg": cfg()}, "no DAT file"),
        ({"r.dat": dat()}, "no CFG file"),
        (record(counts=COUNTS[:90]), "holds 90 of the 200 samples"),
        (record("ASCII", COUNTS[:90]), "holds 90 of the 200 samples"),
        (record("ASCII") | {"r.dat": dat("ASCII").replace(b",", b";")}, "no commas"),
        (record(rates=("1", "1000,9999999999")), "holds 200 of the 9,999,999,999"),
        (record(rates=("1", "1000,99999999999")), "up to 10,000,000,000"),
        (record(rates=("1", "50,200")), "sampled at 50 Hz"),
        (record(stamps=np.zeros(200), rates=("0", "0,200")), "Pass --sample-rate"),
        ({"r.cfg": cfg(), "r.dat": dat("BINARY32")}, "rows of 14 bytes"),
        ({"r.cfg": cfg(), "r.dat": dat("ASCII")}, "rows of 14 bytes"),
        ({"r.cfg": cfg().replace("3,2A", "3,999999A"), "r.dat": dat()}, "limit is 10,000"),
        ({"r.cfg": cfg().replace("0.0005", "x"), "r.dat": dat()}, "Line 4 of the CFG"),
        ({"r.cfg": cfg()[:130], "r.dat": dat()}, "CFG ends before"),
        (record(analogs=["1,f,,,Hz,1,0,0,0,9"], counts=COUNTS[:, :1]), "no waveform"),
    ],
)
def test_a_broken_record_is_refused_with_its_cause(files, cause):
    with pytest.raises(InputError, match=cause):
        read(files)
