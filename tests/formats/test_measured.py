"""Files as real recorders wrote them."""

import re

import comtrade
import numpy as np
import pytest
from scipy.signal import hilbert

from pqspark import InputError, analyze_recordings
from pqspark.signal.channels import in_order
from tests.support.files import START, read_paths

# The path, its code page, the rate, and the number in the CFG of the first meter's `ia` or `va`.
RECORDS = [
    ("comtrade/comtrade-io/ascii_1991", "gbk", 1200, "va", 5),
    ("comtrade/drewsilcock/real_1999_bin", "utf-8", 1601.33, "va", 6),
    ("comtrade/go-comtrade/test1", "ascii", 1000, "va", 9),
    ("comtrade/go-comtrade/test2", "gbk", 1000, "ia", 1),
    ("comtrade/nazir/test", "cp866", 1000, "ib", 2),
    ("comtrade/python-comtrade/sample_bin", "ascii", 15360, "vc", 3),
    ("comtrade/python-comtrade/sample_iso8859-1_bin", "latin-1", 1200, "in", 4),
    ("comtrade/wisp/3", "ascii", 800, "vb", 6),
    ("comtrade/wisp/5", "ascii", 2000, "ia", 1),
    ("labelled-comtrade/tree-contact/BAY01_0001_20190110_112015_506", "ascii", 6400, "in", 8),
]


def record(measured, name):
    return sorted(measured.glob(f"{name}.[cCdD]??"))


@pytest.mark.filterwarnings("ignore::Warning:comtrade")
@pytest.mark.parametrize(("name", "encoding", "rate", "channel", "number"), RECORDS)
def test_samples_agree_with_the_comtrade_package(measured, name, encoding, rate, channel, number):
    paths = record(measured, name)
    recordings, _ = read_paths(paths)
    own = [each for each in recordings if each.meter_id == recordings[0].meter_id]
    peer = comtrade.load(*map(str, paths), encoding=encoding)
    described = peer.cfg.analog_channels[number - 1]
    factor = 1000 if described.uu == "kV" else 1
    factor *= described.primary / described.secondary if described.pors in ("S", "s") else 1
    expected = factor * np.array(peer.analog[number - 1])
    found = np.concatenate([each.values(channel) for each in own])
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())
    assert np.median([each.sample_rate for each in own]) == pytest.approx(rate, rel=2e-3)


def test_a_record_that_was_cut_short_is_refused(measured):
    with pytest.raises(InputError, match="186 of the 45,600"):
        read_paths([measured / "comtrade/comtrade-io/ascii_cff_2013.cff"])


def analysed(paths):
    return analyze_recordings(read_paths(paths)[0])


@pytest.mark.parametrize(("export", "twin"), [("*37.971062.csv", "BAY06*"), ("*067.csv", "BAY08*")])
def test_a_recorders_csv_gives_the_events_of_its_comtrade_twin(measured, export, twin):
    folder = measured / "labelled-comtrade/tree-contact"
    one, other = (analysed(sorted(folder.glob(name))) for name in (export, twin))
    assert one["coverage"].sample_rate.tolist() == [6400]
    kinds = [each["events"][["event_type", "phases"]].values.tolist() for each in (one, other)]
    assert kinds[0] == kinds[1] != []


def test_a_fault_and_then_an_interruption(measured):
    tables = analysed(record(measured, "comtrade/wisp/3"))
    assert tables["meters"].reference_voltages[0] == {}
    assert "interruption" in set(tables["events"].event_type)
    assert "swell" not in set(tables["events"].event_type)


@pytest.mark.parametrize("name", ["go-comtrade/test2", "wisp/5", "comtrade-io/ascii_1991"])
def test_hum_on_open_inputs_is_no_supply(measured, name):
    tables = analysed(record(measured, f"comtrade/{name}"))
    assert tables["meters"].nominal_voltage.isna().all()
    assert not {"sag", "swell", "interruption"} & set(tables["events"].event_type)


LINE = "va vb vc vn ia ib ic in"
# Each record's meters with their channels, and the kV of the first one's first voltage.
RELAY_RECORDS = {
    "line-faults/2016-09-28-main.dat": ({"Main Protection": LINE}, 500 / 3**0.5),
    "line-faults/2019-03-28-a.DAT": ({"SE SE_A/W": "va vb vc ia ib ic"}, 525 / 3**0.5),
    "line-faults/2019-03-28-b.CFG": ({"SE B/W": "va vb vc ia ib ic"}, 525 / 3**0.5),
    "line-faults/2021-07-20-a.zic": ({"SE_PFL": LINE}, 230 / 3**0.5),
    "relay-records/relaylab/single_phase_fault.cfg": (
        {"OSC Осциллограф. Версия 2.11": "vn ia ib ic in"},
        None,
    ),
    "relay-records/relaylab/motor_start.cfg": (
        {
            "ЛПДС Лысьва/ МНА 8000 кВт/в": "vab vbc vn ia ib ic",
            "ЛПДС Лысьва/ МНА 8000 кВт/н": "vab vbc vn ia ib ic in",
        },
        0.1,
    ),
}


@pytest.mark.parametrize("name", RELAY_RECORDS)
def test_a_relays_record_loads_by_its_own_name(measured, name):
    (meters, level_kv), (recordings, _) = RELAY_RECORDS[name], read_paths([measured / name])
    assert {each.meter_id: " ".join(in_order(each.channels)) for each in recordings} == meters
    assert {str(own.dtype) for each in recordings for own in each.channels.values()} == {"int16"}
    if level_kv:
        voltage = recordings[0].values(in_order(recordings[0].channels)[0])
        assert np.std(voltage[:256]) == pytest.approx(1000 * level_kv, rel=0.12)


def test_every_bay_of_a_substation_has_its_own_voltage_and_spare_inputs_have_none(measured):
    _, notes = read_paths([measured / "relay-records/substation/ygz.cfg"])
    bays = [re.findall(r"(?:va|ia) = \D*220kV(.*?)_", note.text) for note in notes]
    lines = ["xgx", "lg1x", "lg2x", "hg1x", "hg2x", "ghx"]
    assert [each for each in bays if each] == [["xgx", "母联"], *([each] * 2 for each in lines)]


def test_two_coupled_buses_are_in_phase_once_their_skew_is_corrected(measured):
    """Their inputs are sampled 52 µs apart, which is 0.94°."""
    bays = {bus: {"vb": f"Ub_{bus}СШ-110_ТН_110кВ"} for bus in "12"}
    recordings, _ = read_paths([measured / "comtrade/wisp/2.cfg"], bays=bays)
    one, other = (hilbert(each.values("vb"))[500:-500] for each in recordings)
    assert abs(np.degrees(np.angle(np.vdot(one, other)))) < 0.2


def test_text_with_tabs_in_runs_and_mixed_line_ends(measured):
    paths = sorted((measured / "incipient-faults").glob("*.txt"))[::8]
    names = ("ia", "ib", "ic", "in", "va", "vb", "vc")
    recordings, _ = read_paths(paths, channels=names, sample_rate=4096, start_time=START)
    for path, recording in zip(paths, recordings, strict=True):
        expected = np.array(path.read_text().split(), np.float32).reshape(-1, 7)
        assert np.array_equal(np.transpose([recording.values(name) for name in names]), expected)
