"""Healthy appliances at a low-voltage socket, whose first cycles can look alarming."""

import math

from benchmarks.feeders.choices import Choices
from benchmarks.feeders.circuit import ALWAYS, Circuit
from benchmarks.feeders.events import Plan
from benchmarks.feeders.network import SETTLED, Layout, Network, Station


def appliance(draw: Choices) -> Plan:
    """A rectifier, a lamp, a small motor or a heater, behind a switch that may bounce."""
    amperes = draw.spread("amperes", 0.1, 8)
    network = Network(draw.seed, kv=draw.among("kv", {0.4: 3, 0.208: 1}), load_a=amperes)
    circuit, volts = Circuit(network.frequency), network.volts
    source, socket = circuit.node(), circuit.node()
    angle = f"{circuit.speed:.8f}*time"
    wave = f"sin({angle})-{draw.uniform('flat_top', 0, 0.03):.4f}*sin(5*{angle})"
    circuit.add("b", source, 0, f"v={math.sqrt(2) * volts:.2f}*min({circuit.cycles}/3,1)*({wave})")
    circuit.impedance(source, socket, draw.spread("supply_ohm", 0.1, 1.2) * (0.9 + 0.4j))
    circuit.add("r", socket, 0, 100.0)
    plug, current = circuit.ammeter(socket)
    if draw.chance("standing_load", 0.4):
        circuit.impedance(plug, "0", volts / amperes * draw.spread("standing", 0.3, 5) * (1 + 0.3j))

    start = SETTLED + 1 + draw.uniform("instant", 0, 1)
    gate = [(start, math.inf)] if draw.chance("on", 0.75) else [(-1.0, start)]
    kind = draw.among("appliance", {"rectifier": 5, "lamp": 2, "motor": 2, "heater": 1})
    if kind == "rectifier" and draw["on"] and draw.chance("waking", 0.25):
        gate, draw["busy"] = ALWAYS, True
    elif draw["on"] and draw.chance("bouncing", 0.3):
        gate = [(start, start + 0.02), (start + draw.uniform("bounce", 0.2, 1.5), math.inf)]
    inner, ohms = circuit.pole(plug, gate), volts / amperes
    circuit.add("r", inner, 0, 300 * ohms)
    elapsed = f"uramp({circuit.cycles}-{start if draw['on'] else -100:.4f})"
    if kind == "rectifier":
        store, series = circuit.node(), ohms * draw.spread("series_pu", 0.003, 0.08)
        flow = f"uramp(abs(v({inner}))-v({store}))/{series:.5g}"
        circuit.add("b", inner, 0, f"i=sgn(v({inner}))*{flow}")
        circuit.add("b", 0, store, f"i={flow}")
        circuit.capacitor(store, "0", ohms * draw.spread("store_pu", 0.03, 0.4))
        demand = "1"
        if draw.chance("busy", 0.4):  # Such as a computer, whose demand comes in fits.
            speeds = draw.random("fits").uniform(0.3, 3, 3)
            fits = "+".join(f"sin({each:.3f}*{elapsed})" for each in speeds)
            demand, draw["unsettled"] = f"(0.15+uramp({fits}))", True
        circuit.add("b", store, 0, f"i=v({store})*{demand}/{3 * ohms:.5g}")
    elif kind == "lamp":
        cooled = f"exp(-{elapsed}/{draw.spread('warming', 0.4, 4):.3f})"
        circuit.add(
            "b", inner, 0, f"i=v({inner})/{ohms:.5g}*(1+{draw.uniform('cold', 3, 11)}*{cooled})"
        )
    else:
        circuit.impedance(inner, "0", ohms * (0.7 + 0.7j if kind == "motor" else 1))
    station = Station([socket] * 3, "0")
    layout = Layout(
        network, circuit, station, station, {"own": [f"v({socket})"] * 3 + [current] * 3}
    )
    return Plan(layout, start, start + 20)
