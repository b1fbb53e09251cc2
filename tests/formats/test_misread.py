"""Small files, each after a situation in a real recorder's or oscilloscope's, with known values."""

from pathlib import Path

import numpy as np
import pytest

from pqspark import analyze_recordings
from pqspark.formats.options import ReadOptions
from pqspark.signal.stretch import assemble
from tests.support.files import read_paths, texts

FOLDER = Path(__file__).parent / "misread"
VOLTS = dict.fromkeys(("va", "vb", "vc"), 230)
AMPERES = dict.fromkeys(("ia", "ib", "ic"), 100)

# The file, --channels, and the rms of each meter's channels.
CASES = [
    ("channels-ignored/inputs.csv", "time,va,vb", {"inputs": {"va": 230, "vb": 230}}),
    (
        "channels-ignored/delta.csv",
        "time,vab,vbc,vca",
        {"delta": {"vab": 230, "vbc": 230, "vca": 230}},
    ),
    (
        "channels-ignored/sim.csv",
        "time,va,vb,vc,ia,ib,ic",
        {"sim": VOLTS | dict.fromkeys(AMPERES, 10)},
    ),
    ("channels-loses-unit/scope.csv", "va,ia", {"scope": {"va": 230, "ia": 10}}),
    ("dc-as-three-phase/rec.cfg", "", {"Mill": dict.fromkeys(VOLTS, 290)}),
    ("derived-channels-as-meters/harmonic.cfg", "", {"Mill": VOLTS | AMPERES}),
    ("derived-channels-as-meters/rms.cfg", "", {"Mill": VOLTS | AMPERES}),
    ("derived-channels-as-meters/sequence.cfg", "", {"Mill": VOLTS | AMPERES}),
    ("inf-on-unused-channel/rec.cfg", "", {"Mill": VOLTS | AMPERES}),
    ("pico-channel-a/scope.csv", "", {"scope": {"va": 230}}),
    ("pico-channel-a/two.csv", "", {"two": {"va": 230, "ia": 10}}),
    (
        "second-voltage-set-dropped/rec.cfg",
        "",
        {
            f"Mill/{bay}": dict.fromkeys(VOLTS, volts) | AMPERES
            for bay, volts in ((1, 66_000), (2, 7200), (3, 66_000))
        },
    ),
    ("tek-side-header/F0001CH1.CSV", "time,va", {"F0001CH1": {"va": 230}}),
    ("tek-side-header/F0001CH1.CSV", "", {"F0001CH1": {"va": 230}}),
    ("tek-time-column/tek.csv", "time,va,vb", {"tek": {"va": 230, "vb": 230}}),
]


@pytest.mark.parametrize(("name", "channels", "expected"), CASES)
def test_each_channel_is_in_its_place_and_unit(name, channels, expected):
    options = {"start_time": "2026-01-01", "channels": channels.split(",") if channels else None}
    recordings, notes = read_paths([FOLDER / name], **options)
    assert {each.meter_id for each in recordings} == set(expected)
    for meter, levels in expected.items():
        (stretch,) = assemble(each for each in recordings if each.meter_id == meter)
        found = {name: np.sqrt(np.mean(each**2)) for name, each in stretch.channels.items()}
        assert found == pytest.approx(levels, rel=1e-3)
        assert (stretch.sample_rate, len(stretch)) == (1000, 100)
    assert texts(notes, "reject") == texts(notes, "warning") == []


def test_a_live_column_with_no_unit_earns_a_warning():
    (found,), notes = read_paths([FOLDER / "tek-time-column/tek.csv"], start_time="2026-01-01")
    assert list(found.channels) == ["va"]
    assert "Live channels are not used: CH2." in texts(notes, "warning")[0]


def test_two_relays_of_one_station_are_two_steady_meters():
    recordings, _ = read_paths(sorted((FOLDER / "two-relays-one-station").iterdir()))
    levels = {each.meter_id: np.std(each.values("va")) for each in recordings}
    assert levels == pytest.approx({"North/LINE1": 63_500, "North/FEEDER7": 6350}, rel=1e-3)
    assert analyze_recordings(recordings)["events"].empty


@pytest.mark.parametrize(("typed", "zone"), [("utc", "UTC"), ("europe/paris", "Europe/Paris")])
def test_a_zone_is_known_in_any_letter_case(typed, zone):
    assert ReadOptions(timezone=typed).timezone == zone
