"""`pqspark look`, which needs no Spark."""

import os
import re
import subprocess
import sys

import pytest

from pqspark.formats.exports import save
from pqspark.signal.compiled import announcing_compilation, compiled
from pqspark.simulate.line_faults import LineFault
from pqspark.simulate.meter import SimulatedMeter
from tests.support.commands import run

NAME = "<b>Mill"


@pytest.fixture
def record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fault = LineFault(1.2, 0.1, "c")
    meter = SimulatedMeter(
        meter_id=NAME, duration_s=2, nominal_voltage=7200.0, disturbances=[fault]
    )
    save(list(meter.recordings()), [tmp_path / "r.cfg", tmp_path / "r.dat"], 60.0)
    return tmp_path


def test_it_needs_neither_spark_nor_java(record):
    program = (
        "import sys; sys.modules['pyspark'] = sys.modules['py4j'] = None; "
        "from pqspark.cli import main; main(['look', 'r.dat'])"
    )
    environment = os.environ | {"PATH": "", "JAVA_HOME": ""}
    done = subprocess.run(
        [sys.executable, "-c", program],
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert f"{NAME}: va = VA, vb = VB" in done.stdout
    assert re.search(r"00:00:01\.(19|20)\d +<b>Mill +sag .* fault \(.*C to earth", done.stdout)
    page = (record / "pqspark-look.html").read_text("utf-8")
    assert (NAME in page, page.count('id="event-')) == (False, 1)
    assert sorted(each.name for each in record.iterdir()) == ["pqspark-look.html", "r.cfg", "r.dat"]


def test_a_measured_fault_is_placed_from_line_data(measured, capsys, tmp_path):
    (tmp_path / "meters.csv").write_text(
        "meter_id,nominal_voltage,nominal_frequency,line_km,"
        "r1_ohm_per_km,x1_ohm_per_km,r0_ohm_per_km,x0_ohm_per_km,remote_meter_id\n"
        "SE_A,132790,60,36.4,0.0872,0.4839,0.2732,1.1859,SE_B\n"
        "SE_B,132790,60,36.4,0.0872,0.4839,0.2732,1.1859,SE_A\n"
    )
    options = ("--meters", tmp_path / "meters.csv", "--out", tmp_path / "page.html")
    outcome = run(capsys, "look", measured / "line-faults" / "2020-06-22-*", *options)
    (km,) = re.findall(r"SE_A .*A to earth, [\d,]+ A, ([\d.]+) km", outcome.out)
    assert float(km) == pytest.approx(19.68, abs=1.5)  # By travelling waves.


def test_a_damaged_file_is_named_and_the_rest_is_shown(record, capsys):
    (record / "bad.cfg").write_text("nothing")
    (record / "bad.dat").touch()
    outcome = run(capsys, "look", ".")
    assert (outcome.code, "Warning: bad.cfg" in outcome.err, "sag" in outcome.out) == (
        0,
        True,
        True,
    )
    assert run(capsys, "look", ".", "--strict").code == 2


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["absent.cfg"], "does not exist"),
        (["small.toml"], "holds no recording"),
        (["t.parquet"], "pqspark analyze --source"),
        (["s3a://bucket/r.cfg"], "pqspark ingest"),
        (["r.cfg", "--out", "r.dat"], "ends in .html"),
        (["r.cfg", "--config", "small.toml"], "too much for memory.*pqspark ingest"),
    ],
)
def test_what_it_cannot_do_exits_2_with_the_remedy(record, capsys, arguments, said):
    (record / "small.toml").write_text("engine.max_window_samples = 40000")
    (record / "t.parquet").touch()
    outcome = run(capsys, "look", *arguments)
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert re.search(said, outcome.err)
    assert not list(record.glob("*.html"))


def test_compiling_is_announced_once_and_not_for_what_is_cached(tmp_path, monkeypatch, caplog):
    (tmp_path / "kernel.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    from kernel import double

    caplog.set_level("INFO", "pqspark")
    for expected in (1, 0):
        caplog.clear()
        with announcing_compilation():
            assert (compiled(double)(2), compiled(double)(1.5)) == (4, 3)
        assert caplog.text.count("Compiling") == expected
