"""Rows that say which equipment to inspect."""

from dataclasses import dataclass, field
from typing import Annotated

from pqspark.tables.table import Time


@dataclass(kw_only=True)
class Finding:
    """A suspected equipment problem."""

    finding_id: Annotated[str, "Derived from the meter, finding, phase and first evidence."]
    meter_id: Annotated[str, "The meter."]
    finding: Annotated[
        str,
        "cable_incipient_fault, recurrent_fault, conductor_slap, slow_clearing, open_phase, "
        "tap_changer, arcing, arrester_breakdown, capacitor_restrike, capacitor_prestrike, "
        "capacitor_hunting, capacitor_sync_close, capacitor_resonance, capacitor_unbalance, "
        "capacitor_elements, capacitor_pre_insertion, vt_circuit; or recorder, which concerns "
        "the meter itself.",
    ]
    phase: Annotated[str, "The phases concerned, such as a or abc; empty if not known."]
    status: Annotated[str, "active; cleared once its evidence has aged out; dismissed; repaired."]
    severity: Annotated[str, "low, medium or high."]
    risk: Annotated[float, "The severity as a number from 0 to 100, to sort by."]
    trend: Annotated[str, "worsening, steady or improving; unknown with too little evidence."]
    first_seen: Annotated[Time, "The time of its first evidence."]
    last_seen: Annotated[Time, "The time of its latest evidence."]
    cleared_at: Annotated[Time | None, "When its evidence aged out, or it was repaired."] = None
    explanation: Annotated[str, "What was seen, and what it suggests."]
    inspect: Annotated[str, "What to inspect."]
    event_count: Annotated[int, "How many events show it; 0 if only other evidence does."]
    event_ids: Annotated[list[str], "Those events in time order: the first and latest 100."]
    measurements: Annotated[dict[str, float], "The figures behind it, by name."] = field(
        default_factory=dict
    )


@dataclass(kw_only=True)
class MeterHealth:
    """A meter's present state."""

    meter_id: Annotated[str, "The meter."]
    status: Annotated[str, "healthy, watch, inspect or silent."]
    risk: Annotated[float, "From 0 to 100: its active findings and its silence, combined."]
    reasons: Annotated[list[str], "What makes up the risk, largest first; empty if healthy."]
    active_findings: Annotated[int, "How many of its findings are active."]
    last_data: Annotated[Time | None, "The end of its latest data; null if it never had any."]
    as_of: Annotated[Time, "When it is judged: the fleet's present, or its `last_data` if later."]
