"""Ingest, analyse, report on and notify of each UTC day, and maintain the warehouse once a week.

Put this file in Airflow 3's DAG folder, and configure it with the `PQSPARK_*` environment
variables that docs/operator/operations.md lists. They are the defaults of the DAG's parameters,
which a manual run or a backfill can override.

Name a settings file that has `compress = true` under `[storage]`, as conf/settings.toml does. Then
`ingest` stores the samples compressed, and `maintain` repacks the days that are not.
"""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, BaseHook, Context, CronDataIntervalTimetable, Param
from airflow.sdk.exceptions import AirflowSkipException


def setting(name: str, default: str = "") -> str:
    return os.environ.get(f"PQSPARK_{name.upper()}", default)


JOBS = setting("jobs", str(Path(__file__).resolve().parents[1]))
CONNECTION = setting("spark_connection", "pqspark")

PARAMETERS = {
    "warehouse": "The folder of the tables.",
    "schema": "A catalog's schema for the tables, in place of the folder.",
    "inbox": "New recordings; {day} stands for the run's date. Empty: nothing is ingested.",
    "source": "A table to analyse in place. Empty: the ingested waveforms.",
    "meters": "meters.csv: a path on the driver, or a URI.",
    "config": "The settings: a path on the driver, or a URI.",
    "report": "Where the report goes; {day} stands for the run's date. Empty: no report.",
    "targets": "A file of Apprise URLs, likewise. Empty: nobody is notified.",
    "min_severity": "The least severity of a finding that is sent.",
    "max_days": "How many past days a run may redo, after late data or a changed setting.",
}
DEFAULTS = {"max_days": "7"}

# A manual run may have no data interval.
DAY = "(data_interval_start if data_interval_start is defined else dag_run.run_after) | ds"

# A scheduled run analyses whatever is new, late data too. A backfill replaces its own day.
BACKFILL = "{{{{ {}.isoformat() if dag_run.run_type == 'backfill' else '' }}}}"


class PqsparkOperator(SparkSubmitOperator):
    """Submits one of `jobs/`, leaving out the options that are empty."""

    def execute(self, context: Context) -> Any:
        # The provider would take an unknown connection id to mean YARN. This fails instead.
        BaseHook.get_connection(CONNECTION)
        if not (context["params"]["warehouse"] or context["params"]["schema"]):
            raise ValueError("No warehouse is named. Set PQSPARK_WAREHOUSE or PQSPARK_SCHEMA.")
        self.application_args = [
            each
            for each in self.application_args or []
            if not (each.startswith("--") and each.endswith("="))
        ]
        return super().execute(context)

    def _get_hook(self) -> Any:
        """A profile would drop the cluster's own defaults. The provider has no option for that."""
        hook = super()._get_hook()
        program = hook._get_spark_binary_path()
        hook._get_spark_binary_path = lambda: [*program, "--load-spark-defaults"]
        return hook


def option(name: str) -> str:
    return f"--{name.replace('_', '-')}={{{{ params.{name} or '' }}}}"


def submit(command: str, arguments: list[str], **options: Any) -> PqsparkOperator:
    shared = [option(name) for name in ("warehouse", "schema", "config")]
    return PqsparkOperator(
        task_id=command,
        name=f"pqspark {command}",
        application=f"{JOBS}/{command}.py",
        application_args=[*arguments, *shared],
        conn_id=CONNECTION,
        properties_file=setting("spark_profile") or None,
        **options,
    )


def given(name: str) -> Any:
    """Skips a task whose parameter is empty."""

    def skip_unless_given(context: Context) -> None:
        if not context["params"][name]:
            raise AirflowSkipException(f"The parameter {name} is empty.")

    return skip_unless_given


def dated(name: str) -> str:
    return f"{{{{ (params.{name} or '') | replace('{{day}}', {DAY}) }}}}"


def on_maintenance_day(context: Context) -> None:
    day = context.get("data_interval_start")
    if day is None or day.strftime("%A").lower() != setting("maintenance_day", "saturday").lower():
        raise AirflowSkipException("Maintenance is on another day.")


with DAG(
    dag_id="pqspark_daily",
    # A plain cron string would give each run an empty data interval.
    schedule=CronDataIntervalTimetable(setting("schedule", "0 0 * * *"), timezone="UTC"),
    start_date=datetime.fromisoformat(setting("first_day", "2020-01-01")).replace(tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
    params={
        name: Param(
            setting(name, DEFAULTS.get(name, "")) or None,
            type=["null", "string"],
            description=description,
        )
        for name, description in PARAMETERS.items()
    },
    default_args={
        "retries": int(setting("retries", "2")),
        "retry_delay": timedelta(minutes=10),
        "trigger_rule": "none_failed",
        # A backfill ignores max_active_runs. Its drivers would only wait for the warehouse's lease.
        "max_active_tis_per_dag": 1,
    },
    doc_md=__doc__,
):
    ingest = submit("ingest", [dated("inbox")], pre_execute=given("inbox"))
    analyze = submit(
        "analyze",
        [
            *map(option, ("source", "meters", "max_days")),
            "--start=" + BACKFILL.format("data_interval_start"),
            "--end=" + BACKFILL.format("data_interval_end"),
        ],
    )
    report = submit("report", ["--out=" + dated("report")], pre_execute=given("report"))
    notify = submit(
        "notify", [option("targets"), option("min_severity")], pre_execute=given("targets")
    )
    maintain = submit("maintain", [], pre_execute=on_maintenance_day)

    # Side by side, so that a mail server that is down holds up nothing else.
    ingest >> analyze >> [report, notify]
    report >> maintain
