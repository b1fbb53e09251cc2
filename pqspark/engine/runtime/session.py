"""A Spark session with Delta Lake: embedded, from spark-submit, or over Spark Connect."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import pyspark
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from pqspark.engine.runtime.jars import delta_jars
from pqspark.errors import SetupError, first_line
from pqspark.warehouse import jvm
from pqspark.warehouse.support import require_version

_OLDEST_JAVA = 17
_FIRST_CONTACT_RETRIES = 4  # Some six seconds. Later calls wait ten minutes for a server.

_DELTA = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.sql.session.timeZone": "UTC",
    "spark.ui.showConsoleProgress": "false",
}

#: For one machine. The samples are handled in Python; the JVM runs many small queries once each,
#: for which fusing stages, optimising code and describing plans cost more than they save.
LOCAL_SETTINGS = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.databricks.delta.snapshotPartitions": "1",
    "spark.sql.shuffle.partitions": str(os.cpu_count() or 2),
    "spark.sql.artifact.isolation.enabled": "false",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.cache.maxEntries": "2000",
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.ui.explainMode": "simple",
    "spark.sql.ui.retainedExecutions": "20",
    "spark.python.sql.dataFrameDebugging.enabled": "false",
    "spark.driver.extraJavaOptions": (
        "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m -XX:+UseParallelGC "
        "-XX:MetaspaceSize=512m"
    ),
}

#: For queries that bring rows of samples to the driver: Spark's batches are counted in rows.
COLLECTING_SAMPLES = {
    "spark.sql.parquet.columnarReaderBatchSize": "128",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "128",
    "spark.sql.session.timeZone": "UTC",
}


def get_session(master: str | None = None, conf: Mapping[str, str] | None = None) -> SparkSession:
    """The active session, spark-submit's, or else a new one on `master` (default `local[*]`).

    Args:
        master: A Spark master URL, or a Spark Connect server's `sc://host:port`. Under
            spark-submit, its `--master` holds instead.
        conf: More Spark settings for a new session.
    """
    require_version(pyspark.__version__)
    if (remote := master or os.environ.get("SPARK_REMOTE", "")).startswith("sc://"):
        return _connected(remote, conf or {})
    if active := SparkSession.getActiveSession():
        return active
    builder = SparkSession.builder.config(map=dict(_DELTA))
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        spark = builder.config(map=dict(conf or {})).getOrCreate()
        jvm.silence(spark)
        return spark

    master = master or "local[*]"
    jars = [str(jar) for jar in delta_jars(find_java())]
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    settings = {"spark.driver.memory": os.environ.get("PQSPARK_DRIVER_MEMORY", "3g")}
    settings["spark.driver.extraClassPath"] = os.pathsep.join(jars)
    if master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        settings |= LOCAL_SETTINGS
    else:
        settings["spark.jars"] = ",".join(jars)
    builder = builder.appName("pqspark").master(master).config(map={**settings, **(conf or {})})
    with _chatter_to_file() as chatter:
        try:
            return builder.getOrCreate()
        except (Py4JError, PySparkException, OSError):
            chatter.seek(0)
            causes = re.findall(
                r"(?m)^.*(?:Exception|Error)\b.*$", chatter.read().decode(errors="replace")
            )
    cause = causes[0].strip().rstrip(".") if causes else f"{master} did not answer"
    raise SetupError(f"Spark did not start: {cause}. Check --master, and that Java is 17 or 21.")


def _connected(url: str, conf: Mapping[str, str]) -> SparkSession:
    server = url.split("/;")[0]  # A token may follow.
    try:
        from pyspark.sql.connect.client.retries import DefaultPolicy
        from pyspark.sql.connect.session import SparkSession as RemoteSession
    except ImportError:
        raise SetupError(
            "Spark Connect's client is not installed. Run: pip install 'pyspark[connect]'."
        ) from None
    is_new = RemoteSession.getActiveSession() is None
    try:
        spark: Any = SparkSession.builder.remote(url).getOrCreate()
        patient = spark.client.get_retry_policies()
        spark.client.set_retry_policies([DefaultPolicy(max_retries=_FIRST_CONTACT_RETRIES)])
        try:
            version = spark.version
        finally:
            spark.client.set_retry_policies(patient)
    except (PySparkException, ValueError) as error:
        cause = "it did not answer" if re.search("RETRIES_EXCEEDED|UNAVAILABLE", str(error)) else ""
        raise SetupError(
            f"There is no session at {server}: {cause or first_line(error).replace(url, server)}. "
            "Check --master, and that the Spark Connect server runs."
        ) from None
    require_version(version)
    for key, value in ({"spark.sql.session.timeZone": "UTC", **conf} if is_new else {}).items():
        if not key.startswith("spark.sql.") or spark.conf.isModifiable(key):
            spark.conf.set(key, value)
    return spark


def find_java() -> str:
    """The Java that Spark will use."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home) / "bin") if home else None)
    remedy = (
        "Install Java 17 or 21 (on Debian: apt-get install default-jre-headless), or set JAVA_HOME."
    )
    if java is None:
        raise SetupError(
            f"Spark needs Java, and {f'JAVA_HOME ({home})' if home else 'PATH'} has none. {remedy}"
        )
    banner = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr
    release = re.search(r'version "(?:1\.)?(\d+)', banner)
    if release is None or int(release[1]) < _OLDEST_JAVA:
        raise SetupError(f"{java} is no Java {_OLDEST_JAVA} or later, which Spark needs. {remedy}")
    return java


@contextmanager
def configured(spark: SparkSession, settings: Mapping[str, str]) -> Iterator[None]:
    """Change some settings of a session that may be the caller's, and put them back."""
    before = {key: spark.conf.get(key, None) for key in settings}
    try:
        for key, value in settings.items():
            spark.conf.set(key, value)
        yield
    finally:
        for key, earlier in before.items():
            if earlier is None:
                spark.conf.unset(key)
            else:
                spark.conf.set(key, earlier)


@contextmanager
def _chatter_to_file() -> Iterator[BinaryIO]:
    """Point standard error at a file while the JVM starts, since it keeps what it inherits."""
    named = os.environ.get("PQSPARK_SPARK_LOG")
    sys.stderr.flush()
    screen = os.dup(2)
    with Path(named).open("a+b") if named else tempfile.TemporaryFile() as chatter:
        os.dup2(chatter.fileno(), 2)
        try:
            yield chatter
        finally:
            os.dup2(screen, 2)
            os.close(screen)
