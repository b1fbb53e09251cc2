"""What a run need not do again, and what it must."""

import json
import os
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest

from pqspark.engine.planning.increments import runs_to_republish
from pqspark.engine.reading import index
from pqspark.engine.reading.sources import open_source
from pqspark.engine.runtime.job import running
from pqspark.settings import load_settings
from pqspark.simulate.archive import as_table
from pqspark.tables.bookkeeping import Run
from pqspark.times import ALL_TIME
from tests.support.fleet import AWKWARD_FLEET


def test_an_indexed_file_is_not_opened_again_until_it_changes(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(index, "_WORTH_KEEPING", 1)
    source = tmp_path / "source"
    source.mkdir()
    tables = [as_table([each]) for each in list(AWKWARD_FLEET[0].recordings())[:4]]
    for name, table in zip(("kept", "gone", "changed"), tables, strict=False):
        pq.write_table(table, source / f"{name}.parquet")
    (source / "damaged.parquet").write_bytes(b"PAR1")

    def pieces_and_rejects(**config):
        settings = load_settings(config)
        with running(spark, tmp_path / "w", "analyze", settings, dry_run=True) as job:
            opened = open_source(job, source, ALL_TIME)
            opened.keep_index()
            pieces = {row.path.rsplit("/")[-1]: row for row in opened.pieces.collect()}
        return pieces, sorted(each.source.rsplit("/")[-1] for each in job.rejects.values())

    before, _ = pieces_and_rejects()
    kept = source / "kept.parquet"
    status = kept.stat()
    kept.write_bytes(bytes(status.st_size))  # Whoever opens it now will reject it.
    os.utime(kept, ns=(status.st_atime_ns, status.st_mtime_ns))
    (source / "gone.parquet").unlink()
    pq.write_table(tables[3], source / "changed.parquet")

    after, rejects = pieces_and_rejects()
    assert (sorted(after), rejects) == (["changed.parquet", "kept.parquet"], ["damaged.parquet"])
    assert after["kept.parquet"] == before["kept.parquet"]
    assert after["changed.parquet"].first_time > before["changed.parquet"].last_time
    (source / "damaged.parquet").unlink()
    assert pieces_and_rejects() == (after, [])
    assert "kept.parquet" in pieces_and_rejects(source={"timezone": "Asia/Tokyo"})[1]


def analysis(run_id, status="finished", meters_moved=0, **settings):
    return Run(
        run_id=run_id,
        command="analyze",
        status=status,
        started_at=0,
        settings=json.dumps(settings),
        version="",
        counts={"meters_moved": meters_moved},
    )


@pytest.mark.parametrize(
    ("last", "now", "again"),
    [
        (analysis("b", "unfinished"), analysis("c"), False),
        (analysis("b", meters_moved=1), analysis("c"), False),
        (analysis("b"), analysis("c", window="1min"), False),
        (analysis("b"), analysis("c", meters_moved=1), True),
        (analysis("b"), analysis("c", findings={"any": 1}), True),
        (analysis("b", "unfinished", meters_moved=1), analysis("c"), True),
        (analysis("b", "failed", incidents={"any": 1}), analysis("c"), True),
    ],
)
def test_all_is_published_again_after_a_change_that_no_finished_run_has_seen(last, now, again):
    job = SimpleNamespace(earlier_runs=[analysis("a"), last], run=now)
    assert runs_to_republish(job) == ({"a", "b"} if again else set())
