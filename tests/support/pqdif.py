"""PQDIF files, written from the format's description without the package's own tables."""

import struct
import zlib
from uuid import UUID

import numpy as np

from tests.support.files import COUNTS

_SUFFIXES = {
    "A": "f1c3",
    "B": "f5f5",
    "C": "f76e",
    "D": "f9c4",
    "Q": "f753",
    "R": "f755",
}
_CODES = {"<i2": 21, "<i4": 22, "<u4": 32, "<f4": 40, "<f8": 41}
MOMENT = np.dtype([("day", "<u4"), ("second", "<f8")])

#: `START` of the other samples: 14 March 2026 is day 46,095.
DAY, SECOND = 46_095, 9 * 3600 + 26 * 60 + 53.5


def guid(text):
    """From eight digits and the letter of a suffix, or in full."""
    full = text if "-" in text else f"{text[:8]}-{_SUFFIXES[text[8]]}-11cf-9d89-0080c72e70a3"
    return UUID(full).bytes_le


class Link(int):
    """A collection that is only an offset in its record."""


def collection(entries, start=0):
    """Pairs of tag and value: a list, text, a GUID, a number, a (day, second) or an array."""
    head, tail = struct.pack("<i", len(entries)), b""
    for tag, value in entries:
        at = start + 4 + 28 * len(entries) + len(tail)
        if isinstance(value, Link):
            head += struct.pack("<16sBBBxii", guid(tag), 1, 0, 0, value, 0)
            continue
        shape, code, data = _encoded(value, at)
        if shape == 2 and len(data) <= 8:
            head += struct.pack("<16sBBBx8s", guid(tag), shape, code, 1, data)
        else:
            data += bytes(-len(data) % 4)
            head += struct.pack("<16sBBBxii", guid(tag), shape, code, 0, at, len(data))
            tail += data
    return head + tail


def _encoded(value, at):
    if isinstance(value, list):
        return 1, 0, collection(value, at)
    if isinstance(value, str):
        return 3, 10, struct.pack("<i", len(value.encode()) + 1) + value.encode() + b"\0"
    if isinstance(value, np.ndarray):
        code = 50 if value.dtype == MOMENT else _CODES[value.dtype.str]
        return 3, code, struct.pack("<i", len(value)) + value.tobytes()
    code, layout = {bytes: (60, "16s"), tuple: (50, "<Id"), int: (32, "<I"), float: (41, "<d")}[
        type(value)
    ]
    return 2, code, struct.pack(layout, *(value if isinstance(value, tuple) else [value]))


def chained(records, packed=True, algorithm=1):
    """The pieces of a file, from pairs of a record's tag and its entries or bytes."""
    container = [("8973861bA", 2 * packed), ("8973861cA", algorithm * packed)]
    records, offset = iter(records), 0
    tag, body = "89738606A", collection(container)
    while tag:
        after = next(records, (None, b""))
        offset += 64 + len(body)
        signature = guid("4a111440-e49f-11cf-9900-505144494600")
        link = offset if after[0] else 0
        yield struct.pack("<16s16siiiI16x", signature, guid(tag), 64, len(body), link, 0) + body
        tag, body = after[0], collection(after[1]) if isinstance(after[1], list) else after[1]
        body = zlib.compress(body, 1) if packed else body


def pqdif(*records, **how):
    return b"".join(chained(records, **how))


def definition(name, phase=1, unit=6, *, times=(2, 4), storage=3, kind="67f6af80Q", group=""):
    """`times` is their unit and storage method."""
    series = [
        [("b48d859cB", guid("c690e862R")), ("b48d859bB", times[0]), ("b48d85a1B", times[1])],
        [("b48d859cB", guid("67f6af97Q")), ("b48d859bB", unit), ("b48d85a1B", storage)],
    ]
    return [
        ("b48d8590B", name),
        ("b48d8594B", group),
        ("b48d8591B", phase),
        ("b48d8592B", guid(kind)),
        ("b48d8598B", [("b48d859aB", each) for each in series]),
    ]


def source(*definitions, name="Mill"):
    definitions = definitions or (definition("V1"), definition("I1", unit=7))
    return "89738619A", [
        ("b48d8587B", name),
        ("b48d858dB", [("b48d858eB", each) for each in definitions]),
    ]


def settings(frequency=50.0, ratios=(), use=1):
    channels = [
        ("3d786f9aC", [("b48d858fB", at), ("62f2818aD", system), ("62f2818bD", monitor)])
        for at, (system, monitor) in enumerate(ratios)
    ]
    nominal = "0fa118c3-cb4a-11d2-b30b-fe25cb9a1760"
    return "b48d858cB", [(nominal, frequency), ("62f28181D", use), ("62f28182D", channels)]


def values(array, scale=None, offset=None):
    scaling = [("3d786f96C", scale), ("3d786f97C", offset)]
    return [("3d786f99C", array), *(each for each in scaling if each[1] is not None)]


def steps(*runs):
    """Times as increments, from pairs of a count and a step."""
    return values(np.array([len(runs), *np.ravel(runs)], "<f4"))


def shared(channel, series=0):
    return [("8973861fA", channel), ("89738620A", series)]


def observation(*channels, second=SECOND):
    """Each channel is its definition's index, its times and its values."""
    channels = channels or (
        (0, steps((200, 0.001)), values(COUNTS[:, 0].astype("<i2"), 0.5, 2.0)),
        (1, shared(0), values(COUNTS[:, 1].astype("<i2"), 0.01)),
    )
    instances = [
        ("3d786f92C", [("b48d858fB", at), ("3d786f93C", [("3d786f94C", own) for own in series])])
        for at, *series in channels
    ]
    return "8973861aA", [("3d786f8cC", (DAY, float(second))), ("3d786f91C", instances)]
