"""Events made by hand, and the findings that they earn."""

from pqspark.diagnosis.failures.assessment import assess_meter
from pqspark.diagnosis.failures.history import CausedEvent, MeterHistory
from pqspark.diagnosis.failures.options import FindingOptions
from pqspark.times import DAY, Span


def caused(day, cause, phases="a", **measurements):
    marks = {f"on_phase_{phase}": 1.0 for phase in phases}
    return CausedEvent(round(day * DAY), f"{cause}@{day}", cause, marks | measurements)


def assess(events=(), as_of_day=20, flicker=(), coverage=None, meter=None, reviews=(), **options):
    as_of = round(as_of_day * DAY)
    coverage = [Span(0, as_of)] if coverage is None else coverage
    history = MeterHistory("m", sorted(events), sorted(flicker), coverage, meter)
    return assess_meter(history, as_of, FindingOptions(**options), reviews)


def names(*args, **kwargs):
    return [each.finding for each in assess(*args, **kwargs)[0]]
