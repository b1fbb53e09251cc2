"""Spark's Python workers, which serve one task after another."""

import gc

_MANY_OBJECTS = 50_000


def freeze_libraries() -> None:
    """Hide the loaded libraries and kernels from this worker's garbage collector.

    Spark has it collect after every task, which otherwise takes a third as long as a window.
    """
    if len(gc.get_objects()) > _MANY_OBJECTS:
        gc.collect()
        gc.freeze()
