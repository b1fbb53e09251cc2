"""A meter's present state, from its findings and from whether it still sends data."""

import math
from collections.abc import Iterable
from itertools import pairwise

from pqspark.diagnosis.failures import recorder
from pqspark.diagnosis.failures.history import MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.diagnosis.failures.wording import in_words, on_phase
from pqspark.tables.findings import Finding, MeterHealth
from pqspark.times import DAY, HOUR, Span

_SILENCE_RISK = 50.0
_INSPECT_RISK = 40.0


def judge_health(
    history: MeterHistory, findings: list[Finding], as_of: int, options: FindingOptions
) -> MeterHealth:
    """A recorder's faults add to the risk, but only equipment makes a meter one to inspect."""
    active = [each for each in findings if each.status == "active"]
    reasons = [
        (each.risk, f"{each.finding}{on_phase(each.phase)}: {each.severity}, trend {each.trend}")
        for each in active
    ]
    last_data = max((span.end for span in history.coverage), default=None)
    silent = last_data is None or as_of - last_data > _patience(history.coverage, options)
    if silent:
        since = "has ever come" if last_data is None else f"for {in_words(as_of - last_data)}"
        reasons.append((_SILENCE_RISK, f"silent: no data {since}"))
    equipment = _combined(each.risk for each in active if each.finding != recorder.NAME)
    status = "inspect" if equipment >= _INSPECT_RISK else "watch" if active else "healthy"
    return MeterHealth(
        meter_id=history.meter_id,
        status="silent" if silent else status,
        risk=_combined(risk for risk, _ in reasons),
        reasons=[reason for _, reason in sorted(reasons, key=lambda pair: (-pair[0], pair[1]))],
        active_findings=len(active),
        last_data=last_data,
        as_of=as_of,
    )


def _combined(risks: Iterable[float]) -> float:
    """Risks combine as independent chances do: 100 × (1 − Π(1 − risk / 100))."""
    return float(round(100 * (1 - math.prod(1 - risk / 100 for risk in risks))))


def _patience(coverage: list[Span], options: FindingOptions) -> float:
    """A recorder that is triggered every few days is silent only after twice its usual wait."""
    waits = [
        later.start - earlier.end
        for earlier, later in pairwise(coverage)
        if later.start // DAY > (earlier.end - 1) // DAY
    ]
    waits += [0] * sum((span.end - 1) // DAY - span.start // DAY for span in coverage)
    usual = sorted(waits)[3 * (len(waits) - 1) // 4] if waits else 0
    return max(options.silent_after_hours * HOUR, 2 * usual)
