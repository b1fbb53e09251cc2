from pathlib import Path

import pytest

from pqspark import SettingsError
from pqspark.settings import Settings, load_settings


def test_the_example_file_shows_the_defaults():
    example = load_settings(Path(__file__).parents[1] / "conf" / "settings.toml")
    assert example == Settings(storage={"compress": True})


@pytest.mark.parametrize("text", ['format_version = "1"', '[source]\ntimezone = "utc"'])
def test_a_quoted_version_and_a_zone_in_lower_case_load(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    assert load_settings(tmp_path / "s.toml") == Settings()


def test_options_override_a_section_key_by_key():
    first = load_settings(
        {"detectors": {"voltage_variation": {"sag_pu": 0.85}}, "interval": "3min"}
    )
    settings = load_settings(first, detectors={"enabled": ["voltage_variation"]}, window=None)
    assert [each.sag_pu for each in settings.enabled_detectors] == [0.85]
    assert settings.window_length == 12 * 60_000_000


def test_a_time_needs_no_quotes(tmp_path):
    (tmp_path / "s.toml").write_text("source.start_time = 2026-01-31T14:30:00+01:00")
    assert load_settings(tmp_path / "s.toml").source.start_time == "2026-01-31T14:30:00+01:00"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"intervall": "1min"}, "no setting intervall. Did you mean interval?"),
        ({"detectors": {"voltage_variation": {"sag": 0.8}}}, "Did you mean sag_pu?"),
        ({"detectors": {"voltage_variation": {"sag_pu": 90}}}, "cannot be 90: it should be less"),
        ({"source": {"timezone": "Mars/Olympus"}}, "not a time zone"),
        ({"source": {"start_time": "31/01/2026"}}, "'31/01/2026' is not a time"),
        ({"source": {"scales": {"vx": 2}}}, "'vx' is not known"),
        ({"format_version": "one"}, "format_version cannot be 'one'"),
        ({"format_version": 2, "novelty": 1}, "Upgrade pqspark"),
    ],
)
def test_a_wrong_setting_is_named(values, message):
    with pytest.raises(SettingsError, match=message):
        load_settings(values)
