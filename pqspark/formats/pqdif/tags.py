"""The GUIDs that name a file's records and elements, as it stores them."""

from uuid import UUID


def _guid(text: str) -> bytes:
    return UUID(text).bytes_le


def _tag(first: str, second: str) -> bytes:
    return _guid(f"{first}-{second}-11cf-9d89-0080c72e70a3")


SIGNATURE = _guid("4a111440-e49f-11cf-9900-505144494600")

CONTAINER = _tag("89738606", "f1c3")
COMPRESSION_STYLE = _tag("8973861b", "f1c3")
COMPRESSION_ALGORITHM = _tag("8973861c", "f1c3")

DATA_SOURCE = _tag("89738619", "f1c3")
SOURCE_NAME = _tag("b48d8587", "f5f5")
CHANNEL_DEFINITIONS = _tag("b48d858d", "f5f5")
CHANNEL_NAME = _tag("b48d8590", "f5f5")
GROUP_NAME = _tag("b48d8594", "f5f5")
PHASE = _tag("b48d8591", "f5f5")
QUANTITY_TYPE = _tag("b48d8592", "f5f5")
QUANTITY_MEASURED = _tag("c690e872", "f755")
SERIES_DEFINITIONS = _tag("b48d8598", "f5f5")
VALUE_TYPE = _tag("b48d859c", "f5f5")
UNITS = _tag("b48d859b", "f5f5")
STORAGE_METHOD = _tag("b48d85a1", "f5f5")

MONITOR_SETTINGS = _tag("b48d858c", "f5f5")
USE_CALIBRATION = _tag("62f28180", "f9c4")
USE_TRANSDUCER = _tag("62f28181", "f9c4")
NOMINAL_FREQUENCY = _guid("0fa118c3-cb4a-11d2-b30b-fe25cb9a1760")
CHANNEL_SETTINGS = _tag("62f28182", "f9c4")
DEFINITION_INDEX = _tag("b48d858f", "f5f5")
SYSTEM_SIDE = _tag("62f2818a", "f9c4")
MONITOR_SIDE = _tag("62f2818b", "f9c4")
CALIBRATION_SKEW = _tag("62f2818d", "f9c4")
CALIBRATION_OFFSET = _tag("62f2818e", "f9c4")
CALIBRATION_RATIO = _tag("62f2818f", "f9c4")

OBSERVATION = _tag("8973861a", "f1c3")
START = _tag("3d786f8c", "f76e")
CHANNEL_INSTANCES = _tag("3d786f91", "f76e")
SERIES_INSTANCES = _tag("3d786f93", "f76e")
VALUES = _tag("3d786f99", "f76e")
SCALE = _tag("3d786f96", "f76e")
OFFSET = _tag("3d786f97", "f76e")
SHARED_CHANNEL = _tag("8973861f", "f1c3")
SHARED_SERIES = _tag("89738620", "f1c3")

# Values of QUANTITY_TYPE and VALUE_TYPE.
WAVEFORM = _tag("67f6af80", "f753")
TIME = _tag("c690e862", "f755")
VALUE = _tag("67f6af97", "f753")
