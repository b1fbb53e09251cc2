"""Files in memory, and small records written without the package's own writers."""

import io
import struct
import zipfile
from functools import partial

import numpy as np
from scipy.io import wavfile

from pqspark.formats.devices import name_devices
from pqspark.formats.files import Note, find_devices, find_recordings, read_file
from pqspark.formats.options import ReadOptions
from pqspark.signal.stretch import assemble
from pqspark.tables.archive import StatusChange

START = "2026-03-14T09:26:53.500000"
START_NS = int(np.datetime64(START, "ns").astype(np.int64))
COUNTS = np.rint(9000 * np.sin(np.arange(200)[:, None] * np.pi / 10 + [0, 2])).astype(int)
ANALOGS = (
    "1,VA,A,,kV,0.001,0.002,0,-32767,32767,100,1,P",
    "2,IA,A,,A,0.0005,0,0,-32767,32767,400,5,S",
)


def opener_of(files):
    def opener(path):
        if path not in files:
            raise FileNotFoundError(path)
        content = files[path]
        return io.BytesIO(content.encode() if isinstance(content, str) else content)

    return opener


def items_in(names, opener, status=False, **options):
    """All that some files give, as `ingest` reads them into a new warehouse."""
    found, options = find_recordings(sorted(names))[0], ReadOptions(**options)
    devices = {device for file in found for device, _ in find_devices(file, opener, options)}
    meters = name_devices(devices, {})
    return [
        item
        for file in found
        for item in read_file(file, opener, options, meters=meters, status=status)
    ]


def _sorted_out(items):
    notes = [item for item in items if isinstance(item, Note)]
    return [item for item in items if not isinstance(item, Note)], notes


def read(files, **options):
    """The recordings and the notes in some files, given as names and contents."""
    return _sorted_out(items_in(files, opener_of(files), **options))


def read_paths(paths, **options):
    return _sorted_out(items_in(map(str, paths), partial(open, mode="rb"), **options))


def status_changes(files, **options):
    items = items_in(files, opener_of(files), status=True, **options)
    return [item for item in items if isinstance(item, StatusChange)]


def stretches(files, **options):
    return list(assemble(read(files, **options)[0]))


def texts(notes, kind):
    return [note.text for note in notes if note.kind == kind]


def rejects(notes):
    return texts(notes, "reject")


def cfg(
    kind="BINARY",
    station="North,7,1999",
    analogs=ANALOGS,
    rates=("1", "1000,200"),
    start="14/03/2026,09:26:53.500000",
    tail=("1",),
):
    counts = f"{len(analogs) + 1},{len(analogs)}A,1D"
    lines = [station, counts, *analogs, "1,Trip,,,0", "50", *rates, start, start, kind, *tail]
    return "\r\n".join(lines) + "\r\n"


def dat(kind="BINARY", counts=COUNTS, stamps=None):
    stamps = 1000 * np.arange(len(counts)) if stamps is None else stamps
    rows = [(n + 1, int(stamps[n]), *row, 0) for n, row in enumerate(counts.tolist())]
    if kind == "ASCII":
        return "".join(",".join(map(str, row)) + "\r\n" for row in rows).encode()
    code = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}[kind]
    return b"".join(struct.pack(f"<II{counts.shape[1]}{code}H", *row) for row in rows)


def record(kind="BINARY", counts=COUNTS, stamps=None, **parts):
    return {"r.cfg": cfg(kind, **parts), "r.dat": dat(kind, counts, stamps)}


def cff(kind):
    head = f"--- file type: CFG ---\r\n{cfg(kind)}--- file type: DAT {kind}: 1 ---\r\n"
    return head.encode() + dat(kind)


def wav(samples):
    stream = io.BytesIO()
    wavfile.write(stream, 8000, samples)
    return stream.getvalue()


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def waves(rms, degrees=(0, -120, 120), count=200, rate=1000, frequency=50):
    """A column for each angle."""
    angles = 2 * np.pi * frequency * np.arange(count)[:, None] / rate + np.radians(degrees)
    return np.sqrt(2) * rms * np.sin(angles)


def recorder(channels, name="r", **parts):
    """A record at 1,000 Hz from pairs of `name,phase,circuit,unit` and counts of 1 V or 1 A."""
    analogs = [f"{n},{own},1,0,0,-32767,32767,1,1,P" for n, (own, _) in enumerate(channels, 1)]
    counts = np.rint(np.transpose([each for _, each in channels])).astype(int)
    files = record(counts=counts, analogs=analogs, rates=("1", f"1000,{len(counts)}"), **parts)
    return {name + path[1:]: content for path, content in files.items()}


def cev(per_cycle=16, peak=1.0, summary=(), labels=("IA", "VA(kV)"), cycles=5):
    """A report whose samples reach `peak` times 400 A and 20 kV. It trips after two cycles."""
    fields = {"FREQ": 50.0, "SAM/CYC_A": per_cycle, "NUM_OF_CYC": cycles, **dict(summary)}
    rows = [
        '"FID",',
        '"FID=SEL-351-5-R400-V0-Z008005-D20070117",',
        '"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC",',
        "3,14,2026,9,26,53,540,",
        "".join(f'"{label}",' for label in fields),
        "".join(f"{value}," for value in fields.values()),
        "".join(f'"{label}",' for label in labels) + '"TRIG","* 51P TRIP * 52A",',
    ]
    for n in range(cycles * per_cycle):
        wave, is_late = peak * np.sin(2 * np.pi * n / per_cycle), n >= 2 * per_cycle
        word = "" if n % 4 else "B0" if is_late else "08"
        mark = ">" if n == 2 * per_cycle else " "
        rows.append(f'{400 * wave:.0f},{20 * wave:.3f},{mark},"{word}",')
    rows.append('"SETTINGS",')
    summed = [f'{row}"{sum(row.encode()) % 2**16:04X}"\r\n' for row in rows]
    return "".join(summed) + '"\r\nRID   =FEEDER 1               TID   =NORTH\r\nCTR   = 120\r\n"'
