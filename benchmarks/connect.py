"""Spark Connect against a classic session: python -m benchmarks.connect [--rounds N] [--minutes N]

Both have two cores and the same settings, and take turns on the same files. The cost of a further
sample is the difference between a large archive and a small one, so start-up is left out.
"""

import argparse
import statistics
import tempfile
from collections import defaultdict
from pathlib import Path

import pqspark
from benchmarks import archives
from benchmarks.harness import ratio
from benchmarks.speed import CORES, MINUTE_SAMPLES, analyze
from tests.support import connect

SMALL = 10  # minutes on each of two meters


def seconds(master: str, source: Path) -> float:
    return analyze(pqspark.get_session(master), source)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--minutes", type=int, default=250, help="of the large archive")
    options = parser.parse_args()
    sizes, taken = (SMALL, options.minutes), defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for size in sizes:
            archives.write_frames(folder / str(size), 2, size)
        with connect.server(folder) as url, connect.client() as call:
            sessions = {
                "classic": lambda size: seconds(f"local[{CORES}]", folder / str(size)),
                "Connect": lambda size: call(seconds, url, folder / str(size)),
            }
            for run in sessions.values():  # To warm up.
                run(SMALL)
            for _ in range(options.rounds):
                for name, run in sessions.items():
                    for size in reversed(sizes):
                        taken[name, size].append(run(size))

    samples, further = 2 * (options.minutes - SMALL) * MINUTE_SAMPLES, {}
    for name in sessions:
        small, large = (taken[name, size] for size in sizes)
        further[name] = [more - less for less, more in zip(small, large, strict=True)]
        cost_ns = statistics.median(further[name]) * CORES * 1e9 / samples
        print(
            f"{name}: {statistics.median(small):.1f} s for {SMALL} minutes, "
            f"{statistics.median(large):.1f} s for {options.minutes}; "
            f"{cost_ns:.1f} ns of a core for each further sample"
        )
    print("Connect / classic, a further sample:", ratio(further["Connect"], further["classic"]))
    print(
        "Connect / classic, a small run:",
        ratio(*(taken[each, SMALL] for each in reversed(sessions))),
    )


if __name__ == "__main__":
    main()
