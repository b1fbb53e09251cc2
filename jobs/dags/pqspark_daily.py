"""Ingest, analyse and report on each UTC day, and maintain the warehouse once a week.

Put this file in Airflow 3's DAG folder, and configure it with the `PQSPARK_*` environment
variables that docs/operations.md lists. They are the defaults of the DAG's parameters, which a
manual run or a backfill can override.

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
    "warehouse": "Where the tables are.",
    "inbox": "New recordings; {day} stands for the run's date. Empty: nothing is ingested.",
    "source": "A table to analyse in place. Empty: the ingested waveforms.",
    "meters": "The path of meters.csv on the driver.",
    "config": "The path of the settings on the driver.",
    "report": "Where the report goes; {day} stands for the run's date. Empty: no report.",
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
        if not context["params"]["warehouse"]:
            raise ValueError("No warehouse is named. Set PQSPARK_WAREHOUSE.")
        self.application_args = [
            each
            for each in self.application_args or []
            if not (each.startswith("--") and each.endswith("="))
        ]
        return super().execute(context)


def submit(command: str, arguments: list[str], **options: Any) -> PqsparkOperator:
    shared = ["--warehouse={{ params.warehouse or '' }}", "--config={{ params.config or '' }}"]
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
            "--source={{ params.source or '' }}",
            "--meters={{ params.meters or '' }}",
            "--max-days={{ params.max_days or '' }}",
            "--start=" + BACKFILL.format("data_interval_start"),
            "--end=" + BACKFILL.format("data_interval_end"),
        ],
    )
    report = submit("report", ["--out=" + dated("report")], pre_execute=given("report"))
    maintain = submit("maintain", [], pre_execute=on_maintenance_day)

    ingest >> analyze >> report >> maintain
