import os
import socket
import sys
from pathlib import Path

import pyspark
import pytest

from pqspark.engine.runtime.jars import delta_jars
from pqspark.engine.runtime.session import LOCAL_SETTINGS, find_java
from tests.support.two_days import write_archive


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    return write_archive(tmp_path_factory.mktemp("two-days"))


@pytest.fixture
def free_port():
    def find():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    return find


@pytest.fixture(scope="session")
def spark_home():
    return Path(pyspark.__file__).parent


@pytest.fixture
def submit_environment(spark_home):
    """For Spark's own scripts, on loopback."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("PYSPARK_")}
    return inherited | {
        "SPARK_HOME": str(spark_home),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "PYSPARK_DRIVER_PYTHON": sys.executable,
        "JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m",
    }


@pytest.fixture(scope="session")
def small_profile():
    """Spark settings for a test's job: loopback, and sized for two cores."""
    jars = ",".join(map(str, delta_jars(find_java())))
    return LOCAL_SETTINGS | {"spark.jars": jars, "spark.pyspark.python": sys.executable}


@pytest.fixture
def submit_analyze(spark_home, small_profile):
    """The spark-submit command for `jobs/analyze.py`, to be run in the project's root."""

    def command(options, settings, arguments):
        confs = [f"--conf={key}={value}" for key, value in (small_profile | settings).items()]
        return [
            spark_home / "bin" / "spark-submit",
            *options,
            *confs,
            "jobs/analyze.py",
            *arguments,
        ]

    return command
