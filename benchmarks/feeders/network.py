"""A random substation with two feeders, or with a transmission line that is fed from both ends.

    source ─ bus ┬ meter "own" ─ breaker ─ section ─ section ─ place ─ section ─ (meter "remote")
                 └ meter "neighbour" ─ section

Each section has the positive-sequence impedance in its phases, and a third of the zero
sequence's excess in an earth return.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from benchmarks.feeders.choices import Choices
from benchmarks.feeders.circuit import ALWAYS, Circuit, Gate

#: The source rises over the first cycles; nothing happens before this one.
SETTLED = 9

_RAMP_CYCLES = 3


class Network:
    """The lasting properties of a network, all drawn from its `choices`."""

    def __init__(self, seed: int, transmission: bool = False, **fixed: object) -> None:
        self.choices = draw = Choices(seed, **fixed)
        self.transmission = transmission
        self.frequency = float(draw.among("frequency", {50: 1, 60: 1}))
        scale = self.frequency / 50
        if transmission:
            self.earthing, self.cable = "solid", False
            kilovolts = draw.among("kv", {69: 1, 110: 2, 230: 3, 500: 1})
            self.km, self.load_a = draw.spread("km", 10, 200), draw.spread("load_a", 40, 800)
            fault_a = draw.spread("short_circuit_a", 3000, 35000)
            self.z1 = complex(
                draw.uniform("r1", 0.02, 0.12), draw.uniform("x1", 0.28, 0.42) * scale
            )
        else:
            earthings = {"solid": 5, "resistance": 2, "coil": 1.5, "isolated": 1.5}
            self.earthing, self.cable = draw.among("earthing", earthings), draw.chance("cable", 0.5)
            kilovolts = draw.among("kv", dict.fromkeys((6.6, 10, 11, 12.47, 13.8, 20, 25, 33), 1))
            self.km = draw.spread("km", 2, 10 if self.cable else 16)
            self.load_a = draw.spread("load_a", 30, 300)
            fault_a = draw.spread("short_circuit_a", 3500, 18000)
            low, high = (0.09, 0.14) if self.cable else (0.28, 0.38)
            self.z1 = complex(draw.uniform("r1", 0.1, 0.35), draw.uniform("x1", low, high) * scale)
        self.z0 = complex(
            self.z1.real * draw.uniform("r0", 2, 3.5), self.z1.imag * draw.uniform("x0", 2.4, 3.5)
        )
        self.volts = 1000 * kilovolts / math.sqrt(3)
        angle = math.atan(draw.spread("x_over_r", 5, 20))
        self.source_ohms = cmath.rect(self.volts / fault_a, angle)
        self.farads_per_km = 0.3e-6 if self.cable else 0.009e-6
        self.line_side_vt = draw.chance("line_side_vt", 0.75 if transmission else 0.25)

    @property
    def earthed(self) -> bool:
        """Whether loads and banks may be connected from phase to earth."""
        return self.earthing == "solid"


class Station(NamedTuple):
    """The three phases' nodes at one place, and the earth there."""

    phases: Sequence[str]
    earth: str


@dataclass
class Switching:
    """When the network's own switches are closed, pole by pole."""

    supply: Sequence[Gate] = (ALWAYS,) * 3
    breaker: Sequence[Gate] = (ALWAYS,) * 3
    recloser: Sequence[Gate] = (ALWAYS,) * 3  # Between the first two sections.
    far_breaker: Sequence[Gate] = (ALWAYS,) * 3
    ratios: Sequence[str] = ("1",) * 3  # Expressions that multiply the source's voltages.
    shift: str = "0"  # And one that is added to their angle.


@dataclass
class Layout:
    """A network as a circuit, to which an event adds its own parts."""

    network: Network
    circuit: Circuit
    bus: Station
    place: Station
    meters: dict[str, list[str]] = field(default_factory=dict)  # Probes of va vb vc ia ib ic.

    def star(self, station: Station, earthed: bool = True) -> str:
        """A star point: the earth if the network allows it, or else a floating node."""
        return station.earth if earthed and self.network.earthed else self.circuit.node()

    def load(self, station: Station, amperes: Sequence[float], power_factor: float) -> None:
        star = self.star(station)
        for node, each in zip(station.phases, amperes, strict=True):
            ohms = cmath.rect(self.network.volts / each, math.acos(power_factor))
            self.circuit.impedance(node, star, ohms)

    def bank(self, nodes: Sequence[str], star: str, amperes: Sequence[float]) -> None:
        for node, each in zip(nodes, amperes, strict=True):
            reactance, inner = self.network.volts / each, self.circuit.node()
            reactor = self.network.choices.spread("bank_reactor", 2e-4, 2e-3)
            self.circuit.impedance(node, inner, reactance * complex(0.002, reactor))
            self.circuit.capacitor(inner, star, reactance)

    def section(self, start: Station, km: float) -> Station:
        network, circuit = self.network, self.circuit
        end = Station([circuit.node() for _ in range(3)], circuit.node())
        for one, other in zip(start.phases, end.phases, strict=True):
            circuit.impedance(one, other, network.z1 * km)
        circuit.impedance(start.earth, end.earth, (network.z0 - network.z1) / 3 * km)
        return end

    def charging(self, station: Station, km: float) -> None:
        reactance = 1 / (self.circuit.speed * self.network.farads_per_km * km)
        for node in station.phases:
            self.circuit.capacitor(node, station.earth, reactance)

    def switch(self, station: Station, gates: Sequence[Gate]) -> Station:
        poles = map(self.circuit.pole, station.phases, gates)
        return Station(list(poles), station.earth)

    def meter(self, name: str, bus: Station, gates: Sequence[Gate]) -> Station:
        """The station beyond a meter and its breaker."""
        nodes, currents = zip(*map(self.circuit.ammeter, bus.phases), strict=True)
        line = self.switch(Station(nodes, bus.earth), gates)
        seen = line if self.network.line_side_vt else bus
        self.meters[name] = [*(f"v({node})" for node in seen.phases), *currents]
        if bus.earth != "0":
            self.meters[name].append(f"v({bus.earth})")
        return line


def lay_out(network: Network, share: float, switching: Switching) -> Layout:
    """The circuit, with `place` at a share of the line's length from the meter."""
    circuit, draw = Circuit(network.frequency), network.choices
    neutral = _neutral(circuit, network)
    supply = _source(circuit, network, neutral, network.source_ohms, switching)
    bus = Station(list(map(circuit.pole, supply, switching.supply)), "0")
    layout = Layout(network, circuit, bus, bus)
    _rest_of_network(layout)

    lengths = [network.km * each for each in (share / 2, share / 2, 1 - share)]
    head = layout.meter("own", bus, switching.breaker)
    middle = layout.section(head, lengths[0])
    layout.place = layout.section(layout.switch(middle, switching.recloser), lengths[1])
    end = layout.section(layout.place, lengths[2])
    for station, km in zip(
        (head, middle, layout.place, end),
        (lengths[0] / 2, lengths[0], sum(lengths[1:]) / 2, lengths[2] / 2),
        strict=True,
    ):
        layout.charging(station, km)
    factor, shares = draw.uniform("power_factor", 0.82, 0.99), draw.each_phase("loads", 0.88, 1.12)
    amperes = [network.load_a * each for each in shares]
    if network.transmission:
        _far_end(layout, end, switching)
    else:
        near = draw.uniform("near_load", 0.15, 0.5)
        layout.load(middle, [near * each for each in amperes], factor)
        layout.load(end, [(1 - near) * each for each in amperes], factor)
        _rectifiers(layout, end)
        if draw.chance("feeder_bank", 0.25):
            size = network.load_a * draw.uniform("feeder_bank_share", 0.1, 0.4)
            layout.bank(end.phases, layout.star(end), [size] * 3)

    other = layout.section(layout.meter("neighbour", bus, (ALWAYS,) * 3), network.km / 2)
    layout.charging(other, network.km)
    layout.load(other, amperes, factor)
    _rectifiers(layout, other)
    return layout


def _source(
    circuit: Circuit, network: Network, star: str, ohms: complex, switching: Switching
) -> list[str]:
    draw = network.choices
    rise = f"min({circuit.cycles}/{_RAMP_CYCLES},1)"
    peak = math.sqrt(2) * network.volts * draw.uniform("level", 1.0, 1.05)
    harmonics = {order: draw.spread(f"harmonic_{order}", 0.001, 0.02) for order in (5, 7)}
    nodes = []
    for phase, size in enumerate(draw.each_phase("sizes", 0.997, 1.003)):
        angle = f"({circuit.speed:.8f}*time-{phase * 2 * math.pi / 3:.6f}+{switching.shift})"
        wave = "+".join(f"{share:.4f}*sin({order}*{angle})" for order, share in harmonics.items())
        inner, outer = circuit.node(), circuit.node()
        level = f"{peak * size:.2f}*{rise}*{switching.ratios[phase]}"
        circuit.add("b", inner, star, f"v={level}*(sin({angle})+{wave})")
        circuit.impedance(inner, outer, ohms)
        nodes.append(outer)
    return nodes


def _charging_a(network: Network) -> float:
    """The capacitive earth-fault current of the feeders that are not drawn."""
    return network.choices.spread("charging_a", 8, 120)


def _neutral(circuit: Circuit, network: Network) -> str:
    draw, neutral = network.choices, circuit.node()
    if network.earthing == "solid":
        circuit.impedance(neutral, "0", network.source_ohms * draw.spread("neutral", 0.01, 0.5))
    elif network.earthing == "resistance":
        circuit.add("r", neutral, "0", network.volts / draw.spread("earth_fault_a", 150, 1500))
    elif network.earthing == "coil":
        drawn = 6 * circuit.speed * network.farads_per_km * network.km * network.volts
        reactance = network.volts / (_charging_a(network) + drawn)
        circuit.impedance(neutral, "0", reactance * draw.uniform("tuning", 0.8, 1.02) * (0.02 + 1j))
        circuit.add("r", neutral, "0", reactance / draw.spread("damping", 0.01, 0.1))
    else:
        leak = draw.spread("damping", 0.02, 0.15)
        circuit.add("r", neutral, "0", network.volts / _charging_a(network) / leak)
    return neutral


def _rest_of_network(layout: Layout) -> None:
    network, draw = layout.network, layout.network.choices
    for node in layout.bus.phases:
        layout.circuit.capacitor(node, "0", 3 * network.volts / _charging_a(network))
    star = layout.star(layout.bus)
    for node in layout.bus.phases:  # The resistive part of other loads, which damps ringing.
        layout.circuit.add("r", node, star, network.volts / draw.spread("other_a", 60, 500))
    if draw.chance("bus_bank", 0.25):
        size = abs(network.volts / network.source_ohms) * draw.uniform("bus_bank_pu", 0.004, 0.014)
        layout.bank(layout.bus.phases, layout.star(layout.bus), [size] * 3)


def _rectifiers(layout: Layout, station: Station) -> None:
    """A load that draws its current near the peaks of the line voltages."""
    network, draw = layout.network, layout.network.choices
    if draw.chance("distorted", 0.5):
        peak, share = math.sqrt(6) * network.volts, draw.spread("distortion", 0.03, 0.3)
        for phase in range(3):
            one, other = station.phases[phase], station.phases[phase - 1]
            layout.circuit.arc(one, other, 0.8 * peak, 0.2 * peak / (share * network.load_a))


def _far_end(layout: Layout, end: Station, switching: Switching) -> None:
    """A second source, whose angle sets the flow; and reactors that ring with the dead line."""
    network, circuit, draw = layout.network, layout.circuit, layout.network.choices
    ohms = network.source_ohms * draw.spread("far_source", 0.5, 6)
    path = abs(ohms + network.source_ohms + network.z1 * network.km)
    angle = min(network.load_a * path / network.volts, 0.5) * draw.among("flow", {1: 1, -1: 1})
    source = _source(circuit, network, end.earth, ohms, Switching(shift=f"({angle:.5f})"))
    for node in source:
        circuit.add("r", node, end.earth, network.volts / 200)
    line = layout.meter("remote", Station(source, end.earth), switching.far_breaker)
    charging = 1 / (circuit.speed * network.farads_per_km * network.km)
    for one, other in zip(line.phases, end.phases, strict=True):
        circuit.add("r", one, other, 1e-3)
        if draw.chance("reactors", 0.4):
            reactance = charging / draw.uniform("compensation", 0.5, 0.9)
            circuit.impedance(other, end.earth, reactance * (0.04 + 1j))
        else:  # Voltage transformers drain the trapped charge.
            circuit.add("r", other, end.earth, charging * draw.spread("drain", 3, 60))
