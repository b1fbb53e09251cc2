"""What can happen on a network. Each function builds its circuit, and says how long it takes."""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

from benchmarks.feeders.choices import Choices
from benchmarks.feeders.circuit import ALWAYS, Gate
from benchmarks.feeders.network import SETTLED, Layout, Network, Station, Switching, lay_out

_NEVER: Gate = [(1e4, math.inf)]


class Plan(NamedTuple):
    layout: Layout
    start: float  # In cycles, as is the end of the solution.
    end: float


def _instant(phase: int, degrees: float) -> float:
    """When a phase's voltage is this far past a rising zero, once the network has settled."""
    return SETTLED + 1 + (phase / 3 + degrees / 360) % 1


def _any_instant(draw: Choices) -> float:
    return SETTLED + 1 + draw.uniform("instant", 0, 1)


def _phase(draw: Choices) -> int:
    return "abc".index(draw.among("phase", dict.fromkeys("abc", 1)))


def _only(phase: int, gate: Gate, others: Gate = ALWAYS) -> list[Gate]:
    return [gate if each == phase else others for each in range(3)]


def _lay_out(network: Network, draw: Choices, **switching: object) -> Layout:
    share = draw.uniform("share", 0.08, 0.95)
    draw["distance_km"] = share * network.km
    return lay_out(network, share, Switching(**switching))


def _short(layout: Layout, draw: Choices, nodes: list[str], gate: Gate, earth: bool) -> None:
    """Arcs from some nodes to one point, which may be earthed."""
    circuit, volts = layout.circuit, layout.network.volts
    point = layout.place.earth if earth else circuit.node()
    ohms = draw.spread("fault_ohm", 0.05, 12 if len(nodes) == 1 else 2)
    draw["arc_v"] = draw.spread("arc_pu", 0.004, 0.06) * min(volts, 20000)
    for node in nodes:
        circuit.arc(circuit.pole(node, gate), point, draw["arc_v"], ohms)


def _faulted(draw: Choices, weights: dict[str, float]) -> tuple[list[int], bool]:
    kind, first = draw.among("connection", weights), _phase(draw)
    phases = [(first + each) % 3 for each in range(kind.count("l"))]
    draw["phases"] = "".join(sorted("abc"[each] for each in phases))
    named = "abc" if len(phases) == 3 else "".join("abc"[each] for each in phases)
    draw["fault_type"] = named + "g" * ("g" in kind)
    return phases, "g" in kind


def fault(network: Network, draw: Choices) -> Plan:
    """A short circuit that protection clears, or an earth fault that stays."""
    phases, earth = _faulted(draw, {"lg": 6, "ll": 2, "llg": 1, "lll": 1})
    start = _instant(
        phases[0], draw.uniform("degrees", 20, 160) + draw.among("half", {0: 1, 180: 1})
    )
    if len(phases) == 1 and network.earthing in ("coil", "isolated"):
        # Behind a coil the neutral stays shifted between strikes, so the fault never ends.
        devices = {"nothing": 4, "restriking": 3 * (network.earthing == "coil"), "breaker": 2}
    elif network.transmission:
        devices = {"breaker": 1}
    else:
        devices = {"breaker": 4, "recloser": 2, "fuse": 4, "burns_clear": 1, "nothing": 0.5}
    device = draw.among("cleared_by", devices)
    least, most = {"fuse": (0.8, 10), "burns_clear": (4.5, 15)}.get(device, (2, 20))
    if "restriking" in devices:
        least = 5
    cycles = draw.spread("cycles", least, 7 if network.transmission else most)
    closed, end = [(-1.0, start + cycles)], start + cycles + (14 if network.transmission else 7)
    single = len(phases) == 1 and network.earthed and draw.chance("single_pole", 0.25)
    poles = _only(phases[0], closed) if single else [closed] * 3
    switching, gate = {}, [(start, math.inf)]
    if device == "breaker":
        if not single and draw.chance("closed_onto", 0.08):
            poles, gate = [[(start, start + cycles)]] * 3, ALWAYS
        switching = {"breaker": poles, "far_breaker": poles}
    elif device == "recloser":
        switching = {"recloser": poles}
    elif device == "burns_clear":
        gate = [(start, start + cycles)]
    elif device == "restriking":
        gate, end = _strikes(draw, start, 12, (2, 7), (0.02, 0.25)), start + 14
        draw["unsettled"] = True
    elif device == "nothing":
        end = start + 12
    layout = _lay_out(network, draw, **switching)
    nodes = [layout.place.phases[each] for each in phases]
    if device == "fuse":  # The fault is on a lateral, whose load goes with the fuse.
        nodes = [layout.circuit.pole(node, closed) for node in nodes]
        ohms = network.volts / (network.load_a * draw.spread("lateral_share", 0.04, 0.3))
        for node, phase in zip(nodes, phases, strict=True):
            other = layout.place.earth if network.earthed else layout.place.phases[phase - 1]
            layout.circuit.impedance(node, other, cmath.rect(ohms, 0.35) * (2 - network.earthed))
    _short(layout, draw, nodes, gate, earth)
    return Plan(layout, start, end)


def _strikes(
    draw: Choices, start: float, count: int, halves: tuple[int, int], length: tuple[float, float]
) -> Gate:
    """Breakdowns some half cycles apart, each at about the first one's point on the wave."""
    random = draw.random("strikes")
    gaps = random.integers(halves[0], halves[1] + 1, count) / 2
    times = start + gaps.cumsum() - gaps[0]
    times[1:] += random.uniform(-0.06, 0.03, count - 1)
    return [(float(at), float(at + random.uniform(*length))) for at in times]


def incipient_fault(network: Network, draw: Choices) -> Plan:
    """Insulation gives way near a voltage peak, and the arc goes out by itself."""
    phases, earth = _faulted(draw, {"lg": 12, "ll": 1})
    degrees = draw.uniform("degrees", 55, 110) - 30 * (not earth)
    start = _instant(phases[0], degrees + draw.among("half", {0: 1, 180: 1}))
    draw.spread("arc_pu", 0.02, 0.2)
    draw.spread("fault_ohm", 0.1, 6)
    form = draw.among("form", {"pulse": 6, "pulses": 2, "burning": 2})
    if form == "pulse":
        quenched = earth and network.earthing in ("coil", "isolated")
        gate = [(start, start + (draw.spread("held", 0.02, 0.2) if quenched else 0.12))]
    elif form == "pulses":
        gate = _strikes(draw, start, draw.among("pulses", {2: 3, 3: 2, 4: 1}), (1, 2), (0.1, 0.14))
    elif form == "sputtering":
        gate = _strikes(draw, start, draw.among("pulses", {3: 1, 5: 1, 8: 1}), (1, 5), (0.01, 0.04))
    else:
        gate = [(start, start + draw.uniform("cycles", 0.5, 2.2))]
    layout = _lay_out(network, draw)
    _short(layout, draw, [layout.place.phases[each] for each in phases], gate, earth)
    slow = network.earthing in ("coil", "isolated")
    return Plan(layout, start, gate[-1][1] + (24 if slow else 6))


def arcing(network: Network, draw: Choices) -> Plan:
    """Small bursts across an arrester or a bushing, or an arc in a burnt contact."""
    phase, random = _phase(draw), draw.random("sizes")
    start = _instant(phase, draw.uniform("degrees", 55, 100))
    gate = _strikes(draw, start, round(draw.spread("bursts", 4, 14)), (1, 3), (0.02, 0.2))
    layout = _lay_out(network, draw)
    circuit, place = layout.circuit, layout.place
    ohms = network.volts / (network.load_a * draw.spread("burst_share", 0.3, 1.3))
    other = place.earth if network.earthed else place.phases[phase - 1]
    for turn in range(3):  # Three paths, so that the bursts are unequal.
        inner = circuit.pole(place.phases[phase], gate[turn::3])
        threshold = network.volts * draw.uniform("threshold_pu", 0.1, 0.7)
        circuit.arc(inner, other, threshold, ohms * float(random.uniform(0.6, 1.6)))
    return Plan(layout, start, gate[-1][1] + 5)


def _switched_bank(network: Network, draw: Choices, gates: list[Gate]) -> Layout:
    layout = _lay_out(network, draw)
    at_bus = draw.chance("at_bus", 0.3) or network.transmission
    station = layout.bus if at_bus else layout.place
    if at_bus:
        size = abs(network.volts / network.source_ohms) * draw.spread("step_pu", 0.005, 0.03)
    else:
        size = network.load_a * draw.uniform("bank_share", 0.15, 0.7)
    shares = draw.each_phase("shares", 0.98, 1.02)
    draw["kvar"] = network.volts * size * sum(shares) / 1000
    draw["upstream"] = at_bus
    nodes = list(layout.switch(station, gates).phases)
    if draw.get("pre_insertion"):  # A resistor takes the inrush, and is bridged a little later.
        surge_ohms = math.sqrt(abs(network.source_ohms) * network.volts / size)
        for phase, missed in enumerate(draw.setdefault("missed", [False] * 3)):
            if not missed:
                (closing, _), *_ = gates[phase]
                early = layout.circuit.pole(station.phases[phase], [(closing - 1, math.inf)])
                layout.circuit.add("r", early, nodes[phase], 1.5 * surge_ohms)
    star = layout.star(station, draw.chance("earthed_star", 0.7))
    layout.bank(nodes, star, [size * each for each in shares])
    return layout


def capacitor_on(network: Network, draw: Choices) -> Plan:
    start = _any_instant(draw)
    closing = draw.among("closing", {"together": 7, "synchronous": 2, "pre_insertion": 1})
    times = [
        start + each for each in draw.each_phase("scatter", 0, draw.spread("lag", 0.002, 0.25))
    ]
    if closing == "synchronous":
        draw["earthed_star"] = True
        errors = draw.each_phase("errors_deg", -8, 8)
        times = [_instant(phase, 0) + 1 + error / 360 for phase, error in enumerate(errors)]
    elif closing == "pre_insertion":
        draw["pre_insertion"], times = True, [each + 1 for each in times]
    layout = _switched_bank(network, draw, [[(each, math.inf)] for each in times])
    return Plan(layout, min(times) - (closing == "pre_insertion"), max(times) + 7)


def prestrike(network: Network, draw: Choices) -> Plan:
    """One pole's gap breaks down at several voltage peaks before its contacts touch."""
    phase, count = _phase(draw), draw.among("strikes", {2: 2, 3: 2, 4: 1, 5: 1})
    start = _instant(phase, draw.uniform("degrees", 65, 95))
    *strikes, (last, _) = _strikes(draw, start, count + 1, (1, 1), (0.01, 0.04))
    gates = _only(phase, [*strikes, (last, math.inf)], [(start - 0.05, math.inf)])
    return Plan(_switched_bank(network, draw, gates), start, last + 7)


def capacitor_off(network: Network, draw: Choices) -> Plan:
    start = _any_instant(draw) + 3
    return Plan(_switched_bank(network, draw, [[(-1.0, start)]] * 3), start, start + 6)


def restrike(network: Network, draw: Choices) -> Plan:
    """The first pole to clear strikes again near the opposite peak."""
    phase = _phase(draw)
    cleared = _instant(phase, 90) + 3
    again = cleared + draw.uniform("degrees", 115, 185) / 360
    strikes = _strikes(draw, again, draw.among("strikes", {1: 3, 2: 1}), (1, 1), (0.01, 0.2))
    closed = [(-1.0, cleared - 0.08)]
    # With a floating star, the strike's current returns through poles that are late to open.
    earthed = network.earthed and draw.chance("earthed_star", 0.7)
    others = closed if earthed else [(-1.0, strikes[-1][1])]
    layout = _switched_bank(network, draw, _only(phase, closed + list(strikes), others))
    return Plan(layout, cleared, cleared + 8)


def tap_change(network: Network, draw: Choices) -> Plan:
    """One tap, at once or by way of the transition resistors' half step."""
    taps = {0.625: 6, 1.0: 1, 1.25: 2, 1.43: 1, 1.5: 1, 1.67: 1}
    step = draw.among("tap_percent", taps) / 100 * draw.among("sign", {1: 1, -1: 1})
    start, bridge = _any_instant(draw), draw.among("bridge", {0: 3, 1: 1, 2.5: 1})
    now = f"(time*{network.frequency})"
    ratio = f"(1+{step / 2}*(u({now}-{start:.4f})+u({now}-{start + bridge:.4f})))"
    ratios = [ratio] * 3
    if network.earthed and draw.chance("single_phase", 0.25):
        ratios = [ratio if each == _phase(draw) else "1" for each in range(3)]
    draw["upstream"] = True
    return Plan(_lay_out(network, draw, ratios=ratios), start, start + 7)


def tap_changer_open(network: Network, draw: Choices) -> Plan:
    """A contact of the feeder's regulator, or of the transformer, opens for a moment."""
    phase = _phase(draw)
    start = _instant(phase, draw.among("half", {0: 1, 180: 1}))
    gate = [(-1.0, start - 0.15), (start + 0.1 + draw.spread("cycles", 0.3, 6), math.inf)]
    # Open at the supply, a phase keeps its current if a bank or a floating star feeds it back.
    plain = network.earthed and not network.choices.chance("bus_bank", 0.25)
    where = "supply" if plain and draw.chance("at_supply", 0.4) else "breaker"
    layout = _lay_out(network, draw, **{where: _only(phase, gate)})
    return Plan(layout, start, gate[1][0] + (7 if network.earthed else 14))


def open_phase(network: Network, draw: Choices) -> Plan:
    """A jumper breaks or a fuse gives way with no fault, and the phase stays open."""
    start = _any_instant(draw)
    where = draw.among("where", {"breaker": 3, "recloser": 2, "supply": 2})
    where = "breaker" if network.transmission else where
    draw["upstream"] = where == "supply"
    poles = _only(_phase(draw), [(-1.0, start)])
    return Plan(_lay_out(network, draw, **{where: poles, "far_breaker": poles}), start, start + 14)


def breaker_operation(network: Network, draw: Choices) -> Plan:
    start = _any_instant(draw)
    operations = {"trip": 4, "energising": 4, "supply_lost": 2, "supply_back": 1, "transfer": 2}
    operation = draw.among(
        "operation", {"trip": 1, "energising": 1} if network.transmission else operations
    )
    lags, gap = draw.each_phase("scatter", 0, 0.2), draw.spread("cycles", 2, 15)
    shift = draw.uniform("shift", -0.3, 0.3)
    opening = [[(-1.0, start + lag)] for lag in lags]
    closing = [[(start + lag, math.inf)] for lag in lags]
    switching = {
        "trip": {"breaker": opening, "far_breaker": opening},
        "energising": {"breaker": closing, "far_breaker": [_NEVER] * 3},
        "supply_lost": {"supply": opening},
        "supply_back": {"supply": closing},
        "transfer": {
            "supply": [[(-1.0, start + lag), (start + lag + gap, math.inf)] for lag in lags],
            "shift": f"{shift:.3f}*u(time*{network.frequency}-{start + 1.5:.3f})",
        },
    }[operation]
    draw["upstream"] = "supply" in switching
    end = start + (gap + 7 if operation == "transfer" else 14 if network.transmission else 8)
    return Plan(_lay_out(network, draw, **switching), start, end)


def load_switching(network: Network, draw: Choices) -> Plan:
    start, layout = _any_instant(draw), _lay_out(network, draw)
    gate = [(start, math.inf)] if draw.chance("on", 0.5) else [(-1.0, start)]
    gates = [gate] * 3
    if draw.chance("single_phase", 0.3):
        gates = _only(_phase(draw), gate, _NEVER)
        if not network.earthed:
            gates[_phase(draw) - 1] = gate
    amperes = network.load_a * draw.spread("load_share", 0.12, 1.0)
    station = layout.switch(layout.place, gates)
    layout.load(station, [amperes] * 3, min(draw.uniform("power_factor", 0.7, 1.05), 1.0))
    return Plan(layout, start, start + 6)


def _alone(draw: Choices, start: float, share: float) -> dict[str, list[Gate]]:
    """Now and then the meter's breaker is the switch, so that no current flows before."""
    return {"breaker": [[(start, math.inf)]] * 3} if draw.chance("alone", share) else {}


def motor_start(network: Network, draw: Choices) -> Plan:
    """The rotor's resistance over its slip, behind the leakage reactance."""
    start, cycles = _any_instant(draw), draw.spread("cycles", 10, 160)
    layout = _lay_out(network, draw, **(alone := _alone(draw, start, 0.15)))
    circuit, star = layout.circuit, layout.circuit.node()
    amperes = network.load_a * draw.spread("start_share", *((5, 12) if alone else (0.5, 5)))
    ohms = max(network.volts / amperes, 5 * abs(network.source_ohms))
    if draw.get("large"):  # As at a works, where one start takes the bus down by up to a third.
        ohms = abs(network.source_ohms) * draw.spread("over_source", 1.8, 12)
    angle = math.acos(draw.uniform("power_factor", 0.15, 0.4))
    progress = f"(uramp({circuit.cycles}-{start:.4f})/{cycles:.3f})"
    full_speed = math.cos(angle) / 2 / draw.uniform("start_ratio", 4.5, 7)
    slip = f"({full_speed:.5f}+ln(1+exp(14*(1-min({progress},3))))/14)"
    for node in layout.switch(layout.place, [[(start, math.inf)]] * 3).phases:
        inner = circuit.node()
        circuit.impedance(node, inner, ohms * complex(math.cos(angle) / 2, math.sin(angle)))
        circuit.add(
            "b", inner, star, f"i=v({inner},{star})*{slip}/{ohms * math.cos(angle) / 2:.5g}"
        )
    draw["unsettled"] = cycles > 45  # The start outlasts the record.
    return Plan(
        layout, start, start + (draw.uniform("kept", 20, 45) if cycles > 45 else 1.5 * cycles + 4)
    )


def transformer_energizing(network: Network, draw: Choices) -> Plan:
    """Three cores with remanent flux, each with a knee and an air-core reactance beyond it."""
    start = _any_instant(draw)
    layout = _lay_out(network, draw, **(alone := _alone(draw, start, 0.2)))
    circuit = layout.circuit
    rated_a = network.load_a * draw.spread("rated_share", *((1, 4) if alone else (0.04, 1.2)))
    gates = [[(start + lag, math.inf)] for lag in draw.each_phase("scatter", 0, 0.1)]
    station: Station = layout.switch(layout.place, gates)
    in_star = network.earthed and draw.chance("in_star", 0.6)
    volts = network.volts * (1 if in_star else math.sqrt(3))
    air_ohms = (
        draw.uniform("air_core_pu", 0.15, 0.35) * volts / rated_a * (1 if in_star else math.sqrt(3))
    )
    knee, peak = draw.uniform("knee_pu", 1.12, 1.25), math.sqrt(2) * volts
    remanence = draw.uniform("remanence", 0.2, 0.7)
    for phase, node in enumerate(station.phases):
        other = station.earth if in_star else station.phases[phase - 1]
        inner, flux = circuit.node(), circuit.node()
        circuit.add("r", node, inner, air_ohms / draw.spread("x_over_r", 6, 50))
        circuit.add("r", inner, other, 1000 * air_ohms)
        circuit.add("g", 0, flux, inner, other, circuit.speed / peak)
        circuit.add("c", flux, 0, 1)
        # The remanence leans the way that the closing drives the flux, so that there is an inrush.
        lean = math.cos(2 * math.pi * (start - phase / 3) - (not in_star) * math.pi / 6)
        total = f"(v({flux})+{remanence * lean:.3f})"
        excess = f"(uramp({total}-{knee:.3f})-uramp(-{total}-{knee:.3f}))"
        circuit.add("b", inner, other, f"i={excess}*{peak / air_ohms:.5g}")
    return Plan(layout, start, start + 26)


#: Each cause's event.
EVENTS: dict[str, Callable[[Network, Choices], Plan]] = {
    event.__name__: event
    for event in (
        fault,
        incipient_fault,
        arcing,
        capacitor_on,
        capacitor_off,
        prestrike,
        restrike,
        tap_change,
        tap_changer_open,
        open_phase,
        breaker_operation,
        load_switching,
        motor_start,
        transformer_energizing,
    )
}
