"""A netlist for ngspice, and its solution. Time is counted in cycles of the mains."""

import hashlib
import math
import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from itertools import count
from pathlib import Path

import numpy as np

#: Points of a solution in each cycle.
POINTS = 384

#: Solutions are kept here, under a hash of their netlist.
CACHE = Path(os.environ.get("PQSPARK_FEEDERS", Path.home() / ".cache" / "pqspark-feeders"))

#: The cycles in which a switch is driven closed, as (from, until).
Gate = Sequence[tuple[float, float]]
ALWAYS: Gate = [(-1.0, math.inf)]

_SKIN = 120  # Each inductance has this many times its reactance in parallel, to damp ringing.
_LARGEST_A = 1e6
_EDGE_CYCLES = 0.002


class Unsolved(Exception):
    """ngspice did not converge."""


class Circuit:
    def __init__(self, frequency: float) -> None:
        self.frequency, self.speed = frequency, 2 * math.pi * frequency
        self._lines: list[str] = []
        self._numbers = count(1)

    @property
    def cycles(self) -> str:
        """The time in cycles, for expressions."""
        return f"(time*{self.frequency})"

    def node(self) -> str:
        return f"n{next(self._numbers)}"

    def add(self, letter: str, *fields: object) -> str:
        name = f"{letter}{next(self._numbers)}"
        words = (f"{each:.6g}" if isinstance(each, float) else str(each) for each in fields)
        self._lines.append(" ".join([name, *words]))
        return name

    def impedance(self, one: str, other: str, ohms: complex) -> None:
        resistance = max(ohms.real - ohms.imag / _SKIN, 1e-4)
        if ohms.imag <= 0:
            self.add("r", one, other, resistance)
            return
        middle = self.node()
        self.add("r", one, middle, resistance)
        self.add("l", middle, other, ohms.imag / self.speed)
        self.add("r", middle, other, _SKIN * ohms.imag)

    def capacitor(self, one: str, other: str, reactance: float) -> None:
        self.add("c", one, other, 1 / (self.speed * reactance))

    def ammeter(self, one: str) -> tuple[str, str]:
        """The node beyond an ammeter, and the name of its current."""
        beyond = self.node()
        return beyond, f"i({self.add('v', one, beyond, 0)})"

    def pole(self, one: str, gate: Gate) -> str:
        """The node beyond a switch that, once released, conducts until its current's zero."""
        if gate == ALWAYS:
            return one
        inner, beyond, sensed, high, low = (self.node() for _ in range(5))
        self.add("h", sensed, 0, self.add("v", one, inner, 0), 1 / _LARGEST_A)
        corners = [(0.0, 3.0 * (gate[0][0] < 0))]
        for closing, release in gate:
            corners += [(closing, 0.0), (closing + _EDGE_CYCLES, 3.0)] * (closing >= 0)
            corners += [(release, 3.0), (release + _EDGE_CYCLES, 0.0)] * (release < math.inf)
        wave = " ".join(f"{at / self.frequency:.8f} {level}" for at, level in corners)
        self.add("v", high, 0, f"pwl({wave})")
        self.add("e", low, 0, high, 0, -1)
        # Two switches with hysteresis: each holds on while the current flows its way.
        self.add("s", inner, beyond, sensed, low, "latch")
        self.add("s", inner, beyond, high, sensed, "latch")
        return beyond

    def arc(self, one: str, other: str, volts: float, ohms: float) -> None:
        """A flat-topped arc voltage in series with a resistance."""
        across = f"v({one},{other})"
        beyond = f"(uramp({across}-{volts:.6g})-uramp(-{across}-{volts:.6g}))"
        self.add("b", one, other, f"i={beyond}/{ohms:.6g}+{across}/2e4")

    def solve(self, cycles: float, probes: Sequence[str]) -> np.ndarray:
        """A row for each probe, such as `v(n1)`, at `POINTS` a cycle from time zero."""
        step, points = 1 / (POINTS * self.frequency), math.ceil(cycles) * POINTS
        netlist = "\n".join(
            [
                "feeder",
                *self._lines,
                ".model latch sw(vt=0.75 vh=0.75 ron=2m roff=1e8)",
                ".options method=gear reltol=3e-3 abstol=1e-2 vntol=1 trtol=200 chgtol=1e-3",
                ".options itl4=40 rshunt=1e8 noacct",
                f".save {' '.join(dict.fromkeys(probes))}",
                f".tran {step:.6g} {points * step:.8g} 0 {step:.6g} uic",
                ".end\n",
            ]
        )
        kept = CACHE / f"{hashlib.sha256(netlist.encode()).hexdigest()[:24]}.npy"
        if not kept.exists():
            solved = _run(netlist)
            times = np.arange(points) * step
            complete = solved and solved["time"][-1] >= times[-1]
            rows = [np.interp(times, solved["time"], solved[each]) for each in probes if complete]
            CACHE.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=CACHE, delete=False) as stream:
                np.save(stream, np.array(rows, np.float32))
            Path(stream.name).replace(kept)
        solution = np.load(kept)
        if not solution.size:
            raise Unsolved(netlist)
        return solution


def _run(netlist: str) -> dict[str, np.ndarray]:
    if not shutil.which("ngspice"):
        raise SystemExit("These feeders need ngspice. On Debian: apt-get install ngspice")
    with tempfile.TemporaryDirectory() as folder:
        source, raw = Path(folder, "feeder.cir"), Path(folder, "feeder.raw")
        source.write_text(netlist)
        Path(folder, ".spiceinit").write_text("set num_threads=1\n")
        command = ["ngspice", "-b", "-r", raw.name, source.name]
        subprocess.run(command, cwd=folder, capture_output=True, check=False, timeout=600)
        head, _, body = raw.read_bytes().partition(b"Binary:\n") if raw.exists() else (b"",) * 3
    names = [line.split()[1] for line in head.decode().splitlines() if line.startswith("\t")]
    if not body:
        return {}
    return dict(zip(names, np.frombuffer(body, "<f8").reshape(-1, len(names)).T, strict=True))
