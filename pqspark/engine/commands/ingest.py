"""Loading files and tables into `waveforms`.

The input is read twice, so that its samples need be neither cached nor shuffled: once for its
contents, from which the load is checked and planned, and once more to write what is new.
"""

from collections.abc import Sequence
from functools import partial
from os import PathLike

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.engine.loading.contents import Contents, KeptContents, read_contents
from pqspark.engine.loading.devices import name_meters, store_devices
from pqspark.engine.loading.inputs import Found, file_units, sort_out, table_units
from pqspark.engine.loading.novelty import find_new
from pqspark.engine.loading.writing import write_frames
from pqspark.engine.reading.listing import TableSource, source_name
from pqspark.engine.runtime.job import Job, Summary, running
from pqspark.formats.notes import by_text
from pqspark.settings import Config, load_settings
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.frames import conform
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.places import chosen
from pqspark.warehouse.small_files import reading_uris


def ingest(
    spark: SparkSession,
    paths: TableSource | Sequence[TableSource],
    *,
    warehouse: Location = DEFAULT_WAREHOUSE,
    schema: str | None = None,
    meter: str | None = None,
    start_time: str | None = None,
    timezone: str | None = None,
    sample_rate: float | None = None,
    channels: Sequence[str] | None = None,
    compress: bool | None = None,
    dry_run: bool = False,
    strict: bool = False,
    config: Config = None,
) -> Summary:
    """Load recordings into `waveforms`. Frames that are there already are not added again.

    Args:
        spark: A session with Delta Lake.
        paths: Files, folders, globs or tables.
        warehouse, schema: Where the tables are: in a folder, or in a catalog, as `main.pq`.
        meter, start_time, timezone, sample_rate, channels: What the files do not say; these
            override the `[source]` settings of the same names.
        compress: Store the frames in the lossless encoding `predicted`, which `read_waveforms`
            reads. It overrides the setting `storage.compress`.
        dry_run: Read and report, but write nothing.
        strict: Raise `InputError` where part of the input would go to `rejects`.
        config: A TOML file of settings, or a mapping of the same shape.
    """
    given = {"meter": meter, "timezone": timezone, "sample_rate": sample_rate, "channels": channels}
    with reading_uris(spark):
        settings = load_settings(
            config,
            source=given | {"start_time": start_time and str(start_time)},
            storage={"compress": compress},
        )
    sources = [paths] if isinstance(paths, str | PathLike | DataFrame) else list(paths)
    with running(spark, chosen(warehouse, schema), "ingest", settings, strict, dry_run) as job:
        job.run.source = ", ".join(map(source_name, sources[:10])) + ", ..." * (len(sources) > 10)
        with job.stage("read", "Reading recordings"):
            load = _Load(job, sort_out(job, sources))
            load.report()
            load.weigh()
        if not dry_run:
            with job.stage("write", "Writing waveforms"):
                load.write()
    return job.summary


class _Load:
    """The input's units and their contents. Making one reads those that no earlier run has."""

    def __init__(self, job: Job, found: Found) -> None:
        self._job, self._found = job, found
        self._inputs = [table_units(job, each, number) for number, each in enumerate(found.tables)]
        self._contents: dict[str, Contents] = {}
        for units in self._inputs:
            self._contents |= read_contents(job, units, units.sizes)[0] if units.sizes else {}

        self._kept = KeptContents(job, found.listed)
        self._contents |= self._kept.read()
        unread = {path: own for path, own in found.listed.items() if path not in self._contents}
        self._meters = name_meters(job, unread)
        self._fresh: dict[str, Contents] = {}
        if found.listed:
            self._inputs.append(file_units(job, found.listed, self._meters))
        if unread:
            self._fresh, self._changes = read_contents(job, self._inputs[-1], unread)
        self._contents |= self._fresh

    def report(self) -> None:
        job, contents = self._job, self._contents.values()
        job.reject(reject for each in contents for reject in each.rejects)
        parts = [part for each in contents for part in each.parts]
        notes = [note for each in contents for note in each.notes]
        others = sorted(note.text for note in notes if note.kind == "passed_over")
        if not contents:
            raise job.nothing_usable(
                f"{job.run.source} holds no recording. "
                "Give COMTRADE, PQDIF, SEL CEV, WAV, CSV, Parquet or Delta."
            )
        if not parts:
            raise job.nothing_usable(
                f"{job.run.source} holds no samples. {others[0] if others else 'Check the files.'}"
            )
        job.notes += by_text(notes, "mapping")
        for warning in by_text(notes, "warning"):
            job.warn(warning)
        job.run.counts |= {
            "files": len(self._found.listed),
            "files_known": len(self._found.listed) - len(self._fresh),
            "tables": len(self._found.tables),
            "passed_over": len(self._found.passed_over) + len(others),
            "meters": len({part.key.meter_id for part in parts}),
            "frames": sum(part.frames for part in parts),
            "samples": sum(part.samples for part in parts),
        }
        if job.rejects:
            job.warn(
                f"{len(job.rejects)} part(s) of the input were set aside, and "
                f"{job.run.counts['meters']} meter(s) were read. The table `rejects` says why."
            )

    def write(self) -> None:
        job = self._job
        wanted = find_new(job, self._inputs, self._contents)
        if wanted:  # `maintain` looks for small files within this range.
            job.run.range_start = min(each.part.first_ns for each in wanted) // 1000
            job.run.range_end = max(each.part.last_ns for each in wanted) // 1000 + 1
        job.store.stamp()
        # The meters' names go first, so that a run after a killed one gives the same.
        job.side_by_side(job.begin, partial(store_devices, job, self._meters))
        job.side_by_side(partial(write_frames, job, self._inputs, wanted), self._store_the_rest)
        job.run.counts["frames_added"] = sum(each.frames for each in wanted)

    def _store_the_rest(self) -> None:
        """Status changes come only from reading a file, so they go before the note that it was."""
        if any(each.status_changes for each in self._fresh.values()):
            _add_status_changes(self._job, self._changes)
        self._kept.add(self._fresh)

    def weigh(self) -> None:
        """Have the run fail in the end if too many units gave nothing but rejects."""
        usable = sum(bool(each.parts) for each in self._contents.values())
        rejected = sum(not each.parts for each in self._contents.values() if each.rejects)
        self._job.weigh(
            rejected, rejected + usable, "files and windows" if self._found.tables else "files"
        )


def _add_status_changes(job: Job, changes: DataFrame) -> None:
    table = tables.STATUS_CHANGES
    changes = conform(changes.distinct(), table)
    if job.store.has(table):
        dates = [date for (date,) in changes.select("date").distinct().collect()]
        held = job.store.read(table).where(F.col("date").isin(dates))
        changes = changes.join(held, table.schema.names, "left_anti")
    job.store.append(table, changes.drop("date"))
