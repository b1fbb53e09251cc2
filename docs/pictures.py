"""Draws the picture that opens each method's page, from simulated samples and what is found."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pqspark
from pqspark.analysis.window import signals_of
from pqspark.report import fundamentals
from pqspark.report.style import AMBER, BLUE, GREEN, RED
from pqspark.signal.stretch import assemble
from pqspark.simulate.equipment import TRIGGER_S, Feeder
from pqspark.simulate.glitches import with_glitch
from pqspark.simulate.histories import FAILURES
from pqspark.simulate.line_faults import LineFault, Reclosing
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.voltage import Step, Variation

METER = SimulatedMeter(duration_s=3, nominal_voltage=7200.0, sample_rate=7680.0)


class Scene:
    """A simulated record, and its tables with times in milliseconds from its start."""

    def __init__(self, *disturbances, spoil=lambda recording: recording, **fields) -> None:
        meter = replace(METER, disturbances=disturbances, **fields)
        recordings = [spoil(each) for each in meter.recordings()]
        self.signals = signals_of(next(assemble(recordings)), meter.meter)
        self.ms = 1e3 * np.arange(len(self.signals.stretch)) / meter.sample_rate
        self.half_cycles_ms = (self.signals.grid.times - meter.start_time) / 1e3
        self.tables = pqspark.analyze_recordings(recordings, meters=[meter.meter])
        for table in self.tables.values():
            for name in table.select_dtypes("datetimetz"):
                table[name] = (table[name] - pd.Timestamp(meter.start, tz="UTC")).dt.total_seconds()
                table[name] *= 1e3
        self.event = next(self.tables["events"].itertuples(), None)

    def wave(self, axes, channel: str, first_ms: float, last_ms: float, samples=None) -> None:
        shown = (self.ms >= first_ms) & (self.ms <= last_ms)
        samples = self.signals.channels[channel] if samples is None else samples
        axes.plot(self.ms[shown], samples[shown], color=BLUE, lw=0.9)
        axes.set(xlabel="ms", ylabel="V" if channel[0] == "v" else "A")


def panels(count: int = 1):
    return plt.subplots(1, count, figsize=(8.4, 2.4), layout="constrained")[1]


def events() -> None:
    scene, axes = Scene(Variation(1.5, 0.2, 0.6, "a"), Variation(1.5, 0.2, 1.15, "b")), panels()
    for channel, colour in zip(("va", "vb", "vc"), (BLUE, AMBER, GREEN), strict=True):
        axes.plot(scene.half_cycles_ms, scene.signals.rms_pu(channel), color=colour)
    axes.axvspan(scene.event.start_time, scene.event.end_time, color=RED, alpha=0.1)
    title = f"{len(scene.tables['detections'])} detections, one event: a {scene.event.event_type}"
    axes.set(xlim=(1300, 1900), xlabel="ms", ylabel="Rms voltage (pu)", title=title)


def steps() -> None:
    scene, axes = Scene(Step(5, 0.0036), duration_s=10, snr_db=45), panels()
    axes.plot(scene.half_cycles_ms / 1e3, scene.signals.rms_pu("va"), color=BLUE, lw=0.6)
    axes.axvline(scene.event.start_time / 1e3, color=RED)
    axes.set(xlabel="s", ylabel="Rms voltage (pu)", title=f"A step of {scene.event.step_pu:.2%}")


def abnormality() -> None:
    feeder = Feeder(3, METER)
    scene, (left, right) = Scene(feeder.arcing(0.1)), panels(2)
    channel, start = f"i{feeder.phase}", scene.event.start_time
    scene.wave(left, channel, start - 40, start + 80)
    scene.wave(
        right, channel, start - 40, start + 80, fundamentals.cycle_change(scene.signals, channel)
    )
    left.set_title("A current with arcing")
    right.set_title("The same, less the cycle before")


def sequential() -> None:
    scene, axes = Scene(Variation(1.5, 0.2, 0.85, "a"), snr_db=25), panels()
    alarm = next(scene.tables["detections"].query("detector == 'vector_odit'").itertuples())
    scene.wave(axes, "va", 1465, 1545)
    axes.axvspan(alarm.start_time, alarm.decision_time, color=RED, alpha=0.2)
    axes.set_title(f"Called a {alarm.label} {alarm.decision_time - 1500:.0f} ms after it began")


def segmentation() -> None:
    scene, axes = Scene(Variation(1.5, 0.07, 0.7, "a"), Variation(1.57, 0.08, 0.35, "a")), panels()
    scene.wave(axes, "va", 1450, 1700)
    for each in scene.tables["transitions"].query("channel == 'va'").itertuples():
        axes.axvline(each.start_time, color=RED)
        axes.text(each.start_time + 2, 11_500, f"{each.magnitude_pu:.2f} pu", color=RED)
    axes.set(ylim=(-12_000, 14_000), title="Three transitions, and the stage that each begins")


def statistics() -> None:
    row = Scene(duration_s=20).tables["interval_stats"].query("channel == 'ia'").iloc[0]
    axes = panels()
    axes.bar(range(2, 16), 100 * row.harmonics[2:16] / row.harmonics[1], color=BLUE)
    title = f"An interval's harmonics of current: THD {row.thd_percent:.1f} %"
    axes.set(xlabel="Order", ylabel="% of the fundamental", title=title)


def recorders() -> None:
    dropped = Scene(spoil=lambda recording: with_glitch(recording, "dropped", 11_550, 30))
    for axes, scene in zip(panels(2), (dropped, Scene(LineFault(1.5, 0.1, "a"))), strict=True):
        scene.wave(axes, "va", 1465, 1545)
        axes.set_title(scene.event.cause)


def causes() -> None:
    feeder = Feeder(3, METER)
    drawn = (feeder.incipient_fault(0.3), feeder.capacitor_on(), feeder.tap_changer_open(0.5))
    for axes, scene in zip(panels(3), map(Scene, drawn), strict=True):
        scene.wave(axes, f"i{feeder.phase}", 1e3 * TRIGGER_S - 30, 1e3 * TRIGGER_S + 70)
        axes.set_title(f"{scene.event.cause}, {scene.event.cause_confidence}")


def faults() -> None:
    scene = Scene(Reclosing(LineFault(1.2, 0.08, "a"), [0.4, 0.7], "reclosed"), duration_s=4)
    sequence, fault = (scene.tables[name].iloc[0] for name in ("fault_sequences", "faults"))
    scene.wave(axes := panels(), "ia", 1000, 2800)
    axes.set_title(f"{fault.reactance_ohm:.1f} Ω away; {sequence.shots} shots, {sequence.outcome}")


def findings() -> None:
    records = list(FAILURES["cable_incipient_fault"](Feeder(0, METER), 21))
    recordings = [one for each in records for one in each.recordings()]
    found = pqspark.analyze_recordings(recordings, meters=[records[0].meter])
    finding, pulses, axes = found["findings"].iloc[0], found["events"], panels()
    days = (pulses.start_time - finding.first_seen).dt.total_seconds() / 86_400
    axes.stem(days, [each["fault_current_a"] for each in pulses.measurements], basefmt=" ")
    title = f"{finding.finding}: {finding.severity}, {finding.trend}"
    axes.set(xlabel="Day", ylabel="Each pulse's peak (A)", title=title)


def incidents() -> None:
    axes = panels()
    for level, name, colour in ((0.45, "nearest", RED), (0.7, "next", BLUE), (0.85, "far", GREEN)):
        scene = Scene(Variation(1.5 + level / 20, 0.15, level))
        axes.plot(scene.half_cycles_ms, scene.signals.rms_pu("va"), color=colour, label=name)
    axes.legend(title="meter", frameon=False)
    title = "One fault at three meters, whose clocks differ"
    axes.set(xlim=(1300, 1900), xlabel="ms", ylabel="Rms voltage (pu)", title=title)


if __name__ == "__main__":
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})
    detecting = (events, steps, abnormality, sequential, segmentation, statistics, recorders)
    for draw in (*detecting, causes, faults, findings, incidents):
        draw()
        plt.savefig(Path(__file__).parent / "images" / f"{draw.__name__}.png", dpi=90)
        plt.close()
