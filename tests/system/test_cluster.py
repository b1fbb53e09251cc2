"""A real standalone master and two workers on loopback, with the packed environment."""

import json
import os
import signal
import subprocess
import sys
import time
import venv

import psutil
import pytest

from tests.support.two_days import ROOT

pytestmark = pytest.mark.system


@pytest.fixture
def cluster(tmp_path, spark_home, submit_environment, free_port):
    port, daemons = free_port(), []
    environment = {key: value for key, value in submit_environment.items() if key != "PYTHONPATH"}

    def start(name, kind, *arguments):
        command = [
            spark_home / "bin" / "spark-class",
            f"org.apache.spark.deploy.{kind}",
            "--host",
            "127.0.0.1",
        ]
        with (tmp_path / f"{name}.log").open("w") as log:
            daemons.append(
                subprocess.Popen(
                    [*command, "--webui-port", str(free_port()), *arguments],
                    env=environment | {"SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false"},
                    cwd=tmp_path,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            )

    start("master", "master.Master", "--port", str(port))
    for name in ("one", "two"):
        sizes = ("--cores", "1", "--memory", "2g", "--work-dir", str(tmp_path / name))
        start(name, "worker.Worker", *sizes, f"spark://127.0.0.1:{port}")
    yield f"spark://127.0.0.1:{port}", daemons[1:]
    for daemon in daemons:
        os.killpg(daemon.pid, signal.SIGKILL)
        daemon.wait()


def test_the_packed_job_gives_the_local_rows_though_an_executor_is_killed(
    tmp_path, archive, cluster, submit_environment, submit_analyze
):
    subprocess.run(
        ["make", "pack", f"VENV={sys.prefix}", "--old-file", f"{sys.prefix}/installed"],
        cwd=ROOT,
        check=True,
    )
    venv.create(tmp_path / "bare")  # Executors get a Python that has no packages.
    (tmp_path / "events").mkdir()
    master, workers = cluster
    settings = {
        "spark.pyspark.python": str(tmp_path / "bare" / "bin" / "python"),
        "spark.pyspark.driver.python": sys.executable,
        "spark.executor.cores": "1",
        "spark.executor.memory": "1g",
        "spark.eventLog.enabled": "true",
        "spark.eventLog.dir": str(tmp_path / "events"),
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
    }
    command = submit_analyze(
        ["--properties-file", "conf/spark/standalone.conf", "--master", master],
        settings,
        ["--source", archive.folder, "--warehouse", tmp_path / "w", *archive.options],
    )

    lines, killed = [], False
    with subprocess.Popen(
        command,
        cwd=ROOT,
        env=submit_environment,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as job:
        for line in job.stdout:
            lines.append(line)
            if line.startswith("Analysing") and not killed:
                time.sleep(1)
                # The worker's launch script may have left it a shell as another child.
                children = psutil.Process(workers[0].pid).children()
                (executor,) = (each for each in children if each.name() == "java")
                executor.kill()
                killed = True

    assert job.returncode == 0, "".join(lines[-60:])
    archive.check(tmp_path / "w")
    (log,) = (path for path in (tmp_path / "events").iterdir() if path.name.startswith("app"))
    events = [json.loads(line)["Event"] for line in log.read_text().splitlines()]
    assert "SparkListenerExecutorRemoved" in events
    assert events.count("SparkListenerExecutorAdded") >= 2
