"""Each detector against a slow, literal transcription of its rule, at 64 samples a cycle."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
import pywt
from scipy import integrate, stats

from pqspark.detectors import abnormality as family
from pqspark.detectors.abnormality.excerpt import Excerpt
from pqspark.detectors.abnormality.kld import divergence
from pqspark.detectors.abnormality.segment_rms import rising_crossing
from pqspark.signal.residuals import delayed, residual_profile

N, START, LOAD = 64, 12 * 64 + 2, 100.0
PEAK = LOAD * math.sqrt(2)
JUDGED = range(START, START + 4 * N + 10)


def disturbed(seed):
    random = np.random.default_rng(seed)
    angles = 2 * np.pi * np.arange(JUDGED.stop) / N + random.uniform(0, 6)
    wave = PEAK * (np.sin(angles) + 0.05 * np.sin(5 * angles)) + random.normal(0, 0.5, len(angles))
    first, length = START + random.integers(5, N), random.integers(8, N)
    wave[first : first + length] += random.uniform(-200, 200) + random.normal(0, 30, length)
    return Excerpt(wave, START, float(N), LOAD, 0.7, 60.0 * N, voltage=False)


@pytest.fixture(params=range(3))
def excerpt(request):
    return disturbed(request.param)


def rms(values):
    return math.sqrt(sum(value**2 for value in values) / len(values))


def dft(values, order=1.0):
    """The rms phasor at a multiple of the fundamental."""
    turned = (value * cmath.exp(-2j * math.pi * order * k / N) for k, value in enumerate(values))
    return math.sqrt(2) * sum(turned) / len(values)


def upto(k, count):
    return range(k - count + 1, k + 1)


def assert_scores(detector, excerpt, expected, tolerance=1e-6):
    """`expected` gives the statistic from the last sample that it has seen."""
    values, ends = detector.scores(excerpt)
    assert len(values) >= 2
    assert list(values) == pytest.approx([expected(k) for k in ends], rel=tolerance, abs=1e-6)


@pytest.mark.parametrize(("kind", "width"), [("half_cycle", N // 2), ("full_cycle", N)])
def test_abnormal_fundamental(excerpt, kind, width):
    i = excerpt.samples
    assert_scores(
        family.AbnormalFundamental(dft=kind),
        excerpt,
        lambda k: abs(dft([i[j] - i[j - 2 * N] for j in upto(k, width)])) / LOAD,
    )


def test_abnormal_instantaneous(excerpt):
    i = excerpt.samples
    assert_scores(
        family.AbnormalInstantaneous(), excerpt, lambda k: abs(i[k] - i[k - 2 * N]) / PEAK
    )


def test_fundamental_magnitude(excerpt):
    i = excerpt.samples - excerpt.samples[START - 10 * N : START].mean()

    def magnitude(k):
        return abs(dft(i[upto(k, N // 2)]))

    usual = np.mean([magnitude(k) for k in range(START - 4 * N, START, N // 8)])
    assert_scores(family.FundamentalMagnitude(), excerpt, lambda k: magnitude(k) / usual)
    assert_scores(family.FundamentalMagnitude(limit_a=200), excerpt, magnitude)
    assert set(np.diff(family.FundamentalMagnitude().scores(excerpt).ends)) == {N // 8}


def test_cycle_difference(excerpt):
    x = excerpt.samples
    assert_scores(
        family.CycleDifference(duration_cycles=7 / N),
        excerpt,
        lambda k: min(abs(x[j] - x[j - N]) for j in upto(k, 7)) / PEAK,
    )


def test_mavsa(excerpt):
    x = excerpt.samples
    assert_scores(
        family.Mavsa(),
        excerpt,
        lambda k: sum(abs(x[j] ** 2 - x[j - N] ** 2) for j in upto(k, N)) / N / LOAD**2,
    )


def test_cycle_distance(excerpt):
    x = excerpt.samples
    assert_scores(
        family.CycleDistance(), excerpt, lambda k: rms([x[j] - x[j - N] for j in upto(k, N)]) / LOAD
    )


def test_segment_rms(excerpt):
    x = excerpt.samples
    two_cycles = x[START - 3 * N : START - N]
    origin = int(np.argmin(two_cycles[:N]))
    while two_cycles[origin] <= two_cycles.mean():
        origin += 1
    origin = START - 3 * N + (origin - 1) % N + 1

    def ratio(k):
        assert (k + 1 - origin) % 8 == 0
        healthy = rms([x[origin + (j - origin) % N] for j in upto(k, 8)])
        return rms([x[j] - x[j - N] for j in upto(k, 8)]) / max(healthy, LOAD / 4)

    assert_scores(family.SegmentRms(), excerpt, ratio)


def test_adaptive_rms(excerpt):
    x = excerpt.samples
    reference = rms(x[START - 12 * N : START])
    assert_scores(
        family.AdaptiveRms(), excerpt, lambda k: abs(rms(x[upto(k, N)]) - reference) / LOAD
    )


def test_wavelet_current(excerpt):
    wavelet = pywt.Wavelet("db4")

    def stage(values, taps, gap):
        return [
            sum(tap * values[k - gap * m] for m, tap in enumerate(taps) if k >= gap * m) / 2**0.5
            for k in range(len(values))
        ]

    first = stage(excerpt.samples, wavelet.rec_lo, 1)
    second = stage(first, wavelet.rec_lo, 2)
    approximation = np.array(stage(second, wavelet.rec_lo, 4))
    details = np.array([stage(first, wavelet.dec_hi, 2), stage(second, wavelet.dec_hi, 4)])

    def energy(k):
        return np.sum(details[:, upto(k, N // 2)] ** 2) / (N // 2)

    past = [energy(k) for k in range(START - 10 * N + 1, START)]

    def score(k):
        now, before = (rms(approximation[upto(end, N)]) for end in (k, k - N))
        sigmas = (energy(k) - np.mean(past)) / np.std(past)
        return max(abs(now - before) / max(before, LOAD) / 0.25, sigmas / 8)

    assert_scores(family.WaveletCurrent(), excerpt, score)


def test_wavelet_voltage(excerpt):
    # Its profiles are taken at 128 samples a cycle.
    angles = np.pi * np.arange(2 * START + 400) / N
    x = PEAK * np.sin(angles)
    x[-330:] += excerpt.residual[-330:]
    start = len(x) - 330
    x[:start] += np.random.default_rng(0).normal(0, 0.3, start)

    def profile(order):
        """A bell-weighted correlation of what the slow terms do not explain."""
        half = 4 * N // order
        offsets = np.arange(-half, half + 1)
        bell, turns = np.exp(-4.5 * (offsets / half) ** 2), np.pi * offsets / N
        slow = np.column_stack([np.ones(len(turns)), np.sin(turns), np.cos(turns)])
        heights = {}
        for k in range(start - 11 * 2 * N + 1, len(x)):
            window = x[upto(k, len(offsets))]
            fit = np.linalg.lstsq(slow * bell[:, None] ** 0.5, window * bell**0.5)[0]
            rest = (window - slow @ fit) * np.exp(1j * order * turns)
            heights[k] = 2 * abs(bell @ rest) / bell.sum()
        healthy = max(height for k, height in heights.items() if k < start)
        return {k: height - 1.5 * healthy for k, height in heights.items()}

    profiles = [profile(order) for order in (7, 13, 30)]
    assert_scores(
        family.WaveletVoltage(),
        Excerpt(x, start, 2.0 * N, LOAD, 0.4, 6400.0, voltage=True),
        lambda k: max(each[k] for each in profiles) / PEAK,
    )


def test_composite(excerpt):
    voltage = replace(disturbed(9), voltage=True)

    def parameters(k):
        i, v = (each.samples[upto(k, 2 * N)] / LOAD for each in (excerpt, voltage))
        i, v = i - i.mean(), v - v.mean()
        harmonics, between, high = (
            math.sqrt(sum(abs(dft(i, order)) ** 2 for order in orders))
            for orders in (range(2, 16), np.arange(0.5, 16), np.arange(16, 32.5, 0.5))
        )
        reactive = (dft(v) * dft(i).conjugate()).imag
        return np.array(
            [rms(i), harmonics, between, high, np.mean(v * i), reactive, rms(v) * rms(i)]
        )

    average = np.mean([parameters(START - 1 - 2 * N * block) for block in range(5)], axis=0)
    base = np.full(7, max(average[0], 1))
    base[1:4] = np.maximum(average[1:4], 0.1)
    assert_scores(
        family.Composite(),
        replace(excerpt, partner=voltage),
        lambda k: np.max(np.abs(parameters(k) - average) / base / 0.25),
        tolerance=2e-3,  # Its rms counts the line at half the sample rate twice.
    )


def literal_divergence(residual, sigma):
    """Eqs. 43 to 45 and 47, by the midpoint rule."""
    shifted = residual - residual.mean()
    bandwidth = 1.06 * shifted.std(ddof=1) * len(shifted) ** -0.2
    points = np.linspace(shifted.min() - 6 * bandwidth, shifted.max() + 6 * bandwidth, 2000)
    density = stats.norm.pdf(points[:, None], shifted, bandwidth).mean(axis=1)
    return integrate.trapezoid(
        density * (np.log(density) - stats.norm.logpdf(points, 0, sigma)), points
    )


def test_kld(excerpt):
    i = excerpt.samples

    def residual(k):
        now = i[upto(k, N)]
        trials = [delayed(i, N * (1 + step / 2000), N)[upto(k, N)] for step in range(-3, 4)]
        return min((now / rms(now) - trial / rms(trial) for trial in trials), key=rms)

    sigma = np.std([residual(START - 1 - N * cycle) for cycle in range(10)], ddof=1)
    values, ends = family.Kld().scores(excerpt)
    expected = [literal_divergence(residual(k), sigma) for k in ends]
    assert list(values) == pytest.approx(expected, rel=1e-4, abs=2e-3)


def test_the_divergence_of_a_wider_gaussian_has_its_closed_form():
    residual = 3 * stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    ratio = 9 * (1 + (1.06 * 5000**-0.2) ** 2)
    assert divergence(residual, 1.0) == pytest.approx((ratio - 1 - math.log(ratio)) / 2, rel=2e-3)


@pytest.mark.parametrize("period", [6.61, 8.07, 64.4, 81.92, 256.9])
def test_the_frequency_correction_cancels_a_sine_of_any_period(period):
    wave = 3 + np.sin(2 * np.pi * np.arange(round(5 * period)) / period + 1)
    assert np.abs(wave - delayed(wave, period, period)).max() < 1e-5


def test_the_fused_pass_gives_the_energy_and_peak_of_the_residual():
    wave = np.random.default_rng(0).normal(size=400).astype(np.float32)
    bounds = np.array([0, 40, 90, 91, 400])
    squares = (wave - delayed(wave.astype(float), 64.3, 64.3)) ** 2
    parts = [squares[66:90], squares[90:91], squares[91:]]
    expected = [[0, *(reduce(part) for part in parts)] for reduce in (len, np.sum, np.max)]
    residual = wave - delayed(wave.astype(float), 64.3, 64.3)
    expected.append([0, residual[66:90].sum(), residual[90], residual[91:].sum()])
    np.testing.assert_allclose(residual_profile(wave, bounds, np.full(4, 64.3)), expected, 1e-4)


def test_of_several_crossings_the_first_after_the_minimum_counts():
    cycle = [3.0, -1, -6, -1, 1, -1, 2, 3]
    assert rising_crossing(np.array(cycle * 2)) == 3.5
