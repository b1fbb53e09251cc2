"""Exports with settings above or beside the samples, laid out as instruments do."""

import numpy as np
import pytest

from pqspark import InputError
from pqspark.signal.stretch import assemble
from tests.support.files import START, START_NS, read, rejects, waves

SAMPLES = np.round(np.column_stack([waves(230, [0], rate=2000), waves(10, [-30], rate=2000)]), 3)
TIMED = {"start_time": START}


def export(heading, row="{t},{v},{i}", beside=()):
    lines = [
        row.format(n=n, t=n / 2000, early=round(n / 2000 - 0.02, 6), v=v, i=i, kv=v / 1000)
        for n, (v, i) in enumerate(SAMPLES)
    ]
    if beside:
        lines = [f"{([*beside] + [',,'] * 200)[n]},{line}" for n, line in enumerate(lines)]
    return "\n".join([*heading.split("|") * bool(heading), *lines]) + "\n"


EXPORTS = {
    "labelled rows and an empty first column": (
        export(
            '"Model","DL"|"TraceName","CH1","CH2"|"BlockSize",200,200|"Date","2026/03/14",'
            '"2026/03/14"|"Time","09:26:53.52","09:26:53.52"|"VUnit","kV","A"|"SampleRate",2000,'
            '2000|"HResolution",5E-04,5E-04|"HOffset",-2.0E-02,-2.0E-02|"HUnit","s","s"',
            ",{kv},{i},",
        ),
        {},
    ),
    "the step under its label": (
        export("X,CH1,CH2,Start,Increment,|Sequence,Volt,Amp,-2e-02,5e-04", "{n},{v},{i},"),
        TIMED,
    ),
    "the step in a cell of the names": (
        export("CH1(V),CH2(A),t0 =-0.02s, tInc = 0.0005", "{v},{i},,"),
        TIMED,
    ),
    "remarks": (
        export("#Date Time: 2026-03-14 09:26:53.5|#Sample rate: 2 kHz|U (V),I (A)", "{v},{i}"),
        {},
    ),
    "remarks over columns in blanks": (
        export("Start time: 2026-03-14 09:26:53.5|Sampling interval = 500 us|Va Ia", "{v} {i}"),
        {},
    ),
    "a unit after the rate": (
        export("Abtastrate;2,0;kHz|U1;I1", "{v};{i}").replace(".", ","),
        TIMED,
    ),
    "the trigger's time": (
        export("Trigger Time,14-Mar-2026 09:26:53.52|Time,Va,Ia", "{early},{v},{i}"),
        {},
    ),
    "numbers for names, and units below": (export("x-axis,1,2|second,Volt,Ampere"), TIMED),
    "units by channel": (
        export(
            "Record Length,Analog:200,|Vertical Units,CH1:V,CH2:A|Source,CH1,CH2|Second,CH1,CH2"
        ),
        TIMED,
    ),
    "a setting whose value is a quantity": (
        export("Probe Type,Voltage,Current|TIME,CH1,CH2"),
        TIMED | {"channels": ("va", "ia")},
    ),
    "settings beside": (
        export("", beside=['"Record Length",200,"Points"', '"Sample Interval",5e-4,s']),
        TIMED | {"channels": ("time", "va", "ia")},
    ),
    "the user's rate and start win": (
        export("Sample rate,8000|Start time,2020-01-01 00:00:00|va,ia", "{v},{i}"),
        TIMED | {"sample_rate": 2000},
    ),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_every_export_gives_the_same_samples(form):
    content, options = EXPORTS[form]
    recordings, notes = read({"f.csv": content}, **options)
    (stretch,) = assemble(recordings)
    assert (stretch.span.start, stretch.sample_rate) == (START_NS // 1000, 2000)
    assert list(stretch.channels) == ["va", "ia"]
    assert np.transpose(list(stretch.channels.values())) == pytest.approx(SAMPLES, rel=1e-6)
    assert rejects(notes) == []


def test_inputs_are_no_neutral_currents():
    with pytest.raises(InputError, match="name them with --channels"):
        read({"f.csv": export("Time,IN1,IN2")}, **TIMED)


def test_whole_numbers_stay_counts():
    content = "va\n" + "\n".join(map(str, [-32768, 0, 2**30 + 1, ""]))
    (found,), _ = read({"f.csv": content}, **TIMED, sample_rate=2000, scales={"va": 0.5})
    assert (found.channels["va"].tolist(), found.values("va")[0]) == (
        [-32768, 0, 2**30 + 1],
        -16384,
    )
