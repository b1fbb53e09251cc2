import logging

import pytest

from pqspark import Meter, SettingsError
from pqspark.formats.meters import read_meters
from pqspark.settings import load_settings

CLEAN = "meter_id,nominal_voltage,nominal_frequency,site\n007,7199.5,60,Süd\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", ";").replace("7199.5", "7.199,5").encode(),
        CLEAN.replace(",", "\t").replace(".", ",").replace("\n", "\r").encode(),
        CLEAN.replace("7199.5", '"7,199.5"').replace(",60", ", 60 Hz").encode(),
        ("sep=,\nMeters, 2026\n,,,\n" + CLEAN + ",,,\n\n").encode(),
        "Site,Meter ID,Nominal Voltage (kV),Nominal Frequency\nSüd,007,7.1995,60\n".encode(),
        CLEAN.replace("voltage", "voltage_kv").replace("7199.5", "7.1995").encode(),
        CLEAN.replace("nominal_voltage", "NominalVoltageKV").replace("7199.5", "7.1995").encode(),
        CLEAN.replace("\n007,7199.5", "\n,kV,Hz,\n007,7.1995").encode(),
    ],
)
def test_every_form_of_the_list_gives_the_same_meters(tmp_path, content):
    (tmp_path / "meters.csv").write_bytes(content)
    voltage = pytest.approx(7199.5)
    assert read_meters(tmp_path / "meters.csv") == {
        "007": Meter(meter_id="007", nominal_voltage=voltage, nominal_frequency=60, site="Süd")
    }


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("7199.5", '"7,200"'), "Line 2 .* thousands or decimals"),
        (CLEAN.replace("7199.5", "7199,5"), "Line 2 .* more cells"),
        (CLEAN.replace("7199.5", "high"), "Line 2 .* 'high'"),
        (CLEAN.replace("nominal_voltage", "volts"), "no column nominal_voltage"),
    ],
)
def test_an_unclear_list_is_refused(tmp_path, content, cause):
    (tmp_path / "meters.csv").write_text(content, "utf-8")
    with pytest.raises(SettingsError, match=cause):
        read_meters(tmp_path / "meters.csv")


def test_a_stray_byte_in_a_name_earns_a_warning(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("pqspark"), "propagate", True)
    (tmp_path / "meters.csv").write_bytes(CLEAN.encode() + b"Zo\xeb,230,50,\n")
    assert len(read_meters(tmp_path / "meters.csv")) == 2
    assert "Line 3 of" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_settings_in_any_encoding(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes('[source]\rmeter = "Süd"\r\n'.encode(encoding))
    assert load_settings(tmp_path / "s.toml").source.meter == "Süd"


LINE = (
    "meter_id,nominal_voltage,nominal_frequency,r1_ohm_per_km,x1_ohm_per_km,r0_ohm_per_km,"
    "x0_ohm_per_km,line_km,remote_meter_id,short_circuit_a,demand_a\n"
    "f1,7200,60,0.25,0.39,0.6,1.125,12.5,f2,8000,300\n"
)


@pytest.mark.parametrize(
    "content",
    [
        LINE,
        LINE.replace(",", ";").replace(".", ","),
        LINE.replace("_ohm_per_km", " (Ω/km)").replace("line_km", "Line [km]"),
        LINE.replace("short_circuit_a", "short_circuit_kA").replace("8000", "8"),
        LINE.replace("8000", "8 kA").replace("12.5", "12500 m").replace("0.39", "0.39 ohm/km"),
        LINE.replace("x1_ohm_per_km", "x1_ohm_per_mile").replace("0.39", "0.627644"),
    ],
)
def test_every_form_of_line_data_gives_the_same_line(tmp_path, content):
    (tmp_path / "meters.csv").write_text(content, "utf-8")
    meter = read_meters(tmp_path / "meters.csv")["f1"]
    found = [getattr(meter, name) for name in LINE.splitlines()[0].split(",")[3:]]
    assert found == pytest.approx([0.25, 0.39, 0.6, 1.125, 12.5, "f2", 8000, 300])


@pytest.mark.parametrize(
    ("right", "wrong", "column"),
    [
        ("0.39", "", "x1_ohm_per_km"),
        ("0.39", "0", "x1_ohm_per_km"),
        ("0.39", "390", "x1_ohm_per_km"),
        ("0.39", "inf", "x1_ohm_per_km"),
        ("0.25", "-0.25", "r1_ohm_per_km"),
        ("0.6", "high", "r0_ohm_per_km"),
        ("0.25,0.39,0.6,1.125", ",,,", "x0_ohm_per_km"),
        ("12.5", "12500", "line_km"),
        ("12.5", "12.5 kV", "line_km"),
        ("12.5", "", "line_km"),
        ("f2", "f1", "remote_meter_id"),
        ("8000", "80", "short_circuit_a"),
        ("300", "-300", "demand_a"),
    ],
)
def test_bad_line_data_is_refused_by_meter_and_column(tmp_path, right, wrong, column):
    (tmp_path / "meters.csv").write_text(LINE.replace(right, wrong))
    with pytest.raises(SettingsError, match=f"Meter f1 .*{column}|{column} of meter f1"):
        read_meters(tmp_path / "meters.csv")


def test_a_meter_object_is_checked_too():
    with pytest.raises(SettingsError, match="Meter f1 has nan for line_km"):
        read_meters([Meter(meter_id="f1", line_km=float("nan"))])
