"""Bringing a warehouse that an earlier release wrote up to this release's format."""

from collections.abc import Callable

from pqspark.engine.migrations import to_format_2
from pqspark.warehouse import store as stores
from pqspark.warehouse.store import Warehouse

#: For each earlier format version, the step to the next. A step must be safe to repeat, since
#: the version is stamped after it. A new column or table needs none.
MIGRATIONS: dict[int, Callable[[Warehouse], None]] = {1: to_format_2.migrate}


def migrate(store: Warehouse) -> int:
    """Run the steps that are due, and count them."""
    due = range(store.format_version or stores.FORMAT_VERSION, stores.FORMAT_VERSION)
    for version in due:
        MIGRATIONS[version](store)
        store.stamp(version + 1)
    return len(due)
