"""Bounds on what one file may ask of an executor, well above what recorders write."""

from typing import BinaryIO

from pqspark.errors import InputError

MOST_CHANNELS = 10_000
MOST_BAYS = 256
MOST_SAMPLES = 10**10  # on each channel, as a header declares them
MOST_RATES = 10_000
MOST_STATUS_CHANGES = 100_000  # in a record
LONGEST_LINE = 2**20
LARGEST_HEADER = 8 * 2**20  # a CFG, the head of a CFF, or a file of settings
LARGEST_CEV = 64 * 2**20
LARGEST_LIST = 256 * 2**20  # such as meters.csv
LARGEST_FILE = 64 * 2**30

MOST_ZIP_MEMBERS = 100_000
LARGEST_ZIP_INDEX = 32 * 2**20
#: Flat channels pack a few hundred times; deflate's own bound is 1,032.
MOST_EXPANSION = 500
FREE_EXPANSION = 64 * 2**20  # A file that expands to less is never refused.

DEEPEST_PQDIF = 16  # The standard's collections are five deep.
MOST_PQDIF_RECORDS = 1_000_000
MOST_PQDIF_BACK_LINKS = 1000
MOST_PQDIF_ELEMENTS = 1_000_000  # in a record
MOST_PQDIF_SHARES = 16  # links from a series to the one that holds its values
MOST_PQDIF_SAMPLES = 50_000_000  # in an observation
LARGEST_PQDIF_RECORD = 256 * 2**20

#: How much of a file is in memory at a time.
BLOCK_BYTES = 4 * 2**20


class PastLimit(InputError):
    """A file asks for more than a limit allows, so no more of it is read."""


def checked_size(stream: BinaryIO) -> int:
    """A file's size in bytes. The stream is left at its start."""
    size = stream.seek(0, 2)
    stream.seek(0)
    if size > LARGEST_FILE:
        raise InputError(f"It is larger than {LARGEST_FILE >> 30} GiB. Split it by time.")
    return size
