"""Prints docs/tables.md from the tables' own comments."""

from pyspark.sql.pandas.types import from_arrow_type

from pqspark.tables import TABLES

INTRODUCTION = """# Tables

Delta tables at `<warehouse>/<name>`, readable by Spark, delta-rs and DuckDB. Times are UTC. Ids
derive from content, so a rerun gives the same ones. `fault_stages`, the typed columns of
`window_results`, and tables that are not listed here are the engine's own, and no part of the
public interface."""


def page() -> str:
    lines = [INTRODUCTION]
    for table in TABLES.values():
        lines += ["", f"## `{table.name}`", "", table.comment, ""]
        lines += ["| column | type | meaning |", "|---|---|---|"]
        for field in table.stored_schema:
            kind = from_arrow_type(field.type).simpleString()
            meaning = field.metadata[b"comment"].decode()
            lines.append(f"| `{field.name}` | `{kind}` | {meaning} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page())
