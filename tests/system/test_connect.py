"""A real Spark Connect server and a real Thrift server on loopback, with one metastore."""

import json
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import psutil
import pytest
from deltalake import DeltaTable

from pqspark import tables
from pqspark.warehouse.sql import VIEWS
from pqspark.warehouse.store import Warehouse
from tests.support import connect, routine
from tests.support.invariance import assert_same_rows, read_tables

pytestmark = pytest.mark.system

SCHEMA = "spark_catalog.pq"

ANALYST = """
import json, sys
from pyspark.sql import SparkSession
spark = SparkSession.builder.remote(sys.argv[1]).create()
names = [row.tableName for row in spark.sql("SHOW TABLES IN pq").collect()]
print(json.dumps({
    "rows": {name: spark.table(f"pq.{name}").count() for name in sys.argv[2:] if name in names},
    "comments": {name: spark.catalog.getTable(f"pq.{name}").description
                 for name in ("events", "worst_sags")},
    "columns": {row.col_name: row.comment for row in spark.sql("DESCRIBE pq.events").collect()},
    "imported": "pqspark" in sys.modules,
}))
"""


class Refusing(BaseHTTPRequestHandler):
    """An S3 that has given executors no rights."""

    def do_GET(self):
        self.send_response(403)
        self.send_header("Content-Length", "0")
        self.end_headers()

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    routine.write_input(folder / "in")
    with ExitStack() as running:
        s3 = running.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Refusing))
        threading.Thread(target=s3.serve_forever, daemon=True).start()
        running.callback(s3.shutdown)
        # To Spark this bucket is the folder, and to pyarrow it is that server.
        hadoop = {
            "fs.s3a.impl": "org.apache.hadoop.fs.viewfs.ViewFileSystemOverloadScheme",
            "fs.viewfs.mounttable.bucket.link./in": (folder / "in").as_uri(),
            "fs.s3a.bucket.bucket.endpoint": f"http://127.0.0.1:{s3.server_port}",
            "fs.s3a.endpoint.region": "us-east-1",
            "fs.s3a.access.key": "dummy-key",
            "fs.s3a.secret.key": "dummy-secret",
        }
        settings = {f"spark.hadoop.{key}": value for key, value in hadoop.items()}
        settings["spark.sql.catalogImplementation"] = "hive"
        url = running.enter_context(connect.server(folder, **settings))
        call = running.enter_context(connect.client())
        yield SimpleNamespace(folder=folder, url=url, call=call, stop=running.close)


@pytest.fixture(scope="module")
def local(spark, site):
    options = ["--warehouse", site.folder / "local", "--config", site.folder / "in/settings.toml"]
    seen = routine.routine(site.folder / "in", site.folder / "local-out", options)
    # Four sags were simulated, in pairs at one site. The first day's samples have expired.
    assert [len(seen[name]) for name in ("events", "incidents", "waveforms")] == [4, 2, 4]
    return seen


@pytest.fixture(scope="module")
def in_folder(site):
    options = ["--master", site.url, "--warehouse", site.folder / "w"]
    options += ["--config", site.folder / "in/settings.toml"]
    return site.call(routine.routine, site.folder / "in", site.folder / "w-out", options)


@pytest.fixture(scope="module")
def in_schema(site):
    options = ["--master", site.url, "--schema", SCHEMA]
    options += ["--config", "s3a://bucket/in/settings.toml"]
    return site.call(routine.routine, site.folder / "in", site.folder / "pq-out", options)


@pytest.mark.parametrize("place", ["in_folder", "in_schema"])
def test_the_commands_give_the_rows_of_local_mode(local, place, request):
    seen = request.getfixturevalue(place)
    assert [name for name in local if seen[name] != local[name]] == []


@pytest.mark.usefixtures("local", "in_folder")
def test_delta_rs_finds_the_same_types_and_comments_as_in_local_mode(site):
    def schemas(warehouse):
        logs = (site.folder / warehouse).glob("*/_delta_log")
        return {log.parent.name: DeltaTable(log.parent).schema().to_json() for log in logs}

    assert "events" in schemas("local")
    assert schemas("w") == schemas("local")


@pytest.mark.usefixtures("in_folder", "in_schema")
def test_the_other_functions_work_too(site):
    seen = site.call(routine.use_functions, site.url, site.folder / "w", SCHEMA)
    assert (seen["events"], seen["samples"]) == (4, 2 * 960)
    assert seen["traces"] > 0
    assert set(seen["registered"]) >= {"events", *VIEWS}


@pytest.mark.usefixtures("local")
def test_a_source_that_refuses_executors_gives_the_same_rows_through_spark(site):
    outcome = site.call(
        routine.run,
        *("analyze", "--master", site.url, "--warehouse", site.folder / "fallback"),
        *("--source", "s3a://bucket/in", "--meters", "s3a://bucket/in/meters.csv"),
        *("--config", site.folder / "in/settings.toml"),
    )
    assert outcome.code == 0, outcome.err
    (line,) = (line for line in outcome.err.splitlines() if "Warning" in line)
    assert "Executors cannot read s3a://bucket/in directly" in line
    assert "ACCESS_DENIED" in line

    def of_the_parquet_meter(warehouse):
        found = read_tables(warehouse, ["events", "detections", "interval_stats"])
        found["events"] = found["events"].drop(columns="incident_id")
        return {name: rows[rows.meter_id != "relay"] for name, rows in found.items()}

    expected = of_the_parquet_meter(site.folder / "local")
    assert len(expected["events"]) == 2
    assert_same_rows(of_the_parquet_meter(site.folder / "fallback"), expected)


def test_a_classic_run_waits_for_a_connect_run_that_has_taken_every_core(spark, site):
    warehouse, outcomes = site.folder / "contested", []
    arguments = (routine.write_while_busy, site.url, warehouse, None, 3, 7)
    holder = threading.Thread(target=lambda: outcomes.append(site.call(*arguments)))
    holder.start()
    while holder.is_alive() and not list(warehouse.glob("_pqspark_lease_*")):
        time.sleep(0.05)
    with Warehouse(spark, warehouse).writing(3):
        holder.join()
    assert outcomes == [None]


def test_a_connect_run_that_loses_its_lease_stops_its_write(site):
    warehouse, outcomes = site.folder / "lost", []
    arguments = (routine.write_while_busy, site.url, warehouse, None, 3, 600)
    holder = threading.Thread(target=lambda: outcomes.append(site.call(*arguments)), daemon=True)
    holder.start()
    routine.take_the_lease_away(warehouse, holder)
    assert "another has taken over" in outcomes[0]


def test_a_schemas_lease_is_renewed_while_every_core_is_taken(site):
    seen, left = site.call(routine.renewals_while_busy, site.url, "leased", 3)
    assert (len({claim for claim, _ in seen}), left) == (1, {})
    assert len(seen) > 3


def test_a_schemas_name_stays_a_name_and_other_tables_are_not_replaced(site):
    def ingest(schema):
        arguments = ("ingest", site.folder / "in/first", "--master", site.url, "--schema", schema)
        outcome = site.call(routine.run, *arguments)
        assert (outcome.code, outcome.err.count("\n")) == (2, 1), outcome.err
        return outcome.err

    site.call(routine.execute, site.url, "CREATE SCHEMA theirs")
    site.call(routine.execute, site.url, "CREATE VIEW theirs.devices AS SELECT 7 AS id")
    assert "would replace: devices" in ingest("theirs")
    assert "cannot be used" in ingest("x`; DROP SCHEMA theirs CASCADE; --")
    assert site.call(routine.execute, site.url, "SELECT id FROM theirs.devices") == [(7,)]


def test_a_session_without_pqspark_queries_the_schema(site, in_schema):
    done = subprocess.run(
        [sys.executable, "-c", ANALYST, site.url, *routine.COMPARED],
        cwd=site.folder,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout)
    assert seen["imported"] is False
    assert seen["rows"].keys() >= {"events", "waveforms", *VIEWS}
    assert [seen["rows"].get(name, 0) for name in routine.COMPARED] == [
        len(in_schema[name]) for name in routine.COMPARED
    ]
    assert seen["comments"] == {
        "events": tables.EVENTS.comment,
        "worst_sags": VIEWS["worst_sags"].comment,
    }
    for field in tables.EVENTS.schema:
        assert seen["columns"][field.name] == field.metadata[b"comment"].decode()


@pytest.mark.usefixtures("in_folder", "in_schema")
@pytest.mark.parametrize("place", [["--schema", "pq"], ["--warehouse", "w"]], ids=str)
def test_a_jdbc_client_queries_the_tables_and_views(site, place):
    """It comes last: only one process at a time can open the embedded metastore."""
    site.stop()
    port, database = connect.free_port(), "pq" if "--schema" in place else "default"
    command = [sys.executable, "-m", "pqspark", "serve", "--port", str(port), *place]
    url = f"jdbc:hive2://127.0.0.1:{port}/{database}"
    (site.folder / "queries.sql").write_text(
        "SELECT concat('events=', count(*)) FROM events;\n"
        "SELECT concat('sags=', count(*), ' from ', min(start_time)) FROM worst_sags;\n"
        "!columns events\n"
    )
    with connect.daemon(command, site.folder, "serve", port) as process:
        done = subprocess.run(
            [
                connect.SPARK_HOME / "bin/beeline",
                "-u",
                url,
                "--outputformat=csv2",
                "-f",
                "queries.sql",
            ],
            cwd=site.folder,
            env=connect.clean_environment() | {"HOME": str(site.folder)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=False,
        )
        addresses = {
            each.laddr.ip.removeprefix("::ffff:")
            for child in psutil.Process(process.pid).children(recursive=True)
            for each in child.net_connections()
            if each.status == psutil.CONN_LISTEN
        }
        while "Serving" not in (site.folder / "serve.log").read_text():
            time.sleep(0.1)
        process.terminate()
        assert process.wait(60) == 0
    assert done.returncode == 0, done.stdout + done.stderr
    assert "events=4" in done.stdout
    assert "sags=4 from 2026-03-01 12:00:0" in done.stdout
    assert f"{database},events,magnitude_pu," in done.stdout  # As a tool's browser lists them.
    assert addresses == {"127.0.0.1"}
    assert url in (site.folder / "serve.log").read_text()
