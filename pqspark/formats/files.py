"""Which files hold recordings, and reading them wherever they are stored."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from types import MappingProxyType
from typing import BinaryIO, NamedTuple
from urllib.parse import unquote

from pqspark.errors import InputError, first_line
from pqspark.formats.cev import read_cev
from pqspark.formats.comtrade.reader import Record, open_combined, open_pair, read_record
from pqspark.formats.delimited.reader import read_delimited
from pqspark.formats.devices import Device
from pqspark.formats.names import role_of
from pqspark.formats.notes import NotARecording, Note
from pqspark.formats.options import ReadOptions
from pqspark.formats.pqdif.reader import read_pqdif
from pqspark.formats.pqdif.tags import SIGNATURE
from pqspark.formats.wav import read_wav
from pqspark.formats.zips import ZIP_ERRORS, ZIP_MARK, Archive
from pqspark.signal.recording import Recording
from pqspark.tables.archive import StatusChange

__all__ = [
    "Device",
    "Note",
    "Opener",
    "RecordingFile",
    "find_devices",
    "find_recordings",
    "partners",
    "read_file",
]

#: Opens a path for reading, with seeking. Raises FileNotFoundError if there is no such file.
Opener = Callable[[str], BinaryIO]
Item = Recording | Note | StatusChange

_TEXT = (".csv", ".tsv", ".txt", ".asc")
_READERS = {
    ".wav": read_wav,
    ".pqd": read_pqdif,
    ".pqdif": read_pqdif,
    **dict.fromkeys(_TEXT, read_delimited),
}
_PARTNERS = {".cfg": ".dat", ".dat": ".cfg"}
#: Never opened. A file with any other suffix is told by its first bytes.
_OTHER_KINDS = (
    *(".hdr", ".inf", ".rio", ".ini", ".log", ".md", ".json", ".toml", ".xml", ".html", ".pdf"),
    *(".png", ".jpg", ".jpeg", ".svg", ".docx", ".xlsx", ".pptx", ".odt", ".ods", ".jar", ".npz"),
)
_OTHER_KIND = "It is of another kind."


class RecordingFile(NamedTuple):
    """A unit of work for one executor: a file, with the others that belong to it."""

    path: str
    companions: tuple[str, ...] = ()


def find_recordings(paths: list[str]) -> tuple[list[RecordingFile], list[str]]:
    """Sort paths, by their names alone, into what may be recordings and files of other kinds."""
    data_files = defaultdict(list)
    for path in paths:
        if _suffix(path) == ".dat":
            data_files[path[:-4].casefold()].append(path)
    found, others, paired = [], [], set()
    for path in paths:
        if _suffix(path) == ".cfg":
            rivals = data_files[path[:-4].casefold()]
            own = [each for each in rivals if each[:-4] == path[:-4]][:1] or rivals[:1]
            found.append(RecordingFile(path, tuple(own)))
            paired.update(own)
        elif _suffix(path) in _OTHER_KINDS:
            others.append(path)
        elif _suffix(path) != ".dat":
            found.append(RecordingFile(path))
    found += [RecordingFile(p) for each in data_files.values() for p in each if p not in paired]
    return sorted(found), others


def partners(path: str) -> list[str]:
    """The names that the other file of a COMTRADE pair may have, the likeliest first."""
    if (suffix := _PARTNERS.get(_suffix(path))) is None:
        return []
    folder, slash, stem = path[:-4].rpartition("/")
    suffixes = [suffix, suffix.upper(), suffix.title()]
    suffixes.sort(key=lambda each: each.isupper() != path[-3:].isupper())
    stems = dict.fromkeys((stem, stem.upper(), stem.lower()))
    return [folder + slash + own + each for own in stems for each in suffixes]


def read_file(
    file: RecordingFile,
    opener: Opener,
    options: ReadOptions,
    *,
    meters: Mapping[Device, str] = MappingProxyType({}),
    status: bool = False,
) -> Iterator[Item]:
    """A file's samples, a bounded block at a time, and with `status` its status changes.

    `meters` names the devices that `find_devices` gave. Content that allows no further reading
    raises InputError. An OSError is a failure of storage, and passes through.
    """

    def read(source: _Source, options: ReadOptions) -> Iterator[Item]:
        if source.kind in (".cfg", ".cff"):
            record = source.record(options)
            meter = options.meter or meters.get(record.device) or record.device.station
            yield from read_record(record, meter or source.name, options, status)
        elif source.kind == ".cev":
            yield from read_cev(source.stream, source.name, options, status)
        else:
            yield from _READERS[source.kind](source.stream, source.name, options)

    return _visit(file, opener, options, read)


def find_devices(
    file: RecordingFile, opener: Opener, options: ReadOptions
) -> list[tuple[Device, int]]:
    """The device and the start in nanoseconds of each record that is named for its station."""
    found = []

    def look(source: _Source, options: ReadOptions) -> Iterator[Item]:
        if options.meter is None and source.kind in (".cfg", ".cff"):
            record = source.record(options)
            if record.device.station:
                found.append((record.device, record.configuration.start_ns))
        yield from ()

    if options.meter is None and _suffix(file.path) not in _READERS:
        with suppress(InputError):  # Reading the file will say what is wrong with it.
            list(_visit(file, opener, options, look))
    return found


@dataclass(frozen=True)
class _Source:
    """An open file. `kind` is its format's usual suffix, and `dat` belongs to a CFG."""

    kind: str
    name: str
    stream: BinaryIO
    dat: BinaryIO | None = None

    def record(self, options: ReadOptions) -> Record:
        if self.kind == ".cff":
            return open_combined(self.stream, options)
        return open_pair(self.stream, self.dat, options)


_Action = Callable[[_Source, ReadOptions], Iterator[Item]]


def _visit(
    file: RecordingFile, opener: Opener, options: ReadOptions, act: _Action, packed: bool = False
) -> Iterator[Item]:
    """Act on a recording, or on each one in a zip file."""
    for key, _, value in (each.partition("=") for each in file.path.split("/")[:-1]):
        if value and options.meter is None and role_of(key, options.columns) == "meter_id":
            options = options.model_copy(update={"meter": unquote(value)})
    source = None
    try:
        with _opened(file, opener) as source:
            if source.kind != ".zip":
                yield from act(source, options)
            elif packed:
                raise InputError("It is a zip file within a zip file. Unpack the outer one.")
            elif not (archive := Archive(source.stream)).is_document:
                yield from _visit_members(archive, options, act)
            elif _suffix(file.path) in _TEXT:
                raise InputError("It is a workbook, and not text. Save it as CSV.")
            else:
                raise NotARecording(_OTHER_KIND)
    except NotARecording as error:
        if source is not None and source.dat is not None:
            raise
        yield Note("passed_over", f"{PurePosixPath(file.path).name}: {error}")


def _visit_members(archive: Archive, options: ReadOptions, act: _Action) -> Iterator[Item]:
    found, others = find_recordings(archive.names)
    yield from (Note("passed_over", f"{name}: {_OTHER_KIND}") for name in others)
    for member in found:
        try:
            for item in _visit(member, archive.open, options, act, packed=True):
                if isinstance(item, Note) and item.kind == "reject":
                    yield item._replace(text=f"{member.path}: {item.text}")
                else:
                    yield item
        except InputError as error:
            yield Note("reject", f"{member.path}: {error}")
        except ZIP_ERRORS as error:
            cause = "it has a password" if "password" in str(error) else first_line(error)
            yield Note("reject", f"{member.path}: It cannot be unpacked: {cause}. Unpack it first.")


@contextmanager
def _opened(file: RecordingFile, opener: Opener) -> Iterator[_Source]:
    with ExitStack() as stack:
        stream = stack.enter_context(opener(file.path))
        source = _Source(_suffix(file.path), PurePosixPath(file.path).stem, stream)
        other = opener(file.companions[0]) if file.companions else _partner(file.path, opener)
        if other is None:
            yield replace(source, kind=_kind_of(stream, source.kind))
        elif source.kind == ".cfg":
            yield replace(source, dat=stack.enter_context(other))
        else:
            yield _Source(".cfg", source.name, stack.enter_context(other), stream)


def _partner(path: str, opener: Opener) -> BinaryIO | None:
    for name in partners(path):
        with suppress(FileNotFoundError, KeyError):  # the second from a zip file
            return opener(name)
    return None


def _kind_of(stream: BinaryIO, suffix: str) -> str:
    """The format of a file that stands alone: by its first bytes, else by its suffix."""
    head = stream.read(len(SIGNATURE))
    stream.seek(0)
    if head.startswith(ZIP_MARK) or suffix in (".zip", ".zic"):
        return ".zip"
    if head == SIGNATURE:
        return ".pqd"
    if head.lstrip(b"\x02\r\n").startswith(b'"FID",'):
        return ".cev"
    if suffix == ".dat":
        raise InputError(
            "It has no CFG file of the same name. Put the two in one folder, or rename it to .txt "
            "if it is plain columns of text."
        )
    if suffix not in (*_READERS, ".cfg", ".cff", ".cev"):
        raise NotARecording(_OTHER_KIND)
    return suffix


def _suffix(path: str) -> str:
    return PurePosixPath(path).suffix.lower()
