"""`pqspark train`."""

from pathlib import Path
from typing import Annotated

import typer

from pqspark.cli import options
from pqspark.formats.paths import is_uri
from pqspark.warehouse import DEFAULT_WAREHOUSE


def train(
    labels: Annotated[
        Path | None,
        typer.Argument(
            metavar="LABELS",
            help="A CSV file with the column label, and in each row an event_id, a recording "
            "(a file) or a meter_id. The last two may have a start_time and an end_time.",
        ),
    ] = None,
    from_reviews: Annotated[
        bool, typer.Option("--from-reviews", help="Take the labels from the table reviews.")
    ] = False,
    out: Annotated[str, typer.Option(metavar="FILE", help="The model to write.")] = "model.npz",
    warehouse: options.WarehouseOption = DEFAULT_WAREHOUSE,
    schema: options.SchemaOption = None,
    config: options.ConfigOption = None,
    master: options.MasterOption = None,
) -> None:
    """Learn a classifier for vector_odit from labelled recordings or events."""
    from pqspark.analysis.labels import read_labels
    from pqspark.engine.commands.train import train as learn
    from pqspark.settings import load_settings

    # All that can be checked without Spark is checked before it starts, and files need none.
    place = options.where(warehouse, schema)
    with options.reading_uris(master, place):
        settings = load_settings(config)
    listed = read_labels(labels, settings.source.timezone) if labels else []
    stored = from_reviews or any(each.file is None for each in listed)
    spark = options.session(master, place) if stored or is_uri(out) else None
    training = learn(spark, labels, out=out, from_reviews=from_reviews, **place, config=settings)
    typer.echo("Confusion matrix of held-out examples (rows: true class, columns: class given)")
    typer.echo(training.confusion.to_string())
    typer.echo(f"{training.accuracy:.1%} were right.")
    typer.echo(
        f"Wrote {out}, learnt from all {training.examples:,} examples. "
        "To use it, name it as model under [detectors.vector_odit] in the settings."
    )
