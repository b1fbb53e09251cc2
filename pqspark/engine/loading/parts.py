"""Parts: summaries of some frames, by which loads are planned without moving a sample.

No Spark is used here.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple, TypeVar

from pqspark.signal.channels import in_order
from pqspark.signal.recording import Recording
from pqspark.times import HOUR

HOUR_NS = 1000 * HOUR

#: The samples in a full data file: 72 minutes of six channels at 7,680 Hz, some 130 MB compressed.
FILE_SAMPLES = 200_000_000
_FEWEST_TASK_SAMPLES = 10_000_000  # Less is not worth another task and file.

Thing = TypeVar("Thing")


class PartKey(NamedTuple):
    meter_id: str
    hour: int  # since the epoch
    channels: str

    @classmethod
    def of(cls, frame: Recording) -> "PartKey":
        return cls(frame.meter_id, frame.start_ns // HOUR_NS, ",".join(in_order(frame.channels)))


@dataclass
class Part:
    """One unit's frames of one meter, hour and set of channels."""

    key: PartKey
    first_ns: int  # the start of the first frame
    last_ns: int  # and of the last
    frames: int = 0
    samples: int = 0
    digest: int = 0  # the sum of their checksums

    def add(self, frame: Recording, checksum: int) -> None:
        self.first_ns = min(self.first_ns, frame.start_ns)
        self.last_ns = max(self.last_ns, frame.start_ns)
        self.frames += 1
        self.samples += len(frame) * len(frame.channels)
        self.digest += checksum


@dataclass
class Wanted:
    """A unit's part that is to be written, less the frames that are there or come from another."""

    unit: str
    part: Part
    skipped: list[tuple[int, int]] = field(default_factory=list)  # start_ns and checksum
    file: int = 0  # The number of its data file, if it has to be shuffled there.

    @property
    def frames(self) -> int:
        return self.part.frames - len(self.skipped)


def without_copies(candidates: Iterable[Wanted]) -> list[Wanted]:
    """One of each set of equal parts, as a file gives that is in two folders."""
    distinct: dict[object, Wanted] = {}
    for each in candidates:
        distinct.setdefault(tuple(vars(each.part).values()), each)
    return list(distinct.values())


def overlapping(parts: Sequence[Part]) -> set[int]:
    """The indices of the parts that may share a frame with another."""
    by_key, found = defaultdict(list), set()
    for index, part in enumerate(parts):
        by_key[part.key].append((part.first_ns, part.last_ns, index))
    for spans in by_key.values():
        (_, reached_ns, farthest), *later = sorted(spans)
        for first_ns, last_ns, index in later:
            if first_ns <= reached_ns:
                found |= {index, farthest}
            if last_ns > reached_ns:
                reached_ns, farthest = last_ns, index
    return found


def file_samples(total: int, cores: int) -> int:
    """The size of data files: full, unless that would leave cores idle."""
    return min(max(-(-total // cores), _FEWEST_TASK_SAMPLES), FILE_SAMPLES)


def into_files(things: Iterable[tuple[str, int, Thing]], limit: int) -> list[list[Thing]]:
    """Share things out evenly among files of about `limit` samples at most, one meter to a file.

    Each comes after its meter and its samples, in order of meter and time.
    """
    files: list[list[Thing]] = []
    for _, group in groupby(things, key=lambda each: each[0]):
        own = list(group)
        total, done = max(sum(samples for _, samples, _ in own), 1), 0
        count, numbered = -(-total // limit), defaultdict(list)
        for _, samples, thing in own:
            numbered[(done + samples // 2) * count // total].append(thing)
            done += samples
        files += numbered.values()
    return files
