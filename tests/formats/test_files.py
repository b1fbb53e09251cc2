"""Finding a record's files and its meter, on any store."""

import io

import pytest

from pqspark import InputError
from pqspark.formats.devices import Device, name_devices
from tests.support.files import START, cev, cfg, dat, items_in, opener_of, read, record, zipped
from tests.support.pqdif import observation, pqdif, source


@pytest.mark.parametrize(
    "names", [("r.cfg", "r.dat"), ("R.CFG", "R.DAT"), ("r.cfg", "r.DAT"), ("r.Cfg", "R.dat")]
)
@pytest.mark.parametrize("named", [0, 1])
def test_either_file_of_a_pair_loads_the_record(names, named):
    paths = [f"store://Day 1/{name}" for name in names]
    items = items_in([paths[named]], opener_of(dict(zip(paths, (cfg(), dat()), strict=True))))
    assert [len(each) for each in items if hasattr(each, "channels")] == [200]


@pytest.mark.parametrize("name", ["r.zic", "r.osc", "r", "r.csv", "r.dat"])
def test_a_zip_file_is_known_by_its_content(name):
    assert len(read({name: zipped(record())})[0]) == 1


def test_other_files_and_documents_are_passed_over():
    workbook = zipped({"[Content_Types].xml": "", "a.csv": "va\n1\n"})
    recordings, notes = read({"LICENSE": "MIT", "book.xlsm": workbook, "empty.bin": b""})
    assert (recordings, [note.kind for note in notes]) == ([], ["passed_over"] * 3)
    with pytest.raises(InputError, match="workbook"):
        read({"book.csv": workbook})


FORMATS = {
    "pair": record(),
    "zip": {"r.zic": zipped(record("ASCII"))},
    "pqdif": {"m.pqd": pqdif(source(), observation())},
    "cev": {"e.cev": cev()},
    "text": {"f.csv": "t,va\n0,1\n0.001,2\n0.002,3\n"},
}


@pytest.mark.parametrize("kind", FORMATS)
def test_a_failure_of_storage_at_any_read_passes_through(kind):
    calls, failing = 0, None

    class Flaky(io.BytesIO):
        def read(self, *size):
            nonlocal calls
            if (calls := calls + 1) == failing:
                raise ConnectionResetError
            return super().read(*size)

    def run():
        opener = opener_of(FORMATS[kind])
        return items_in(FORMATS[kind], lambda path: Flaky(opener(path).read()), start_time=START)

    assert run()
    for failing in range(1, calls + 1):  # noqa: B007
        calls = 0
        with pytest.raises(ConnectionResetError):
            run()


LINE, FEEDER, SOUTH = Device("North", "L1"), Device("North", "F7"), Device("South", "L1")


@pytest.mark.parametrize(
    ("found", "warehouse", "expected"),
    [
        ([LINE, SOUTH], ({},), ["North", "South"]),
        ([LINE, FEEDER], ({},), ["North/L1", "North/F7"]),
        ([LINE], ({LINE: "North/L1", FEEDER: "North/F7"},), ["North/L1"]),
        ([LINE, FEEDER], ({LINE: "North"}, {"North"}), ["North", "North/F7"]),
        ([LINE], ({}, {"North"}), ["North"]),
        ([LINE, FEEDER], ({}, {"North/1"}, {FEEDER}), ["North/L1", "North"]),
        ([LINE, FEEDER], ({}, {"North"}, {LINE, FEEDER}), ["North", "North"]),
    ],
)
def test_devices_of_one_station_are_two_meters_and_known_ids_stay(found, warehouse, expected):
    assert name_devices(found, *warehouse) == dict(zip(found, expected, strict=True))


def test_new_firmware_makes_no_new_meter():
    files = {}
    for release in ("R117-V0-Z007007-D20060413", "R123-V0-Z010010-D20070223"):
        files[f"{release}.cfg"] = cfg(station=f"North,FID=SEL-421-{release},1999")
        files[f"{release}.dat"] = dat()
    assert [each.meter_id for each in read({"all.zip": zipped(files)})[0]] == ["North"] * 2
