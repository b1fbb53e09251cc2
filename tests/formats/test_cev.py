from functools import partial

import numpy as np
import pytest

from pqspark import InputError
from pqspark.signal.stretch import assemble
from tests.support.files import START_NS, cev, items_in, read, read_paths, rejects, status_changes

ROOT_2 = np.sqrt(2)
ROWS = cev().splitlines(keepends=True)


def rms(recording):
    return [np.sqrt(np.mean(recording.values(name) ** 2)) for name in ("va", "ia")]


@pytest.mark.parametrize(
    "files",
    [
        {"e.CEV": cev()},
        {"capture.txt": f"\x02{cev()}\x03\r\n=>"},
        {"e.cev": "=>CEV 1\r\n" + cev().replace("\r\n", "\r")},
        {"e.cev": cev().replace('"', "").encode("utf-16")},
        {"e.cev": cev(peak=ROOT_2, summary={"VA_PF": 20, "IA_PF": 400})},
        {"e.cev": cev(peak=ROOT_2, summary={"IA": 400})},
        {"e.cev": cev(summary={"IA": 400})},
        {"e.cev": cev(peak=0.5, summary={"PRIM_VAL": "NO", "CTR_IA": 2, "PTR_VA": 2})},
    ],
)
def test_filtered_and_raw_reports_give_primary_instantaneous_values(files):
    (found,), notes = read(files)
    assert (found.meter_id, found.sample_rate) == ("NORTH/FEEDER 1", 800)
    assert found.start_ns == START_NS  # two cycles before the trigger
    assert rms(found) == pytest.approx([20_000, 400], rel=3e-3)
    assert rejects(notes) == []


def test_the_relays_elements_are_status_channels():
    found = [(each.channel, each.state, each.time) for each in status_changes({"e.cev": cev()})]
    trigger = START_NS // 1000 + 40_000
    assert found == [("TRIP", True, trigger), ("52A", False, trigger)]


def test_a_row_that_fails_its_checksum_is_a_gap():
    rows = [*ROWS[:27], ROWS[27].replace("400", "900"), *ROWS[28:]]
    recordings, notes = read({"e.cev": "".join(rows)})
    assert [len(each) for each in assemble(recordings)] == [20, 59]
    assert "checksum" in rejects(notes)[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (cev(per_cycle=4), "4 samples a cycle, or 200 Hz"),
        ("".join(ROWS[:50]), "holds 43 of about 64 samples"),
        ("".join([*ROWS[:30], "1,2\r\n", *ROWS[30:]]), "row without its 5 fields"),
        (cev().replace(">", " "), "No row is marked"),
        (cev().replace("3,14,2026", "14,3,2026"), "time is out of range"),
        (cev(labels=("FREQ", "*")), "no waveform"),
        ("7" * 2**21, "line of more than"),
        ("".join(ROWS[:4]), "lacks the rows"),
    ],
    ids=lambda value: value[:12],
)
def test_a_broken_report_is_refused_with_its_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read({"e.cev": content})


def test_a_report_agrees_with_its_comtrade_twin(measured):
    paths = [measured / f"line-faults/2019-03-28-a.{suffix}" for suffix in ("CEV", "CFG")]
    (report,), (twin,) = (read_paths([path])[0] for path in paths)

    def phasor(recording, name):
        """Over the 0.15 s before the fault, at the frequency that the relay gives."""
        times = (recording.start_ns - twin.start_ns) / 1e9
        times += np.arange(len(recording)) / recording.sample_rate
        early = (times >= 0) & (times < 9 / 59.95)
        return np.mean((recording.values(name) * np.exp(-2j * np.pi * 59.95 * times))[early])

    for name in twin.channels:
        ratio = phasor(report, name) / phasor(twin, name)
        assert abs(ratio) == pytest.approx(1, abs=0.01)
        # The report cuts its time to the millisecond.
        assert abs(np.angle(ratio)) / (2 * np.pi * 59.95) < 0.001

    def trips(path):
        items = items_in([str(path)], partial(open, mode="rb"), status=True)
        return [each.time for each in items if getattr(each, "channel", None) == "TRIP"]

    found, expected = map(trips, paths)
    assert len(found) == 2
    assert np.abs(np.subtract(found, expected)).max() < 1e6 / report.sample_rate
