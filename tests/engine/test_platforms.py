"""Paths, stores, names and versions, as other platforms than one machine have them."""

import socket
import sys
import threading
from types import SimpleNamespace

import pyarrow.parquet as pq
import pyspark
import pytest

import pqspark
from pqspark.cli import options
from pqspark.detectors.sequential.model_file import encode, shipped
from pqspark.engine.commands import maintain
from pqspark.engine.reading.storage import Storage
from pqspark.engine.runtime.session import configured
from pqspark.formats.exports import save
from pqspark.settings import load_settings
from pqspark.simulate.archive import as_table
from pqspark.tables import TABLES
from pqspark.warehouse import jvm, small_files
from pqspark.warehouse.filesystems import file_system, s3_options
from pqspark.warehouse.hadoop import qualify
from pqspark.warehouse.places import ENGINE_TABLES, SchemaName
from pqspark.warehouse.store import Warehouse
from pqspark.warehouse.support import require_delta, require_version
from tests.support import routine
from tests.support.commands import run
from tests.support.connect import free_port
from tests.support.records import SAMPLES, assert_one_clean_run, record, write


@pytest.fixture
def distant(spark, tmp_path):
    """The test's folder, by a scheme that pyarrow does not know."""
    mount = {
        "fs.viewfs.mounttable.far.link./data": tmp_path.as_uri(),
        "fs.viewfs.impl.disable.cache": "true",
    }
    with configured(spark, mount):
        yield "viewfs://far/data"


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("/data", "hdfs://nn:8020/data"),
        ("hdfs:/data", "hdfs://nn:8020/data"),
        ("hdfs:///data/", "hdfs://nn:8020/data"),
        ("data/../w", "hdfs://nn:8020/user/ann/w"),
        ("hdfs://other/data", "hdfs://other/data"),
        ("file:///data", "file:///data"),
        ("s3a://bucket/data", "s3a://bucket/data"),
    ],
)
def test_a_path_is_qualified_as_hadoop_does(spark, given, meant):
    assert qualify(given, "hdfs://nn:8020", lambda: "ann") == meant
    path, uri = spark._jvm.org.apache.hadoop.fs.Path, spark._jvm.java.net.URI
    own = path(given).makeQualified(uri("hdfs://nn:8020"), path("/user/ann"))
    assert own.equals(path(meant)) or not meant.startswith("hdfs")


def test_with_a_local_default_a_path_stays_a_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert qualify("data", "file:///", str) == str(tmp_path / "data")


def test_a_store_without_a_client_is_an_obstacle_and_no_crash(monkeypatch, tmp_path):
    monkeypatch.setenv("ARROW_LIBHDFS_DIR", str(tmp_path))
    monkeypatch.delenv("HADOOP_HOME", raising=False)
    assert Storage().obstacle("hdfs:/data")
    assert "no client for wasbs://host" in Storage().obstacle("wasbs://box@host/data")
    assert Storage().obstacle(str(tmp_path / "absent")) == "they do not find it"
    (tmp_path / "a.cfg").touch()
    assert Storage().obstacle(str(tmp_path)) is Storage().obstacle(f"{tmp_path}/*.cfg") is None


def test_a_buckets_own_settings_go_first():
    settings = {
        "fs.s3a.endpoint": "general",
        "fs.s3a.bucket.a.b.endpoint": "own",
        "fs.s3a.connection.ssl.enabled": "false",
    }
    assert s3_options("a.b", settings) == {"endpoint_override": "own", "scheme": "http"}
    assert s3_options("a", settings)["endpoint_override"] == "general"


def test_azure_is_opened_with_the_accounts_key(monkeypatch):
    monkeypatch.setattr("pyarrow.fs.AzureFileSystem", lambda *names, **keys: (names, keys))
    settings = {"fs.azure.account.key.grid.dfs.core.windows.net": "key"}
    assert file_system("abfss://box@grid.dfs.core.windows.net/a/b", settings) == (
        (("grid",), {"account_key": "key"}),
        "box/a/b",
    )


def test_a_source_that_only_spark_reads_gives_the_same_rows(spark, tmp_path, distant):
    records = [record(1), record(9)]
    for each in records:
        write(tmp_path / "source" / each.start[:10], each)
    (tmp_path / "source" / "notes.txt").write_text("Not a table.")
    (tmp_path / "meters.csv").write_text("meter_id,nominal_voltage,nominal_frequency\nm,120,60\n")
    (tmp_path / "settings.toml").write_text('interval = "1min"')
    summary = pqspark.analyze(
        spark,
        warehouse=tmp_path / "w",
        source=f"{distant}/source",
        meters=f"{distant}/meters.csv",
        config=f"{distant}/settings.toml",
    )
    assert summary.warnings == [
        f"Executors cannot read {distant}/source directly (pyarrow has no client for "
        "viewfs://far), so Spark reads it."
    ]
    assert_one_clean_run(tmp_path / "w", records, tmp_path / "meters.csv", {"interval": "1min"})


def test_recordings_beside_a_table_load_from_such_a_store(spark, tmp_path, distant):
    inbox = tmp_path / "in"
    (inbox / "meter_id=t").mkdir(parents=True)
    table = as_table(record(1).recordings()).drop_columns("meter_id")
    pq.write_table(table, inbox / "meter_id=t" / "part.parquet")
    save(list(record(1, "r").recordings()), [inbox / "r.cfg", inbox / "r.dat"], 60.0)
    summary = pqspark.ingest(spark, f"{distant}/in", warehouse=tmp_path / "w", dry_run=True)
    assert [summary.counts[key] for key in ("files", "meters", "samples")] == [1, 2, 2 * SAMPLES]


def test_a_model_may_be_named_by_a_uri(spark, tmp_path, distant):
    model = encode(shipped("projections"))
    small_files.write(spark, f"{distant}/model.npz", model)
    (tmp_path / "_hidden.toml").write_text("exhaustive = true")
    with small_files.reading_uris(spark):
        settings = load_settings({"detectors": {"vector_odit": {"model": f"{distant}/model.npz"}}})
        for name in ("absent.toml", "_hidden.toml"):
            with pytest.raises(pqspark.SettingsError, match=f"{name} cannot be read"):
                load_settings(f"{distant}/{name}")
    assert settings.detector("vector_odit").model.content == model
    with pytest.raises(pqspark.SettingsError, match="only a Spark session can read a URI"):
        load_settings(f"{distant}/settings.toml")


def test_a_run_that_loses_its_lease_stops_its_write(spark, tmp_path):
    store, errors = Warehouse(spark, tmp_path), []

    def write_for_long():
        with pytest.raises(pqspark.WarehouseError) as failure, store.writing(3):
            store.commit(lambda: routine.occupy(spark, 600))
        errors.append(str(failure.value))

    holder = threading.Thread(target=write_for_long, daemon=True)
    holder.start()
    routine.take_the_lease_away(tmp_path, holder)
    assert "another has taken over" in errors[0]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, 2),
        ({"enabled": "true", "maxExecutors": "10"}, 40),
        ({"enabled": "true"}, 256),
        ({"enabled": "true", "maxExecutors": "10000"}, 256),
    ],
)
def test_tasks_are_sized_for_the_executors_that_will_come(settings, expected):
    conf = {f"spark.dynamicAllocation.{key}": value for key, value in settings.items()}
    spark = SimpleNamespace(
        _jsparkSession=None,
        conf=conf | {"spark.master": "yarn", "spark.executor.cores": "4"},
        sparkContext=SimpleNamespace(defaultParallelism=2),
    )
    assert jvm.cores(spark) == expected


@pytest.mark.parametrize(
    ("name", "quoted"),
    [
        ("pq", "`pq`"),
        ("my-catalog.power quality", "`my-catalog`.`power quality`"),
        ("`a.b`.`c``d`", "`a.b`.`c``d`"),
        ("x`; DROP TABLE t; --", "`x``; DROP TABLE t; --`"),
    ],
)
def test_a_schemas_name_is_quoted(name, quoted):
    assert SchemaName(name).sql == quoted


@pytest.mark.parametrize("name", ["", "a.", "a.b.c", "`a` b", "${env:HOME}"])
def test_what_is_no_schemas_name_is_refused(name):
    with pytest.raises(pqspark.SettingsError, match="no name for a schema"):
        SchemaName(name)


def test_a_schema_is_checked_for_every_table_that_a_run_may_write():
    assert {table.name for table in maintain._TABLES} == {*TABLES, *ENGINE_TABLES}


def test_a_typed_place_goes_before_the_environments(monkeypatch):
    with pytest.raises(pqspark.SettingsError, match="Both a warehouse and a schema"):
        options.where("w", "pq")
    with monkeypatch.context() as patch:
        patch.setenv("PQSPARK_WAREHOUSE", "w")
        assert options.where("w", "pq") == {"warehouse": "pqspark-warehouse", "schema": "pq"}
    monkeypatch.setenv("PQSPARK_SCHEMA", "pq")
    assert options.where("w", "pq") == {"warehouse": "w", "schema": None}


@pytest.mark.parametrize("version", ["3.5.6", "4.3.0", "5.0.0-preview1"])
def test_an_unsupported_spark_gets_one_sentence(version, capsys, monkeypatch):
    monkeypatch.setattr(pyspark, "__version__", version)
    outcome = run(capsys, "analyze")
    assert outcome.code == 2
    assert outcome.err == f"This is Spark {version}, and pqspark runs only on Spark 4.0 to 4.2.\n"
    require_version("4.0.1-amzn-0")


def test_a_spark_too_old_to_import_gets_that_sentence_too(capsys, monkeypatch):
    monkeypatch.setattr(pyspark, "__version__", "3.3.4")
    monkeypatch.setitem(sys.modules, "pyspark.errors", None)
    assert run(capsys, "sql", "SELECT 1")[::2] == (
        2,
        "This is Spark 3.3.4, and pqspark runs only on Spark 4.0 to 4.2.\n",
    )


def test_delta_is_found_by_trying_it(spark):
    class WithoutDelta:
        version = spark.version

        def sql(self, text):
            spark._jvm.org.apache.spark.sql.execution.SparkSqlParser().parsePlan(text)

    with pytest.raises(pqspark.SetupError, match="no Delta Lake"):
        require_delta(WithoutDelta())
    require_delta(spark.newSession())


def test_serve_names_a_port_that_is_taken(capsys):
    with socket.create_server(("127.0.0.1", port := free_port())):
        outcome = run(capsys, "serve", "--port", port)
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert "Change --host or --port" in outcome.err
