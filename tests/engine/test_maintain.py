import pytest

import pqspark
from pqspark.engine import migrations
from pqspark.warehouse import store
from pqspark.warehouse.hadoop import without_secrets
from pqspark.warehouse.store import Warehouse


def test_a_newer_warehouse_is_refused_untouched(spark, tmp_path):
    Warehouse(spark, tmp_path).stamp(store.FORMAT_VERSION + 1)
    before = sorted(tmp_path.rglob("*"))
    for job in (pqspark.maintain, pqspark.analyze):
        with pytest.raises(pqspark.WarehouseError, match="Upgrade pqspark"):
            job(spark, warehouse=tmp_path)
    assert sorted(tmp_path.rglob("*")) == before


def test_migrations_run_in_order_and_resume_after_a_failure(spark, tmp_path, monkeypatch):
    Warehouse(spark, tmp_path).stamp(1)
    ran = []
    monkeypatch.setattr(store, "FORMAT_VERSION", 3)
    monkeypatch.setattr(migrations, "MIGRATIONS", {1: lambda _: ran.append(1), 2: lambda _: 1 / 0})
    with pytest.raises(ZeroDivisionError):
        migrations.migrate(Warehouse(spark, tmp_path))
    migrations.MIGRATIONS[2] = lambda _: ran.append(2)
    migrations.migrate(Warehouse(spark, tmp_path))
    assert (ran, Warehouse(spark, tmp_path).format_version) == ([1, 2], 3)


def test_a_retention_that_could_break_readers_is_refused():
    with pytest.raises(pqspark.SettingsError, match="keep_history_days"):
        pqspark.maintain(None, config={"maintenance": {"keep_history_days": 1}})


@pytest.mark.parametrize(
    ("uri", "shown"),
    [
        ("s3a://AKIA:se/cr+et@bucket/data", "s3a://bucket/data"),
        ("https://host/data?sig=secret", "https://host/data"),
        ("abfss://container@account/data", "abfss://container@account/data"),
    ],
)
def test_secrets_are_taken_out_of_uris(uri, shown):
    assert without_secrets(uri) == shown
