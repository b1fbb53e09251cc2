"""The `[findings]` settings."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from annotated_types import Ge, Gt, Le

from pqspark.times import DAY


@dataclass(frozen=True)
class FindingOptions:
    __pydantic_config__: ClassVar[dict[str, Any]] = {"extra": "forbid", "allow_inf_nan": False}

    memory_days: Annotated[float, Gt(0), Le(36_500)] = 30.0  # Without evidence, a finding clears.
    silent_after_hours: Annotated[float, Gt(0), Le(876_000)] = 24.0
    hunting_operations: Annotated[int, Ge(3)] = 10  # Of one bank in 24 hours.
    unbalance_percent: Annotated[float, Gt(0)] = 10.0
    element_percent: Annotated[float, Gt(0)] = 3.0  # A lasting change of one phase's kvar.
    resonance_thd_percent: Annotated[float, Gt(0)] = 5.0  # IEEE 519's limit from 1 to 69 kV.
    closing_error_deg: Annotated[float, Gt(0), Le(90)] = 25.0
    synchronous_meters: tuple[str, ...] = ()  # Others' banks must first be seen to close at zero.

    @property
    def memory(self) -> int:
        return round(self.memory_days * DAY)
