"""Learning a classifier from labelled recordings, or from a warehouse's events."""

import glob
import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike, fspath
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.analysis.labels import LONGEST_EXAMPLE, Label, labels_of, read_labels, span_from
from pqspark.analysis.training import find_example, teach
from pqspark.detectors.sequential.model_file import encode
from pqspark.detectors.sequential.vector_odit import VectorOdit
from pqspark.engine.runtime.session import COLLECTING_SAMPLES, configured
from pqspark.errors import InputError, SettingsError
from pqspark.formats.exports import replacing
from pqspark.formats.files import find_recordings, read_file
from pqspark.formats.options import ReadOptions
from pqspark.formats.stored_frames import decode
from pqspark.settings import Config, load_settings
from pqspark.signal.recording import Recording
from pqspark.tables.archive import Meter
from pqspark.tables.table import Table
from pqspark.times import DAY, SECOND, Span, SpanSet
from pqspark.warehouse import DEFAULT_WAREHOUSE, small_files
from pqspark.warehouse.frames import to_rows
from pqspark.warehouse.hadoop import Location, is_uri, without_secrets
from pqspark.warehouse.places import SchemaName, chosen
from pqspark.warehouse.store import Warehouse, on_days
from pqspark.warehouse.support import require_delta
from pqspark.warehouse.views import open_warehouse

_MARGIN = SECOND  # Read round an example, for its clean cycles and the tracking of frequency.
_LONGEST_ROW = 6 * SECOND  # A frame, or an event's waveform.

log = logging.getLogger(__name__)

_Found = tuple[Label, list[Recording], Meter]


@dataclass(frozen=True)
class Training:
    """What `train` made.

    Attributes:
        confusion: Held-out examples, by true class (rows) and by the class given (columns).
        examples: How many were learnt from.
    """

    confusion: pd.DataFrame
    examples: int

    @property
    def accuracy(self) -> float:
        """The share of the held-out examples that got their own class."""
        counts = self.confusion.to_numpy()
        return float(np.trace(counts) / counts.sum())


def train(
    spark: SparkSession | None,
    labels: str | PathLike[str] | None = None,
    *,
    out: str | PathLike[str],
    from_reviews: bool = False,
    warehouse: Location = DEFAULT_WAREHOUSE,
    schema: str | None = None,
    config: Config = None,
) -> Training:
    """Learn a classifier for `vector_odit`, and write it to a model file.

    Args:
        spark: A session with Delta Lake. It may be None if every label names a file.
        labels: A CSV file with the column `label`, and in each row an `event_id`, a `meter_id`
            or a `recording`. The last two may have a `start_time` and an `end_time`.
        out: The file or URI to write. Name it as `detectors.vector_odit.model` in the settings.
        from_reviews: Take the labels from the table `reviews`, in place of a file.
        warehouse, schema: Where the events and the meters' samples are. It is only read.
        config: A TOML file of settings, or a mapping of the same shape.
    """
    with small_files.reading_uris(spark):
        settings = load_settings(config)
    if spark is None and is_uri(fspath(out)):
        raise SettingsError("Only Spark can write the model to a URI. Pass a SparkSession.")
    if from_reviews == (labels is not None):
        raise SettingsError("Give either a file of labels or --from-reviews.")
    if labels is None:
        if spark is None:
            raise SettingsError("Reviews are in the warehouse. Pass a SparkSession.")
        wanted = _reviewed(open_warehouse(spark, warehouse, schema))
    else:
        wanted = read_labels(labels, settings.source.timezone)
        if Path(out).resolve() == Path(labels).resolve():
            raise SettingsError(f"The model would overwrite the labels in {out}. Change --out.")
    examples, barren = [], []
    for label, recordings, meter in _read(
        spark, chosen(warehouse, schema), wanted, settings.source
    ):
        if not recordings:
            raise _unmatched(label, "there are no samples of that meter or time")
        if example := find_example(label, recordings, meter):
            examples.append(example)
        else:
            barren.append(label)
    detector = cast(VectorOdit, settings.detector(VectorOdit.name))
    lesson = teach(examples, wanted, detector.features)
    if barren:
        log.warning(
            "%d example(s) were left out, since no voltage has clean cycles and then a change. "
            "%s is the first.",
            len(barren),
            barren[0].place,
        )
    _save(spark, fspath(out), encode(lesson.classifier))
    return Training(lesson.confusion, len(examples))


def _reviewed(store: Warehouse) -> list[Label]:
    reviews = store.rows(tables.REVIEWS)
    cited = sorted({event_id for review in reviews for event_id in review.event_ids})
    events = store.read(tables.EVENTS).where(F.col("event_id").isin(cited))
    return labels_of(reviews, dict(map(tuple, events.select("event_id", "cause").collect())))


def _save(spark: SparkSession | None, out: str, model: bytes) -> None:
    if spark is None or not is_uri(out):
        with replacing([Path(out)]) as (stream,):
            stream.write(model)
        return
    try:
        small_files.write(spark, out, model)
    except OSError as error:
        raise SettingsError(
            f"{without_secrets(out)} cannot be written: {error.strerror}. Change --out."
        ) from None


def _unmatched(label: Label, cause: str) -> InputError:
    return InputError(f"{label.place} matches no recording: {cause}. Correct or remove that line.")


def _read(
    spark: SparkSession | None,
    warehouse: Location | SchemaName,
    labels: list[Label],
    options: ReadOptions,
) -> Iterator[_Found]:
    yield from (_from_file(each, each.file, options) for each in labels if each.file)
    if stored := [each for each in labels if not each.file]:
        if spark is None:
            raise SettingsError(f"{stored[0].place} needs the warehouse. Pass a SparkSession.")
        require_delta(spark)
        with configured(spark, COLLECTING_SAMPLES):
            found = list(_from_warehouse(Warehouse(spark, warehouse), stored))
        yield from found


def _from_file(label: Label, path: Path, options: ReadOptions) -> _Found:
    namesakes = [str(each) for each in path.parent.glob(f"{glob.escape(path.stem)}.*")]
    files = [
        file for file in find_recordings(namesakes)[0] if str(path) in (file.path, *file.companions)
    ]
    if not files:
        raise _unmatched(label, f"{path} is of no kind that can be read without a warehouse")
    span, kept = label.span, []
    if span is None and options.start_time is None:  # Any time will do for a file with no clock.
        options = options.model_copy(update={"start_time": "2000-01-01"})
    try:
        for part in read_file(files[0], lambda name: Path(name).open("rb"), options):  # noqa: SIM115
            if not isinstance(part, Recording) or not len(part):
                continue
            span = span or Span(part.start_ns // 1000, part.start_ns // 1000 + LONGEST_EXAMPLE)
            start, end = span.widen(_MARGIN, _MARGIN)
            if len(inside := part.part(part.index_at(start * 1000), part.index_at(end * 1000))):
                kept.append(inside)
    except InputError as error:
        raise InputError(f"{label.place} names {path}. {error}") from None
    meter_ids = sorted({each.meter_id for each in kept})
    if len(meter_ids) > 1:
        if label.meter_id not in meter_ids:
            raise InputError(
                f"{label.place} names a file of several meters. "
                f"Give one of {', '.join(meter_ids)} as its meter_id."
            )
        kept = [each for each in kept if each.meter_id == label.meter_id]
    return label, kept, Meter(meter_id=path.stem)


def _from_warehouse(store: Warehouse, labels: list[Label]) -> Iterator[_Found]:
    """The samples in `waveforms`; for a table that was analysed in place, those of its events."""
    placed = _placed(store, labels)
    meters = {meter.meter_id: meter for meter in store.rows(tables.METERS)}
    frames = _near(store, tables.WAVEFORMS, placed).toArrow()
    found: list[list[Recording]] = [[] for _ in placed]
    recordings = decode(frames, np.arange(len(frames)))
    for number, recording in zip(frames["number"].to_pylist(), recordings, strict=True):
        found[number].append(recording)
    missing = {number for number, own in enumerate(found) if not own}
    if missing:
        cuts = _near(store, tables.EVENT_WAVEFORMS, placed).where(F.col("number").isin(missing))
        for row in cuts.withColumn("start", F.unix_micros("start_time")).toArrow().to_pylist():
            channels = {row["channel"]: np.array(row["samples"], np.float32)}
            found[row["number"]].append(
                Recording(row["meter_id"], row["start"] * 1000, row["sample_rate"], channels)
            )
    for (label, meter_id, span), own in zip(placed, found, strict=True):
        reached = any(span.overlaps(Span(one.start_ns // 1000, one.end_ns // 1000)) for one in own)
        meter = meters.get(meter_id, Meter(meter_id=meter_id))
        yield replace(label, span=span), own if reached else [], meter


def _placed(store: Warehouse, labels: list[Label]) -> list[tuple[Label, str, Span]]:
    """Each label with its meter and time, looked up where it gives an event or no time."""
    events, extents = {}, {}
    if event_ids := [each.event_id for each in labels if each.event_id]:
        rows = store.read(tables.EVENTS).where(F.col("event_id").isin(event_ids))
        events = {event.event_id: event for event in to_rows(rows, tables.EVENTS)}
    if whole := [each.meter_id for each in labels if each.meter_id and each.span is None]:
        time = F.unix_micros("start_time")
        rows = store.read(tables.WAVEFORMS).where(F.col("meter_id").isin(whole))
        ends = rows.groupBy("meter_id").agg(F.min(time), F.max(time)).collect()
        extents = {meter_id: Span(first, last + SECOND) for meter_id, first, last in ends}
    placed = []
    for label in labels:
        if label.event_id is not None:
            if label.event_id not in events:
                raise _unmatched(label, f"{store.name} has no event {label.event_id!r}")
            event = events[label.event_id]
            placed.append((label, event.meter_id, span_from(event.start_time)))
        elif (span := label.span or extents.get(label.meter_id)) is None:
            raise _unmatched(label, f"{store.name} has no waveforms of {label.meter_id!r}")
        elif span.end - span.start > LONGEST_EXAMPLE + SECOND:
            raise InputError(
                f"{label.place} names a meter with more than a minute of data. Add a start_time."
            )
        else:
            placed.append((label, str(label.meter_id), span))
    return placed


def _near(store: Warehouse, table: Table, placed: list[tuple[Label, str, Span]]) -> DataFrame:
    """The table's rows round each example, with that example's `number`."""
    before = _MARGIN + (SECOND if table == tables.WAVEFORMS else _LONGEST_ROW)
    spans = [span.widen(before, _MARGIN) for _, _, span in placed]
    ranges = pa.table(
        {
            "number": range(len(placed)),
            "meter_id": [meter_id for _, meter_id, _ in placed],
            "first": [span.start for span in spans],
            "last": [span.end for span in spans],
        }
    )
    rows = store.read(table).where(on_days(SpanSet(span.snap(DAY) for span in spans).spans))
    joined = rows.join(F.broadcast(store.spark.createDataFrame(ranges)), "meter_id")
    return joined.where(F.unix_micros("start_time").between(F.col("first"), F.col("last")))
