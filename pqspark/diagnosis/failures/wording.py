"""Phrases that the texts of findings share."""

from pqspark.times import DAY, HOUR, MINUTE, SECOND

_UNITS = ((DAY, "day"), (HOUR, "hour"), (MINUTE, "minute"))


def on_phase(phases: str) -> str:
    """Words to follow a noun, such as " on phases A and B"."""
    if len(phases) == 3:
        return " on all phases"
    return phases and f" on phase{'s' * (len(phases) - 1)} {' and '.join(phases.upper())}"


def in_words(duration: int) -> str:
    unit, name = next((pair for pair in _UNITS if duration >= 2 * pair[0]), (SECOND, "second"))
    return counted(max(round(duration / unit), 1), f"{name}(s)")


def counted(count: int, things: str) -> str:
    """A count of things whose plural is marked, as in "spell(s) of arcing"."""
    return f"{count} {things.replace('(s)', 's' * (count != 1))}"
