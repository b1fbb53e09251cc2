"""The unit in which results are replaced: one meter's UTC day."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from pqspark.times import DAY, Span, SpanSet
from pqspark.warehouse.frames import floor_divide, text_literal
from pqspark.warehouse.store import on_days

#: A meter, and a day by its number since the epoch.
MeterDay = tuple[str, int]

_MOST_RANGES = 64
_MOST_OF_A_FLEET = 0.75


def day_span(day: int) -> Span:
    return Span(day * DAY, (day + 1) * DAY)


def days_in(span: Span) -> range:
    return range(span.start // DAY, (span.end - 1) // DAY + 1)


def day_of(time: str) -> Column:
    return floor_divide(F.unix_micros(time), DAY)


class MeterDays:
    """Some meter-days, and the predicates that select them.

    On a day that holds all of `fleet`, no meter is named, and Delta drops its files unread.
    """

    def __init__(self, keys: Iterable[MeterDay], fleet: Collection[str] = ()) -> None:
        self._keys, self._fleet = frozenset(keys), frozenset(fleet)

    def __iter__(self) -> Iterator[MeterDay]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def plus(self, keys: Iterable[MeterDay]) -> "MeterDays":
        return MeterDays(self._keys.union(keys), self._fleet)

    def among(self, keys: Iterable[MeterDay]) -> "MeterDays":
        """Those of `keys`; and all of a day on which they are most of the fleet."""
        chosen = MeterDays(self._keys.intersection(keys), self._fleet)
        return MeterDays(self._keys.intersection(chosen.rounded_up()), self._fleet)

    def rounded_up(self) -> "MeterDays":
        """With all meters on each day that has most: whole partitions are quick to replace."""
        enough = _MOST_OF_A_FLEET * len(self._fleet)
        crowded = (day for day, meters in self.by_day.items() if len(meters) > enough)
        return self.plus((meter_id, day) for day in crowded for meter_id in self._fleet)

    def with_days_beside(self) -> "MeterDays":
        return self.plus((meter, day + step) for meter, day in self for step in (-1, 1))

    def with_meters(self, others: Callable[[str], Iterable[str]]) -> "MeterDays":
        """These, and the same days of each meter's `others`."""
        return self.plus((other, day) for meter, day in self for other in others(meter))

    @cached_property
    def by_day(self) -> dict[int, frozenset[str]]:
        meters = defaultdict(set)
        for meter_id, day in self:
            meters[day].add(meter_id)
        return {day: frozenset(own) for day, own in sorted(meters.items())}

    @cached_property
    def by_meter(self) -> dict[str, list[Span]]:
        days = defaultdict(list)
        for meter_id, day in self:
            days[meter_id].append(day_span(day))
        return {meter_id: SpanSet(own).spans for meter_id, own in sorted(days.items())}

    @property
    def spans(self) -> list[Span]:
        return SpanSet(map(day_span, self.by_day)).spans

    @cached_property
    def dated(self) -> str:
        """For their rows in a table that is partitioned by date."""
        alike = defaultdict(list)
        for day, meters in self.by_day.items():
            alike[meters].append(day_span(day))
        return _any(on_days(days) + self._of(meters) for meters, days in alike.items())

    @cached_property
    def touching(self) -> str:
        """For rows whose `start_time` and `end_time` reach them, and perhaps for more."""
        alike = defaultdict(set)
        for meter_id, spans in self.by_meter.items():
            for span in spans:
                alike[span].add(meter_id)
        if len(alike) > _MOST_RANGES:
            alike.clear()
            alike[Span(self.spans[0].start, self.spans[-1].end)] = set(self.by_meter)
        return _any(
            f"start_time <= timestamp_micros({end}) AND end_time >= timestamp_micros({start})"
            + self._of(meters)
            for (start, end), meters in alike.items()
        )

    def frame(self, spark: SparkSession) -> DataFrame:
        """With the columns `meter_id` and `day`."""
        schema = pa.schema({"meter_id": pa.string(), "day": pa.int64()})
        columns = [[key[index] for key in self] for index in (0, 1)]
        return F.broadcast(spark.createDataFrame(pa.table(columns, schema=schema)))

    def _of(self, meters: Collection[str]) -> str:
        if meters == self._fleet:
            return ""
        return f" AND meter_id IN ({', '.join(map(text_literal, sorted(meters)))})"


def _any(predicates: Iterable[str]) -> str:
    return f"({' OR '.join(predicates) or 'false'})"
