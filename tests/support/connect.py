"""A Spark Connect server on loopback, and a client in a process of its own.

A process is either classic or Connect, and the tests' own has the embedded session.
"""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pyspark

from pqspark.engine.runtime.jars import delta_jars
from pqspark.engine.runtime.session import LOCAL_SETTINGS, find_java

ROOT = Path(__file__).parents[2]
SPARK_HOME = Path(pyspark.__file__).parent


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def clean_environment():
    """For a Spark that owes nothing to this process's."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("PYSPARK_")}
    return inherited | {
        "SPARK_HOME": str(SPARK_HOME),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "PYSPARK_PYTHON": sys.executable,
        "PYTHONPATH": str(ROOT),
        "AWS_EC2_METADATA_DISABLED": "true",
    }


@contextmanager
def daemon(command, folder, name, port, environment=None):
    """A program that listens on a port until the block ends."""
    with (folder / f"{name}.log").open("w") as log:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment or clean_environment(),
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        deadline = time.monotonic() + 240
        while not _answers(port):
            running = process.poll() is None and time.monotonic() < deadline
            assert running, (folder / f"{name}.log").read_text()[-5000:]
            time.sleep(0.3)
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def server(folder, **more):
    """The URL of a server with two cores, set up as an embedded session is."""
    port = free_port()
    settings = LOCAL_SETTINGS | {
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.driver.extraClassPath": os.pathsep.join(map(str, delta_jars(find_java()))),
        "spark.driver.memory": "3g",
        "spark.log.level": "WARN",
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        **more,
    }
    del settings["spark.sql.artifact.isolation.enabled"]  # A server keeps its sessions apart.
    command = [
        *(SPARK_HOME / "bin" / "spark-submit", "--master", "local[2]"),
        *(f"--conf={key}={value}" for key, value in settings.items()),
        *("--class", "org.apache.spark.sql.connect.service.SparkConnectServer"),
    ]
    with daemon(command, folder, "connect", port):
        yield f"sc://127.0.0.1:{port}"


@contextmanager
def client():
    """Calls a function of an importable module in another process, always the same."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result()
