"""Names, units and options against the samples."""

import numpy as np
import pytest

from pqspark import InputError
from pqspark.formats.units import unit_of
from tests.support.files import (
    ANALOGS,
    COUNTS,
    START,
    dat,
    read,
    record,
    recorder,
    texts,
    waves,
)

LIVE, LOAD = waves(5000).T, waves(300, (-20, -140, 100)).T
DEAD = np.random.default_rng(0).normal(0, 1, (3, 200))
LEVEL = np.full((3, 200), 4000) + DEAD
IN_PHASE = waves(5000, (0, 1, 2)).T


def phases(pattern, samples, unit="V", circuit=""):
    return [
        (f"{pattern.format(mark)},,{circuit},{unit}", own)
        for mark, own in zip("abc", samples, strict=False)
    ]


def currents(pattern, samples=LOAD, circuit=""):
    return phases(pattern, samples, "A", circuit)


def mapping(channels, **options):
    """Each meter's `va` and `ia`, by the file's names; and the warnings."""
    _, notes = read(recorder(channels), **options)
    found = {}
    for note in notes:
        if note.kind == "mapping" and " = " in note.text:
            own = dict(pair.split(" = ") for pair in note.text.split(", "))
            found[note.meter_id] = (own.get("va", own.get("vab")), own.get("ia"))
    return found, texts(notes, "warning")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *[
            (each, ("v", 1))
            for each in ("V", "Volts", "voltios", "В", "伏特", "V~", "V (sec)", "Ｖ")
        ],
        *[(each, ("v", 1e3)) for each in ("kV", "KV", "kVolt", "кВ", "千伏", "V/kV", "kV prim.")],
        *[(each, ("i", 1e-3)) for each in ("mA", "MA", "毫安", "milliamps")],
        *[(each, ("i", 1)) for each in ("A", "Ampères", "Amper", "安培", "A|A", "[A]")],
        *[("mV", ("v", 1e-3)), ("MV", ("v", 1e6)), ("МВ", ("v", 1e6)), ("µA", ("i", 1e-6))],
        *[(each, None) for each in ("VA", "kVA", "V/A", "UA", "Ua", "Vrms", "V/div", "Hz")],
    ],
)
def test_units_in_their_usual_spellings(text, expected):
    assert unit_of(text) == expected


@pytest.mark.parametrize(
    ("unit", "ratio", "factor"),
    [
        ("V/kV", "1100,1,S", 1100),
        ("kV|V", "110,100,S", 1100),
        ("V(kV)", "110000,100,S", 1100),
        ("V/kV", "110,100,P", 1000),
        ("A/kA", "0.6,5,S", 120),
        ("A/kA", "50,5,S", 10),
        ("MV", "1,1,P", 1e6),
    ],
)
def test_a_field_with_both_units_is_read_by_the_channels_side(unit, ratio, factor):
    analogs = [f"1,X,A,,{unit},1,0,0,-32767,32767,{ratio}"]
    (found,), _ = read(record(analogs=analogs, counts=COUNTS[:, :1]))
    assert found.values(*found.channels) == pytest.approx(COUNTS[:, 0] * factor)


NOT_WAVES = {
    "dead": DEAD,
    "a level": LEVEL,
    "an rms that rises": np.clip(100 * (np.arange(200) - 120), 0, 2000) + DEAD,
    "a third harmonic": waves(900, frequency=150).T,
    "in phase": IN_PHASE,
}


@pytest.mark.parametrize("kind", NOT_WAVES)
def test_what_is_no_phase_waveform_displaces_none(kind):
    channels = phases("X V{}", NOT_WAVES[kind]) + phases("Y V{}", LIVE) + currents("I{}")
    assert mapping(channels)[0] == {"North": ("Y Va", "Ia")}


@pytest.mark.parametrize("kind", ["a level", "an rms that rises"])
def test_magnitudes_with_plain_names_make_no_bay(kind):
    channels = phases("V{}", LIVE) + currents("Meas I{}", NOT_WAVES[kind]) + currents("I{}")
    assert mapping(channels) == ({"North": ("Va", "Ia")}, [])


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        (phases("V{}", DEAD) + phases("V{}", LIVE)[:1], "Va"),
        (phases("V{}", DEAD) + [(f"Ch{n},,,V", own) for n, own in enumerate(LIVE)], "Ch0"),
        ([*phases("V{}", DEAD), ("Vab,,,V", LIVE[0]), ("Vbc,,,V", LIVE[1])], "Vab"),
    ],
)
def test_lesser_live_channels_beat_a_dead_set(channels, expected):
    (found,), _ = read(recorder(channels))
    assert np.std(next(iter(found.channels.values()))) == pytest.approx(5000, rel=1e-3)
    assert mapping(channels)[0] == {"North": (expected, None)}


def test_a_bay_keeps_its_name_whether_or_not_its_neighbour_is_idle():
    def meters(first):
        return list(
            mapping(phases("V{}", LIVE) + currents("F1 I{}", first) + currents("F2 I{}"))[0]
        )

    pulse = DEAD + LOAD * (np.abs(np.arange(200) - 105) < 3)
    assert meters(LOAD) == meters(pulse) == ["North/F1", "North/F2"]
    assert meters(DEAD) == ["North/F2"]


def test_a_bay_that_is_dead_only_in_the_first_block_is_kept(monkeypatch):
    monkeypatch.setattr("pqspark.formats.comtrade.data.BLOCK_BYTES", 2800)
    late = DEAD + LOAD * (np.arange(200) > 150)
    assert len(mapping(phases("V{}", LIVE) + currents("F1 I{}", late) + currents("F2 I{}"))[0]) == 2


def test_a_dead_line_is_still_a_record():
    assert mapping(phases("V{}", DEAD) + currents("I{}", DEAD)) == ({"North": ("Va", "Ia")}, [])


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        (
            phases("P U{}", LIVE, circuit="T1")
            + phases("Q U{}", LIVE, circuit="T2")
            + currents("R I{}", circuit="T2")
            + currents("S I{}", circuit="T1"),
            {"R Ia": "Q Ua", "S Ia": "P Ua"},
        ),
        (
            phases("P U{}", LIVE)
            + currents("R I{}")
            + phases("Q U{}", LIVE)
            + currents("S I{}")
            + currents("T I{}"),
            {"R Ia": "P Ua", "S Ia": "Q Ua", "T Ia": "Q Ua"},
        ),
    ],
    ids=["circuit", "place"],
)
def test_currents_go_with_the_voltages_of_their_own_circuit(channels, expected):
    assert {current: voltage for voltage, current in mapping(channels)[0].values()} == expected


def test_the_warning_for_a_live_channel_gives_a_setting_that_uses_it():
    channels = [*phases("V{}", LIVE), ("Aux,,,kOhm", LOAD[0]), ("Battery,,,V", LEVEL[0])]
    _, (warning,) = mapping(channels)
    assert "not used: Aux." in warning
    assert 'source.columns, as in va = "Aux"' in warning
    assert mapping(channels, columns={"va": "Aux"})[0] == {"North": ("Aux", None)}


def test_the_only_voltages_are_used_with_a_warning_if_they_are_not_120_degrees_apart():
    found, (warning,) = mapping(phases("V{}", waves(5000, (0, 60, 120)).T))
    assert (found, "not 120° apart" in warning) == ({"North": ("Va", None)}, True)
    assert mapping(phases("V{}", waves(120, (0, 180)).T))[1] == []  # split phase


def test_the_settings_win_over_the_samples_and_say_what_they_lack():
    channels = phases("X V{}", LEVEL) + phases("V{}", LIVE)
    found, warnings = mapping(channels, columns={"va": "X Va", "ia": "Typo"})
    assert found == {"North": ("X Va", None)}
    assert "name Typo, which the file does not have" in warnings[0]


def test_the_currents_of_two_breakers_can_be_summed():
    channels = phases("V{}", LIVE) + currents("I{}W") + currents("I{}X", 2 * LOAD)
    columns = {"ia": "IaW + IaX", "ib": "ibw\u00a0+  ibx", "ic": "IcW - IcX"}
    (found,), notes = read(recorder(channels), columns=columns)
    assert found.channels["ia"].dtype == np.int16
    assert found.values("ia") == pytest.approx(3 * LOAD[0], abs=1)
    assert found.values("ic") == pytest.approx(-LOAD[2], abs=1)
    assert texts(notes, "warning") == []


def test_channels_by_position_apply_to_a_comtrade_record_and_keep_its_units():
    (found,), _ = read(record(), channels=("vab", "-"))
    assert list(found.channels) == ["vab"]
    assert found.values("vab") == pytest.approx(COUNTS[:, 0] + 2.0, rel=1e-6)


TEXT = "t,va,ia\n" + "".join(f"{n / 1000},{v},{i}\n" for n, (v, i) in enumerate(COUNTS))


@pytest.mark.parametrize("files", [record(), {"f.csv": TEXT}])
def test_channels_that_do_not_fit_are_never_dropped_in_silence(files):
    _, notes = read(files, start_time=START, channels=("va", "vb", "vc", "ia"))
    assert "--channels va,vb,vc,ia does not fit" in texts(notes, "warning")[0]
    with pytest.raises(InputError, match=r"2 column.* --channels names 3"):
        read(files, start_time=START, channels=("vab", "vbc", "vca"))


def test_text_is_checked_against_its_samples_too():
    rows = np.transpose([np.arange(200) / 1000, *LEVEL, *LIVE]).tolist()
    content = "\n".join(["t,A Va,A Vb,A Vc,B Va,B Vb,B Vc", *(str(row)[1:-1] for row in rows)])
    (found,), _ = read({"f.csv": content}, start_time=START)
    assert found.values("vb") == pytest.approx(LIVE[1], abs=0.01)


@pytest.mark.parametrize("line", ["3,X,,,,nan,0,0,0,1,1,1,P", "3,X,,,V,0,5,0,0,0,1,1,1,P"])
def test_a_flaw_counts_only_in_a_channel_that_is_used(line):
    counts = np.column_stack([COUNTS, np.full(200, 77_777)])
    rows = dat("ASCII", counts).replace(b"77777", b"#REF!")
    files = record("ASCII", analogs=(*ANALOGS, line)) | {"r.dat": rows}
    assert list(read(files)[0][0].channels) == ["va", "ia"]
    with pytest.raises(InputError, match="Line 5 of the CFG"):
        read(files, columns={"va": "X"})
