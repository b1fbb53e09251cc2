"""Runs that die or race must leave the tables of one clean run."""

import os
import shutil
import signal
import subprocess
import threading
import time

import pytest

import pqspark
from pqspark.tables import TABLES
from pqspark.warehouse.store import Warehouse
from tests.support.invariance import read_tables
from tests.support.two_days import start_pqspark

LEASE = shutil.ignore_patterns("*_pqspark_lease_*")  # A rerun would wait for its term.


def analyze(spark, archive, warehouse, **period):
    return pqspark.analyze(
        spark,
        warehouse=warehouse,
        source=archive.folder,
        meters=archive.meters,
        config=archive.config,
        **period,
    )


@pytest.mark.extra
def test_a_run_that_stops_after_any_commit_is_healed_by_a_plain_rerun(
    spark, archive, tmp_path, monkeypatch
):
    # A commit is atomic, so a copy taken after each is what a run killed there leaves behind.
    remains, commit, one_at_a_time = [], Warehouse.commit, threading.Lock()

    def commit_and_copy(store, write):
        with one_at_a_time:
            commit(store, write)
            copy = tmp_path / str(len(remains))
            remains.append(shutil.copytree(tmp_path / "clean", copy, ignore=LEASE))

    with monkeypatch.context() as patch:
        patch.setattr(Warehouse, "commit", commit_and_copy)
        analyze(spark, archive, tmp_path / "clean")

    assert len(remains) >= len(TABLES)
    for warehouse in remains[:-1]:
        assert list(read_tables(warehouse, ["runs"])["runs"].status) == ["unfinished"]
        analyze(spark, archive, warehouse)
        archive.check(warehouse)


@pytest.mark.system
def test_a_killed_driver_is_healed_by_a_plain_rerun(spark, archive, tmp_path):
    warehouse, config = tmp_path / "w", tmp_path / "settings.toml"
    config.write_text(archive.config.read_text() + "engine.lease_s = 10\n")
    job = start_pqspark(
        "analyze",
        "--source",
        archive.folder,
        "--warehouse",
        warehouse,
        *archive._replace(config=config).options,
        start_new_session=True,
    )
    while job.poll() is None and not (warehouse / "detections").exists():
        time.sleep(0.05)
    os.killpg(job.pid, signal.SIGKILL)
    assert job.wait() == -signal.SIGKILL
    assert list(warehouse.glob("_pqspark_lease_*"))

    analyze(spark, archive, warehouse)

    archive.check(warehouse)
    killed, healer = read_tables(warehouse, ["runs"])["runs"].sort_values("started_at").itertuples()
    assert (killed.status, healer.status) == ("unfinished", "finished")
    assert (list(healer.healed_runs), healer.counts["windows"]) == ([killed.run_id], 0)


@pytest.mark.extra
def test_two_processes_at_once_on_a_new_warehouse_take_turns(archive, tmp_path):
    shared = (
        "analyze",
        "--source",
        archive.folder,
        "--warehouse",
        tmp_path / "w",
        *archive.options,
    )
    jobs = [
        start_pqspark(
            *shared, "--master", "local[1]", bound, "2026-03-02", stderr=subprocess.PIPE, text=True
        )
        for bound in ("--start", "--end")
    ]
    errors = [job.communicate()[1] for job in jobs]
    assert [job.returncode for job in jobs] == [0, 0], errors
    archive.check(tmp_path / "w")
    runs = read_tables(tmp_path / "w", ["runs"])["runs"]
    assert list(runs.status) == ["finished"] * 2
    assert runs.finished_at.min() < runs.started_at.max()
