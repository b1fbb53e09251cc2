"""The job on YARN and HDFS (Hadoop's minicluster), and on the oldest Spark that is allowed."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import psutil
import pytest

from tests.support import connect
from tests.support.two_days import ROOT

pytestmark = pytest.mark.extra

# The minicluster is made for Java tests, and needs these beside Spark's own Hadoop.
BESIDE_HADOOP = (
    "org.junit.jupiter:junit-jupiter-api:5.10.2",
    "org.opentest4j:opentest4j:1.3.0",
    "org.bouncycastle:bcprov-jdk18on:1.78.1",
    "org.bouncycastle:bcpkix-jdk18on:1.78.1",
    "org.bouncycastle:bcutil-jdk18on:1.78.1",
)


def succeed(command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-5000:]
    return done.stdout


@pytest.fixture
def hadoop(tmp_path, spark_home):
    """The folder of its client's configuration."""
    (client,) = (spark_home / "jars").glob("hadoop-client-api-*.jar")
    minicluster = f"org.apache.hadoop:hadoop-client-minicluster:{client.stem.rsplit('-', 1)[1]}"
    for artifact in (minicluster, *BESIDE_HADOOP):
        copy = ["dependency:copy", f"-Dartifact={artifact}", f"-DoutputDirectory={tmp_path}/jars"]
        succeed(["mvn", "-B", "-q", *copy], cwd=tmp_path)
    (tmp_path / "conf").mkdir()
    port = connect.free_port()
    command = [
        *("java", "-XX:TieredStopAtLevel=1", "--add-opens=java.base/java.lang=ALL-UNNAMED"),
        *("-cp", f"{tmp_path}/jars/*{os.pathsep}{spark_home}/jars/*"),
        *(Path(__file__).with_name("MiniCluster.java"), str(port)),
    ]
    environment = connect.clean_environment()
    del environment["PYTHONPATH"]
    with connect.daemon(command, tmp_path, "hadoop", port, environment) as process:
        cluster = psutil.Process(process.pid)
        listening = (each for each in cluster.net_connections() if each.status == "LISTEN")
        assert {each.laddr.ip.removeprefix("::ffff:") for each in listening} == {"127.0.0.1"}
        yield tmp_path / "conf"
        for container in cluster.children(recursive=True):  # Each has a session of its own.
            container.kill()


def test_the_job_runs_in_cluster_mode_on_yarn_and_hdfs(
    tmp_path, hadoop, archive, spark_home, submit_environment, submit_analyze
):
    def hdfs(*arguments):
        shell = ["java", "-cp", f"{hadoop}{os.pathsep}{spark_home}/jars/*"]
        succeed([*shell, "org.apache.hadoop.fs.FsShell", *arguments])

    succeed(["make", "pack", f"VENV={sys.prefix}", "-o", f"{sys.prefix}/installed"], cwd=ROOT)
    succeed([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"])
    hdfs("-put", archive.folder.parent, "/data")
    java_home = Path(os.path.realpath(connect.find_java())).parents[1]
    settings = {
        "spark.pyspark.python": str(tmp_path / "bare" / "bin" / "python"),
        "spark.yarn.jars": f"local:{spark_home}/jars/*",
        "spark.executor.instances": "1",
        "spark.executor.cores": "2",
        "spark.executor.memory": "1g",
        "spark.executor.memoryOverhead": "2g",
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
    }
    for prefix in ("spark.yarn.appMasterEnv", "spark.executorEnv"):
        settings |= {f"{prefix}.JAVA_HOME": java_home, f"{prefix}.SPARK_LOCAL_IP": "127.0.0.1"}
    # A bare path, a URI with no host, and a path below the user's home: all are on HDFS.
    arguments = ["--source", "/data/archive", "--warehouse", "pq"]
    arguments += ["--meters", "hdfs:/data/meters.csv", "--config", "settings.toml"]
    options = ["--properties-file", "conf/spark/yarn.conf", "--load-spark-defaults"]
    environment = {key: value for key, value in submit_environment.items() if "PYTHON" not in key}

    done = subprocess.run(
        submit_analyze([*options, "--files", archive.config], settings, arguments),
        cwd=ROOT,
        env=environment | {"HADOOP_CONF_DIR": str(hadoop)},
        capture_output=True,
        text=True,
        check=False,
    )

    printed = "".join(log.read_text() for log in tmp_path.glob("**/container_*_000001/stdout"))
    assert done.returncode == 0, printed[-5000:] + done.stderr[-3000:]
    assert "Executors cannot read hdfs://" in printed  # They have no libhdfs.
    hdfs("-get", "pq", tmp_path / "w")
    archive.check(tmp_path / "w")


def test_the_job_runs_on_the_oldest_spark(tmp_path, archive):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (oldest,) = re.findall(r"pyspark>=([\d.]+)", " ".join(needs))
    install = ["install", "-q", "--no-deps", "--no-compile", "--target", tmp_path / "spark"]
    succeed([sys.executable, "-m", "pip", *install, f"pyspark=={oldest}"])
    environment = connect.clean_environment() | {
        "PYTHONPATH": f"{tmp_path / 'spark'}{os.pathsep}{ROOT}",
        "SPARK_HOME": str(tmp_path / "spark" / "pyspark"),
    }
    environment.pop("PQSPARK_JARS", None)  # Delta has jars for each Spark.

    def pqspark(*arguments):
        command = [sys.executable, "-m", "pqspark", *arguments, "--warehouse", tmp_path / "w"]
        return succeed(command, env=environment, cwd=tmp_path)

    pqspark("analyze", "--source", archive.folder, *archive.options)
    archive.check(tmp_path / "w")
    assert f"\n{oldest} " in pqspark("sql", "SELECT version()")
