"""The DAG in real Airflow, in an environment of its own."""

import json
import os
import signal
import subprocess
import time
import venv
from pathlib import Path

import pytest

from tests.support.invariance import read_tables
from tests.support.mailboxes import SECRET, webhook
from tests.support.two_days import DAYS, ROOT


@pytest.fixture(scope="module")
def airflow():
    """The Spark provider pulls in pyspark-client, which would overwrite PySpark."""
    home = Path(os.environ.get("PQSPARK_AIRFLOW_VENV", ROOT / ".venv-airflow"))
    if not (home / "bin" / "airflow").exists():
        venv.create(home, with_pip=True)
        requirements = ROOT / "conf" / "airflow-requirements.txt"
        pip = [home / "bin" / "pip", "install", "-q", "--no-compile", "--no-deps"]
        subprocess.run([*pip, "-r", requirements], check=True)
    return home / "bin" / "airflow"


@pytest.fixture
def deployment(tmp_path):
    return {
        "AIRFLOW_HOME": str(tmp_path / "airflow"),
        "AIRFLOW__CORE__DAGS_FOLDER": str(ROOT / "jobs" / "dags"),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW_CONN_PQSPARK": json.dumps({"conn_type": "spark", "host": "local[2]"}),
        "PQSPARK_WAREHOUSE": str(tmp_path / "w"),
        "PQSPARK_RETRIES": "0",
    }


@pytest.fixture
def hook():
    with webhook() as box:
        yield box


def run(airflow, environment, *arguments):
    done = subprocess.run(
        [airflow, *arguments],
        env=environment,
        cwd=Path(environment["AIRFLOW_HOME"]).parent,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        check=False,
    )
    return done.returncode, done.stdout


@pytest.mark.system
def test_the_dag_loads_and_names_a_connection_that_is_missing(tmp_path, airflow, deployment):
    environment = os.environ | deployment | {"PQSPARK_SPARK_CONNECTION": "misspelt"}
    assert run(airflow, environment, "db", "migrate")[0] == 0
    code, output = run(airflow, environment, "dags", "test", "pqspark_daily", "2026-02-01")
    assert code != 0
    assert "`misspelt` isn't defined" in output, output[-5000:]
    assert not (tmp_path / "w").exists()


@pytest.mark.extra
def test_two_consecutive_days_give_the_tables_of_one_run(
    tmp_path, hook, airflow, deployment, archive, spark_home, submit_environment, small_profile
):
    profile = tmp_path / "profile.conf"
    profile.write_text("".join(f"{key} {value}\n" for key, value in small_profile.items()))
    (tmp_path / "targets.txt").write_text(hook.url)
    (tmp_path / "spark-defaults.conf").write_text(f"spark.local.dir {tmp_path / 'scratch'}\n")
    environment = submit_environment | deployment
    environment |= {
        "PATH": f"{spark_home / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "SPARK_CONF_DIR": str(tmp_path),
        "PQSPARK_TARGETS": str(tmp_path / "targets.txt"),
        "PQSPARK_SPARK_PROFILE": str(profile),
        "PQSPARK_INBOX": str(archive.folder / "{day}"),
        "PQSPARK_METERS": str(archive.meters),
        "PQSPARK_CONFIG": str(archive.config),
        "PQSPARK_REPORT": str(tmp_path / "{day}.html"),
        "PQSPARK_MAINTENANCE_DAY": "monday",
    }

    assert run(airflow, environment, "db", "migrate")[0] == 0

    # A run that is triggered at midnight covers the day before.
    for midnight in ("2026-03-02", "2026-03-03"):
        code, output = run(airflow, environment, "dags", "test", "pqspark_daily", midnight)
        assert (code, SECRET in output) == (0, False), output[-12_000:]

    archive.check(tmp_path / "w")
    assert all((tmp_path / f"{day}.html").exists() for day in DAYS)
    runs = read_tables(tmp_path / "w", ["runs"])["runs"].sort_values("started_at")
    writing = runs.command[runs.command != "notify"]
    assert list(writing) == ["ingest", "analyze", "ingest", "analyze", "maintain"]
    assert len(runs) - len(writing) == 2
    assert (tmp_path / "scratch").exists()  # The cluster's own defaults held beside the profile.
    assert set(runs.status) == {"finished"}


@pytest.mark.extra
def test_a_backfill_writes_its_days_one_run_at_a_time(
    tmp_path, airflow, deployment, archive, spark_home, submit_environment, small_profile, free_port
):
    """Only a scheduler makes backfill runs. It has Airflow's default parallelism."""
    profile, port = tmp_path / "profile.conf", free_port()
    profile.write_text("".join(f"{key} {value}\n" for key, value in small_profile.items()))
    environment = submit_environment | deployment
    environment |= {
        "PATH": os.pathsep.join([str(spark_home / "bin"), str(airflow.parent), os.environ["PATH"]]),
        "AIRFLOW__API__BASE_URL": f"http://127.0.0.1:{port}",
        "AIRFLOW__API_AUTH__JWT_SECRET": "dummy-secret" * 6,
        "AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION": "false",
        "AIRFLOW__SCHEDULER__USE_JOB_SCHEDULE": "false",
        "PQSPARK_SPARK_PROFILE": str(profile),
        "PQSPARK_INBOX": str(archive.folder / "{day}"),
        "PQSPARK_METERS": str(archive.meters),
        "PQSPARK_CONFIG": str(archive.config),
    }

    def ended_runs():
        if not (tmp_path / "w" / "runs" / "_delta_log" / f"{0:020}.json").exists():
            return []
        return read_tables(tmp_path / "w", ["runs"])["runs"].dropna(subset="finished_at")

    def start(*arguments):
        return subprocess.Popen([airflow, *arguments], env=environment, start_new_session=True)

    assert start("db", "migrate").wait() == start("dags", "reserialize").wait() == 0
    services = [start("api-server", "--host", "127.0.0.1", "--port", str(port))]
    try:
        days = ("--from-date", DAYS[0], "--to-date", DAYS[1])
        assert start("backfill", "create", "--dag-id", "pqspark_daily", *days).wait() == 0
        services.append(start("scheduler", "--skip-serve-logs"))
        deadline = time.monotonic() + 900
        while len(ended_runs()) < 4 and time.monotonic() < deadline:
            time.sleep(2)
    finally:
        for service in services:
            os.killpg(service.pid, signal.SIGKILL)
            service.wait()

    runs = ended_runs().sort_values("started_at")
    assert list(runs.status) == ["finished"] * 4
    assert (runs.finished_at.values[:-1] < runs.started_at.values[1:]).all()
    analyses = runs[runs.command == "analyze"]
    assert sorted(analyses.range_start.dt.strftime("%FT%R")) == [f"{day}T00:00" for day in DAYS]
    assert set((analyses.range_end - analyses.range_start).dt.total_seconds()) == {86_400}
