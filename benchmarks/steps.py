"""The figures of docs/methods/steps.md: `python -m benchmarks.steps [part ...]`.

The parts are speed, measured, floods, small, papers and hours. The last two take minutes.
"""

import statistics
from dataclasses import replace

import numpy as np

from benchmarks.harness import (
    DATA,
    fresh_signals,
    race,
    ratio,
    run_parts,
    standard_meter,
    stretch_of,
)
from pqspark.detectors.steps import ModifiedMedian, PiecewiseAverage, RmsGradient, Rvc
from pqspark.signal.signals import Signals
from pqspark.simulate import step_scenarios as scenarios
from pqspark.simulate.flicker import Flicker
from pqspark.simulate.meter import SimulatedMeter
from pqspark.simulate.voltage import Ramp, Step
from tests.support.mains import mains, signals_of_mains, with_steps
from tests.support.running import signals
from tests.support.steps import AS_PUBLISHED, DEFAULTS, LONG_AVERAGING, event_times_s, near

DRAWS = 100
LOW_RATE = 480.0  # The detectors see only the rms, whose noise is set to the paper's.
PHASES = ("va", "vb", "vc")

METHODS = {
    "defaults together": DEFAULTS,
    "modified_median": [ModifiedMedian()],
    "piecewise_average": [PiecewiseAverage()],
    "rms_gradient, three-stage median": [RmsGradient()],
    "rms_gradient, median": [RmsGradient(filter="median")],
    "rms_gradient, moving average": [RmsGradient(filter="moving_average")],
    "rvc at 0.0036 pu": [Rvc(threshold_pu=0.0036)],
}
PUBLISHED = {
    "modified_median as published": [ModifiedMedian(**AS_PUBLISHED)],
    "piecewise_average as published": [PiecewiseAverage(threshold_pu=0, **AS_PUBLISHED)],
}


def speed() -> None:
    """All four detectors, given the half-cycle rms that the other methods need as well."""
    steps = [Step(20.3 + 30 * number, 0.005 * (-1) ** number) for number in range(4)]
    meters = {
        "quiet, 55 dB": standard_meter(),
        "noisy, 30 dB": standard_meter(snr_db=30),
        "flickering": standard_meter(disturbances=[Flicker(0.0072, 110)]),
        "a step every 30 s": standard_meter(disturbances=steps),
    }
    ready = {name: fresh_signals(stretch_of(meter), meter) for name, meter in meters.items()}
    times = race({name: _detection(each) for name, each in ready.items()}, rounds=15)
    for name, each in ready.items():
        nanoseconds = statistics.median(times[name]) * 1e9
        print(
            f"{name}: {nanoseconds / len(each.stretch) / len(each.channels):.2f} ns a sample, "
            f"{nanoseconds / len(each.grid) / len(each.voltages):.0f} ns an rms value, "
            f"{ratio(times[name], times['quiet, 55 dB'])} times the quiet meter"
        )


def _detection(prepared: Signals):
    for channel in prepared.voltages:
        prepared.rms(channel)

    def work() -> None:
        fresh = replace(prepared, _shared=dict(prepared._shared))
        vars(fresh)["grid"] = prepared.grid
        event_times_s(fresh)

    return work


def measured() -> None:
    methods = METHODS | PUBLISHED
    for noisy, size_pu, seeds in ((False, 0.0036, 3), (True, 0.01, 10)):
        hits = {name: [] for name in methods}
        rates = {name: [] for name in methods}
        for recording in mains(DATA, noisy):
            untouched = signals_of_mains(recording)
            minutes = len(recording) / recording.sample_rate / 60
            for name, detectors in methods.items():
                rates[name].append(len(event_times_s(untouched, detectors)) * 10 / minutes)
            for seed in range(seeds):
                stepped, times_s = with_steps(recording, size_pu, seed)
                shared = signals_of_mains(stepped)
                for name, detectors in methods.items():
                    hits[name] += [*near(times_s, event_times_s(shared, detectors))]
        for name in methods:
            print(
                f"{'noisy' if noisy else 'quiet'}, {name}: {np.mean(hits[name]):.1%} of "
                f"{len(hits[name])} steps of {size_pu:.2%}; untouched, {min(rates[name]):.0f} to "
                f"{max(rates[name]):.0f} events in ten minutes"
            )


def floods() -> None:
    """Events in ten minutes that hold no step."""
    ramps = [Ramp(5 + 12 * number, 1 + number % 5, 0.01 * (-1) ** number) for number in range(49)]
    cases = {f"noise at {snr_db} dB": {"snr_db": snr_db} for snr_db in (30, 40, 50, 60)}
    cases["ramps of 1 % over 1 to 5 s"] = {"disturbances": ramps}
    flickers = [Flicker(0.0104, 39), Flicker(0.00844, 110), Flicker(0.00548, 1620)]
    for flicker in [*flickers, Flicker(0.02, 1056, rectangular=False)]:
        cases[f"flicker, {flicker.changes_per_minute} changes a minute"] = {
            "disturbances": [flicker]
        }
    for name, fields in cases.items():
        meter = SimulatedMeter(duration_s=600, sample_rate=960, channels=PHASES, **fields)
        print(f"{name}: {len(event_times_s(signals(meter)))}")


def small() -> None:
    """The steps that the first paper misses, at its noise, on a drifting voltage."""
    hits = {"defaults": [], "longer averaging": []}
    for seed in range(10):
        times_s = 15 * np.arange(1, 41) + np.random.default_rng(seed).uniform(-3, 3, 40)
        steps = [Step(at, scenarios.SMALL_STEP_PU * (-1) ** row) for row, at in enumerate(times_s)]
        shared = signals(
            scenarios.feeder_head(steps, seed=seed, sample_rate=LOW_RATE, duration_s=615)
        )
        hits["defaults"] += [*near(times_s, event_times_s(shared))]
        hits["longer averaging"] += [*near(times_s, event_times_s(shared, [LONG_AVERAGING]))]
    for name, each in hits.items():
        print(f"{name}: {np.mean(each):.1%} of {len(each)} steps of 0.001 pu")


def papers() -> None:
    """Steps found within 50 ms, and other events. The 0.001 pu step counts as neither."""
    for scenario, rate in (
        (scenarios.steady_then_step, 7680.0),
        (scenarios.ramp_then_step, 7680.0),
        (scenarios.eight_capacitor_steps, LOW_RATE),
        (scenarios.nine_capacitor_steps, LOW_RATE),
    ):
        methods = METHODS | PUBLISHED
        counts = {name: np.zeros(2, int) for name in methods}
        for meter, shared in _draws(scenario, DRAWS, sample_rate=rate):
            steps = [each for each in meter.disturbances if isinstance(each, Step)]
            wanted = [each.start_s for each in steps if abs(each.step_pu) > scenarios.SMALL_STEP_PU]
            for name, detectors in methods.items():
                times_s = event_times_s(shared, detectors)
                false = ~near(times_s, [each.start_s for each in steps])
                counts[name] += near(wanted, times_s).sum(), false.sum()
        for name, (hits, false) in counts.items():
            print(f"{scenario.__name__}, {name}: {hits} of {DRAWS * len(wanted)}, {false} false")


def _draws(scenario, count: int, **fields):
    """Fresh noise in each draw. The drift, which is slower to simulate, is fresh in each fifth."""
    for seed in range(count // 5):
        meter, random = scenario(seed=seed, **fields), np.random.default_rng(seed)
        clean = stretch_of(replace(meter, snr_db=400, adc_bits=None))
        noise_v = meter.nominal_voltage / 10 ** (meter.snr_db / 20)
        for _ in range(5):
            channels = {
                name: samples + noise_v * random.standard_normal(len(samples), np.float32)
                for name, samples in clean.channels.items()
            }
            yield meter, fresh_signals(replace(clean, channels=channels), meter)


def hours() -> None:
    """False step events in 100 hours of three drifting phases, at the first paper's noise."""
    counts, fields = np.zeros(2, int), {"sample_rate": LOW_RATE, "channels": PHASES}
    for _, shared in _draws(scenarios.feeder_head, 300, duration_s=1200, **fields):
        counts += len(event_times_s(shared)), len(event_times_s(shared, [LONG_AVERAGING]))
    print(f"100 meter-hours: {counts[0]} by default, {counts[1]} with longer averaging")


if __name__ == "__main__":
    run_parts(speed, measured, floods, small, papers, hours)
