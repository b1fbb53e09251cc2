"""Settings, as given in a TOML file and by options."""

import difflib
import tomllib
import typing
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from os import PathLike
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PositiveInt,
    ValidationError,
    create_model,
    field_validator,
    model_validator,
)

from pqspark.detectors import DETECTORS
from pqspark.detectors.base import Detector
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.segmentation import Segmentation
from pqspark.errors import SettingsError
from pqspark.formats.options import ReadOptions
from pqspark.formats.text import read_text
from pqspark.times import MINUTE, parse_minutes

_USUAL_WINDOW = 10 * MINUTE


def _checked_minutes(text: str) -> str:
    return f"{parse_minutes(text) // MINUTE}min"


_Minutes = Annotated[str, AfterValidator(_checked_minutes)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class _DetectorChoice(_Section):
    enabled: tuple[str, ...] | None = None  # All of them, unless named.

    @field_validator("enabled")
    @classmethod
    def _known(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for name in names or ():
            if name not in DETECTORS:
                raise SettingsError(
                    f"There is no detector {name!r}. {_hint(name, list(DETECTORS))}"
                )
        return names if names is None else tuple(name for name in DETECTORS if name in names)


if typing.TYPE_CHECKING:
    DetectorSettings = _DetectorChoice
else:
    DetectorSettings = create_model(
        "DetectorSettings",
        __base__=_DetectorChoice,
        __module__=__name__,
        **{name: (detector, detector()) for name, detector in DETECTORS.items()},
    )


class EngineSettings(_Section):
    """How the work is done. Nothing here changes a result."""

    read_path: Literal["auto", "direct", "scan"] = "auto"
    max_window_samples: PositiveInt = 250_000_000  # about 2.5 GiB in a worker
    batch_samples: PositiveInt | None = None  # By default, some minutes' work for all cores.
    max_rejected_share: Annotated[float, Field(ge=0, le=1)] = 0.5
    lease_s: Annotated[int, Field(ge=3, le=3600)] = 60  # A writer that is silent so long is dead.


class StorageSettings(_Section):
    """How `ingest` stores samples."""

    compress: bool = False


class IncidentSettings(_Section):
    """When events at different meters are one occurrence."""

    clock_tolerance_s: Annotated[float, Field(gt=0, le=60)] = 0.1


class MaintenanceSettings(_Section):
    """What `maintain` may delete."""

    keep_waveform_days: PositiveInt | None = None  # Raw waveforms never expire unless it is set.
    keep_history_days: Annotated[int, Field(ge=7)] = 7  # Less could break a running reader.


class Settings(_Section):
    """All settings. `conf/settings.toml` describes the general ones."""

    format_version: Annotated[int, Field(ge=1, le=1)] = 1
    interval: _Minutes = "10min"
    window: _Minutes | None = None  # Ten minutes, rounded up to whole intervals.
    exhaustive: bool = False
    detectors: DetectorSettings = DetectorSettings()
    segmentation: Segmentation = Segmentation()
    findings: FindingOptions = FindingOptions()
    incidents: IncidentSettings = IncidentSettings()
    source: ReadOptions = ReadOptions()
    engine: EngineSettings = EngineSettings()
    storage: StorageSettings = StorageSettings()
    maintenance: MaintenanceSettings = MaintenanceSettings()

    @model_validator(mode="before")
    @classmethod
    def _readable(cls, values: Any) -> Any:
        version = str(values.get("format_version", 1)) if isinstance(values, Mapping) else ""
        if version.isdecimal() and int(version) > 1:
            raise SettingsError(
                f"The settings have format_version {version}, and this release reads 1. "
                "Upgrade pqspark."
            )
        return values

    @model_validator(mode="after")
    def _whole_intervals(self) -> "Settings":
        if self.window_length % self.interval_length:
            raise SettingsError(
                f"The window ({self.window}) is no multiple of the interval ({self.interval}). "
                "Change --window or --interval."
            )
        return self

    @property
    def interval_length(self) -> int:
        return parse_minutes(self.interval)

    @property
    def window_length(self) -> int:
        if self.window is None:
            return -(-_USUAL_WINDOW // self.interval_length) * self.interval_length
        return parse_minutes(self.window)

    def detector(self, name: str) -> Detector:
        """A detector with its settings, whether enabled or not."""
        detector: Detector = getattr(self.detectors, name)
        return detector

    @property
    def enabled_detectors(self) -> list[Detector]:
        names = self.detectors.enabled
        return [self.detector(name) for name in (DETECTORS if names is None else names)]


#: What callers may pass as `config`.
Config = Settings | Mapping[str, Any] | str | PathLike[str] | None


def load_settings(config: Config = None, **overrides: Any) -> Settings:
    """Read settings from a TOML file or a mapping of the same shape.

    Overrides that are not None replace its values; a mapping replaces keys of that section.
    """
    if isinstance(config, Settings):
        values = config.model_dump(exclude_defaults=True)
    elif config is None or isinstance(config, Mapping):
        values = dict(config or {})
    else:
        values = _read_toml(config)
    try:
        return Settings.model_validate(_merged(values, overrides))
    except ValidationError as error:
        raise SettingsError(_explain(error.errors()[0])) from None


def _read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}. Correct that line.") from None


def _merged(values: Any, overrides: Mapping[str, Any]) -> Any:
    if not isinstance(values, Mapping):
        return values
    merged = dict(values)
    for key, value in overrides.items():
        if isinstance(value, Mapping):
            merged[key] = _merged(merged.get(key, {}), value)
        elif value is not None:
            merged[key] = value
    return merged


def _explain(problem: Any) -> str:
    path = [str(part) for part in problem["loc"]]
    name = ".".join(path)
    if problem["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return f"There is no setting {name}. {_hint(path[-1], _keys(path[:-1]))}"
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"The setting {name} cannot be {problem['input']!r}: {cause}. Correct it."


def _keys(path: list[str]) -> list[str]:
    section: Any = Settings()
    for key in path:
        section = getattr(section, key, None)
    if is_dataclass(section):
        return [field.name for field in fields(section)]
    return list(getattr(type(section), "model_fields", ()))


def _hint(name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name, known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."
