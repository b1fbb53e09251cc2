"""A table's schema, comments and documentation, all read from the dataclass of its rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Annotated, Any, TypeAlias

import pyarrow as pa

from pqspark.tables.columns import arrow_type, hints_of, records, to_plain

#: Microseconds since the epoch in Python; a UTC timestamp in a table.
Time: TypeAlias = Annotated[int, pa.timestamp("us", "UTC")]


@dataclass(frozen=True)
class Table:
    """A table of the warehouse.

    Each field of `row` that is annotated with a comment is a column. A table that is
    `dated_by` a column is partitioned by `date`, which is that column's day.
    """

    name: str
    row: type
    dated_by: str | None = None

    @property
    def comment(self) -> str:
        return (self.row.__doc__ or "").splitlines()[0]

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema(
            pa.field(name, arrow_type(hint), metadata={"comment": comment})
            for name, hint in hints_of(self.row).items()
            for comment in getattr(hint, "__metadata__", ())
            if isinstance(comment, str)
        )

    @cached_property
    def stored_schema(self) -> pa.Schema:
        if self.dated_by in (None, "date"):
            return self.schema
        comment = f"The UTC day of `{self.dated_by}`; the table is partitioned by it."
        return self.schema.append(pa.field("date", pa.date32(), metadata={"comment": comment}))

    def to_columns(self, rows: Sequence[Any]) -> dict[str, list[Any]]:
        return {
            field.name: to_plain(map(attrgetter(field.name), rows), field.type)
            for field in self.schema
        }

    def to_arrow(self, rows: Sequence[Any]) -> pa.Table:
        """Rows as an Arrow table, with null for NaN."""
        columns = zip(self.to_columns(rows).values(), self.schema.types, strict=True)
        arrays = [pa.array(values, kind, from_pandas=True) for values, kind in columns]
        return pa.Table.from_arrays(arrays, schema=self.schema)

    def from_arrow(self, table: pa.Table) -> list[Any]:
        """Rows from those of the table's columns that are there."""
        return records(dict(zip(table.column_names, table.columns, strict=True)), self.row)

    def to_nested(self, rows: Sequence[Any]) -> pa.Array:
        """Rows as the one value of a column of arrays, so that a UDF can fill several tables."""
        columns = [column.combine_chunks() for column in self.to_arrow(rows).columns]
        structs = pa.StructArray.from_arrays(columns, fields=list(self.schema))
        return pa.ListArray.from_arrays([0, len(rows)], structs)
