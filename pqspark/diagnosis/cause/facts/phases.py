"""Facts that each phase has."""

from collections.abc import Mapping

Facts = dict[str, float]

#: Keeps a ratio finite where a channel is exactly flat.
TINY = 1e-30


def ranked(name: str, by_phase: Mapping[str, float]) -> Facts:
    """Each phase's value, and the same in order of size, which no choice of phase changes."""
    facts = {f"{name}_{phase}": value for phase, value in by_phase.items()}
    if ordered := sorted(by_phase.values()):
        facts |= {f"{name}_min": ordered[0], f"{name}_max": ordered[-1]}
    if len(ordered) == 3:
        facts[f"{name}_mid"] = ordered[1]
    return facts


def per_phase(facts: Facts, name: str) -> dict[str, float]:
    return {phase: facts[f"{name}_{phase}"] for phase in "abc" if f"{name}_{phase}" in facts}


def largest(sizes: Mapping[str, float]) -> str:
    return max(sizes, key=sizes.__getitem__)


def leading(sizes: Mapping[str, float], share: float = 0.5) -> list[str]:
    """The phases whose size is at least a share of the largest."""
    return [phase for phase, size in sizes.items() if size >= share * max(sizes.values())]


def evenness(sizes: Mapping[str, float]) -> float:
    """The smallest size over the largest."""
    return min(sizes.values()) / (max(sizes.values()) + TINY) if len(sizes) > 1 else float("nan")
