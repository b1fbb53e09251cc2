"""`pqspark demo`."""

import shlex
import shutil
import sys
from typing import Annotated

import typer

import pqspark
from pqspark.cli import options
from pqspark.cli.query import print_table


def demo(
    warehouse: Annotated[
        str, typer.Option(metavar="DIR", help="Where to put the demo's tables and report.")
    ] = "pqspark-demo",
    schema: Annotated[
        str | None,
        typer.Option(metavar="CATALOG.SCHEMA", help="Put the tables into a catalog instead."),
    ] = None,
    config: options.ConfigOption = None,
    master: options.MasterOption = None,
) -> None:
    """Simulate a fleet whose equipment degrades, and show what is found against the truth."""
    from pqspark.settings import load_settings

    place = options.Where(warehouse=warehouse, schema=schema)
    with options.reading_uris(master, place):
        settings = load_settings(config)
    outcome = pqspark.demo(options.session(master, place), **place, config=settings)

    typer.echo("\nEvents, against what was simulated:\n")
    print_table(
        ["cause", "simulated", "detected", "explained", "extra"],
        [[cause, *counts] for cause, counts in outcome.scores.items()],
    )
    typer.echo("\nFindings, against the defect of each meter:\n")
    found = [
        [
            each.meter_id,
            outcome.defects[each.meter_id] or "none",
            each.finding,
            each.phase,
            each.severity,
            each.trend,
        ]
        for each in outcome.findings
    ]
    quiet = sorted(outcome.defects.keys() - {each.meter_id for each in outcome.findings})
    print_table(
        ["meter", "simulated", "found", "phase", "severity", "trend"],
        found + [[name, outcome.defects[name] or "none", "none", "", "", ""] for name in quiet],
    )
    # `make demo` runs it from an environment that is not on the user's PATH.
    program = "pqspark" if shutil.which("pqspark") else f"{shlex.quote(sys.executable)} -m pqspark"
    query = "SELECT meter_id, risk, finding, inspect FROM meters_to_inspect"
    typer.echo(f"\nOpen the report in a browser: {outcome.report}")
    typer.echo("Then ask in SQL, or analyse your own archive:")
    again = ["--warehouse", warehouse] if schema is None else ["--schema", schema]
    again += ["--master", master.split("/;")[0]] if master else []
    typer.echo(f'  {program} sql {shlex.join(again)} "{query}"')
    typer.echo(f"  {program} analyze --source /path/to/parquet --meters meters.csv")
