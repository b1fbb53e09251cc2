"""What a reader must be told, where the data do not say."""

import codecs
from datetime import date
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from pqspark.errors import SettingsError
from pqspark.signal.channels import CHANNELS
from pqspark.times import parse_time, zone

ROLES = (
    *("meter_id", "timestamp", "start_time", "sample_rate", "channel", "value", "date", "scale"),
    *CHANNELS,
)

#: In `channels`, a column that is not wanted.
SKIPPED = "-"


def _one_of(known: tuple[str, ...]) -> AfterValidator:
    def checked(name: str) -> str:
        if name not in known:
            raise SettingsError(f"{name!r} is not known. Choose from {', '.join(known)}.")
        return name

    return AfterValidator(checked)


def _checked_encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        raise SettingsError(f"{name!r} is no encoding. Name one such as cp1250 or big5.") from None
    return codecs.lookup(name).name


def _checked_zone(name: str) -> str:
    """Its name in the letter case of the zone database, whatever was typed."""
    try:
        return zone(name).key
    except SettingsError:
        usual = {each.casefold(): each for each in available_timezones()}
        return zone(usual.get(name.strip().casefold(), name)).key


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if name != SKIPPED and names.count(name) > 1:
            raise SettingsError(f"The channels list {name} twice. Write - for a column to skip.")
    return names


def _time_as_text(value: Any) -> Any:
    """TOML reads a time without quotes as a date."""
    return value.isoformat() if isinstance(value, date) else value


_Channel = Annotated[str, _one_of(CHANNELS)]
_Column = Annotated[str, _one_of((*CHANNELS, "time", SKIPPED))]


class ReadOptions(BaseModel):
    """The `[source]` section of the settings, and the options of `ingest`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    meter: Annotated[str, Field(min_length=1)] | None = None
    start_time: Annotated[str, BeforeValidator(_time_as_text)] | None = None
    timezone: Annotated[str, AfterValidator(_checked_zone)] = "UTC"
    sample_rate: Annotated[float, Field(gt=0)] | None = None
    channels: Annotated[tuple[_Column, ...], AfterValidator(_distinct)] | None = None
    encoding: Annotated[str, AfterValidator(_checked_encoding)] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    columns: dict[Annotated[str, _one_of(ROLES)], str] = {}  # role: the source's name for it
    bays: dict[str, dict[_Channel, str]] = {}  # bay: its channels, as in `columns`
    scales: dict[_Channel, float] = {}

    @model_validator(mode="after")
    def _readable_start(self) -> Self:
        if self.start_time is not None:
            parse_time(self.start_time, self.timezone)
        return self
