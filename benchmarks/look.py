"""`look` against `ingest`, `analyze` and `report` on one record: python -m benchmarks.look [FILE]

Each command is a process of its own, as a user runs it. The kernels are cached.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.harness import DATA, race, ratio


def main(record: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:

        def run(*commands: tuple[object, ...]) -> None:
            folder = tempfile.mkdtemp(dir=scratch)
            for command in commands:
                program = [sys.executable, "-m", "pqspark", *map(str, command)]
                subprocess.run(program, cwd=folder, check=True, capture_output=True)

        looks = race({"look": partial(run, ("look", record))}, 3, time.perf_counter)["look"]
        started = time.perf_counter()
        run(("ingest", record), ("analyze",), ("report",))
        on_spark = time.perf_counter() - started
    print(f"look: {sorted(looks)[1]:.1f} s; ingest, analyze and report: {on_spark:.1f} s")
    print("Times as fast:", ratio([on_spark] * len(looks), looks))


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else DATA / "line-faults/2020-06-22-a.zic").absolute())
