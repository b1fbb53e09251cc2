"""What a user does over two nights, by the command line, and what a Connect client tries."""

import io
import json
import re
import threading
import time
from contextlib import redirect_stderr, redirect_stdout
from datetime import UTC, date, datetime

import pyarrow.parquet as pq

import pqspark
from pqspark.cli import main
from pqspark.formats.exports import save
from pqspark.simulate.archive import as_table
from pqspark.tables import TABLES
from pqspark.warehouse.places import chosen
from pqspark.warehouse.sql import VIEWS
from pqspark.warehouse.store import Warehouse
from tests.support.commands import Outcome
from tests.support.records import record

#: The others hold the ids and times of runs.
COMPARED = sorted({*TABLES, *VIEWS} - {"runs", "window_results", "reviews", "notices"})


def write_input(folder):
    """Two meters of one site, with a sag on each of two days: in COMTRADE, and in Parquet."""
    for day, night in ((1, "first"), (9, "second")):
        (folder / night).mkdir(parents=True)
        files = [folder / night / f"relay.{suffix}" for suffix in ("cfg", "dat")]
        save(list(record(day, "relay").recordings()), files, 60.0, None)
        table = as_table(record(day, "o'hare ${x}").recordings(), "frame")
        pq.write_table(table, folder / night / "frames.parquet")
    (folder / "meters.csv").write_text(
        "meter_id,nominal_voltage,nominal_frequency,site\nrelay,120,60,x\no'hare ${x},120,60,x\n"
    )
    (folder / "settings.toml").write_text('interval = "1min"\n')


def run(*arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        try:
            main([str(each) for each in arguments])
        except SystemExit as stopped:
            return Outcome(stopped.code, out.getvalue(), err.getvalue())
    raise AssertionError("The command line always exits.")


def routine(inbox, out, options):
    """All that the commands print and write, and then the rows of every table and view."""

    def command(*arguments):
        outcome = run(*arguments, *options)
        assert (outcome.code, "Warning" in outcome.err) == (0, False), outcome.err
        return outcome.out.replace(str(out), "")

    def rows(query):
        return json.loads(command("sql", query, "--format", "json"))

    seen = {}
    for night in ("first", "second"):
        seen[f"{night} ingest"] = command("ingest", inbox / night)
        seen[f"{night} analyze"] = command("analyze", "--meters", inbox / "meters.csv")
    (event,) = rows("SELECT min(event_id) AS id FROM events WHERE meter_id = 'relay'")
    command("export", "--event", event["id"], "--out", out / "event.csv")
    seen["export"] = (out / "event.csv").read_text()
    seen["review"] = command("review", event["id"], "--as", "dismissed")
    seen["notify"] = command("notify", "--dry-run")
    command("report", "--out", out / "report.html")
    seen["report"] = re.sub(
        r"\d{4}-\d\d-\d\d \d\d:\d\d(:\d\d)? UTC", "", (out / "report.html").read_text()
    )
    days = (datetime.now(UTC).date() - date(2026, 3, 5)).days
    seen["maintain"] = command("maintain", "--compress", "--keep-waveform-days", days).split(
        "\nComp"
    )[0]
    seen["third analyze"] = command("analyze")
    return seen | {name: sorted(map(repr, rows(f"SELECT * FROM {name}"))) for name in COMPARED}


def use_functions(url, warehouse, schema):
    """The Python functions that no command calls."""
    spark = pqspark.get_session(url)
    in_folder = pqspark.sql(spark, "SELECT * FROM events", warehouse=warehouse)
    event_id = pqspark.sql(spark, "SELECT event_id FROM events", schema=schema).first()[0]
    spark.sql("CREATE OR REPLACE TEMP VIEW events AS SELECT 1")
    return {
        "events": in_folder.count(),
        "samples": pqspark.read_waveforms(spark, "relay", schema=schema).count(),
        "traces": len(pqspark.plot_event(spark, event_id, schema=schema).data),
        "registered": pqspark.register_views(spark, "mirror", warehouse=warehouse),
    }


def write_while_busy(url, warehouse, schema, term_s, busy_s):
    """Hold the lease during a write that takes every core. Returns why it failed, or None."""
    spark = pqspark.get_session(url)
    store = Warehouse(spark, chosen(warehouse, schema))
    try:
        with store.writing(term_s):
            store.commit(lambda: occupy(spark, busy_s))
    except pqspark.WarehouseError as error:
        return str(error)
    return None


def occupy(spark, seconds):
    nap = f"reflect('java.lang.Thread', 'sleep', id - id + {1000 * seconds}L)"
    return spark.range(2, numPartitions=2).selectExpr(nap).collect()


def renewals_while_busy(url, schema, term_s):
    """The claims that a schema shows, one after another, while every core is taken."""
    spark, seen = pqspark.get_session(url), set()
    place = Warehouse(spark, chosen("pqspark-warehouse", schema)).place
    holder = threading.Thread(
        target=write_while_busy, args=(url, "pqspark-warehouse", schema, term_s, 2 * term_s)
    )
    holder.start()
    while holder.is_alive():
        seen |= place.marks("_pqspark_lease_").items()
        time.sleep(0.2)
    return sorted(seen), place.marks("_pqspark_lease_")


def take_the_lease_away(warehouse, holder):
    """Once a thread has held it for a moment. Then wait for that thread to end."""
    while holder.is_alive() and not list(warehouse.glob("_pqspark_lease_*")):
        time.sleep(0.05)
    time.sleep(1)
    for _ in range(1200):  # A renewal that is under way puts the claim back.
        for claim in warehouse.glob("_pqspark_lease_*"):
            claim.unlink(missing_ok=True)
        holder.join(0.05)
    assert not holder.is_alive()


def execute(url, statement):
    return list(map(tuple, pqspark.get_session(url).sql(statement).collect()))
