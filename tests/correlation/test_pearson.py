import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.signal.cross_correlation import correlate_template
from scipy.ndimage import gaussian_filter1d

from rtdd.catalog.correlation_outcomes import Outcome
from rtdd.correlation.pearson import AcceptanceRules, measure, slide, windows_of
from rtdd.support.arrays import as_index
from rtdd.support.errors import InputError
from rtdd.waveforms import filters

ANYTHING = AcceptanceRules(0, 0, True)


def pair(first, second, max_lag, rules=ANYTHING, trusted=None):
    lags = measure(
        windows_of(np.array([first, second])[:, None], max_lag, 100), as_index([0]), as_index([1]), rules, trusted
    )
    return Outcome(lags.outcome[0]), lags.coefficient[0], lags.lag_s[0]


@given(st.integers(0, 10**6), st.integers(10, 300), st.integers(2, 150), st.floats(-1e4, 1e4))
def test_the_peak_is_obspys(seed, length, max_lag, offset):
    """On smooth traces, where the top between the samples is next to the best sample."""
    data = gaussian_filter1d(np.random.default_rng(seed).normal(size=(2, length + 2 * max_lag)), 6) + offset
    curve = correlate_template(data[1] - offset, data[0, max_lag:-max_lag])
    peaks = slide(windows_of(data[:, None], max_lag, 100), as_index([0]), as_index([1]))
    at = round(peaks.lag_s[0] * 100) + max_lag
    assert np.abs(curve).max() - 2e-3 <= abs(peaks.coefficient[0]) <= 1
    if peaks.at_edge[0]:
        assert at in (0, 2 * max_lag)
        assert peaks.coefficient[0] == pytest.approx(curve[at], abs=1e-3)
    else:
        before, top, after = curve[at - 1 : at + 2]
        assert abs(top) >= max(before * np.sign(top), after * np.sign(top)) - 1e-3
        assert peaks.coefficient[0] == pytest.approx(top, abs=abs(2 * top - before - after) / 4 + 1e-3)


def pulse(shift_s, hertz=8, width_s=0.1):
    time_s = np.arange(-100, 100) / 100 - shift_s
    return np.sin(2 * np.pi * hertz * time_s) * np.exp(-((time_s / width_s) ** 2))


@given(st.floats(-0.45, 0.45), st.floats(3, 22))
def test_shifts_between_samples_and_their_sign(shift_s, hertz):
    outcome, coefficient, lag_s = pair(pulse(0, hertz, 1 / hertz / 1.5), pulse(shift_s, hertz, 1 / hertz / 1.5), 50)
    assert (outcome, lag_s) == (Outcome.ACCEPTED, pytest.approx(shift_s, abs=3e-4))
    assert 0.97 < coefficient <= 1


def test_swapping_turns_the_lag():
    first, second = pulse(0) + pulse(0.3, 5), pulse(0.123) + pulse(0.4, 5)
    assert pair(first, second, 40)[2] == -pair(second, first, 40)[2] != 0


def test_doubtful_peaks_are_named():
    strict, noise = AcceptanceRules(0.7, 1.5, False), np.random.default_rng(1).normal(0, 0.2, (2, 200))
    assert pair(pulse(0), pulse(0.205), 20)[0] == Outcome.EDGE
    assert pair(pulse(0), -pulse(0.1), 20, strict)[0] == Outcome.REVERSED
    assert pair(pulse(0), -pulse(0.1), 20)[:2] == (Outcome.ACCEPTED, pytest.approx(-1, abs=1e-3))
    assert pair(pulse(0, 10, 5) + noise[0], pulse(0, 10, 5) + noise[1], 12, strict)[0] in (
        Outcome.AMBIGUOUS,
        Outcome.REVERSED,
    )
    assert pair(pulse(0) + noise[0], pulse(0) + noise[1], 20, AcceptanceRules(0.9, 0, True))[0] == Outcome.WEAK
    assert pair(pulse(0), np.ones(200), 20)[0] == Outcome.FLAT


def test_only_the_trusted_window_slides():
    """The second has a later, larger pulse, which only the second's short window holds."""
    first, second = pulse(0), pulse(-0.45) + pulse(0.3, 15)
    assert (
        pair(first, second, 50, trusted=np.array([True, False]))[1]
        > pair(first, second, 50, trusted=np.array([False, True]))[1]
    )


@pytest.mark.parametrize(
    ("text", "steps"),
    [
        ("BW(3,1,10)", [("bandpass", {"freqmin": 1, "freqmax": 10, "corners": 3})]),
        (
            "bw_hp(4, 2) -> BW_LP(2,9)",
            [("highpass", {"freq": 2, "corners": 4}), ("lowpass", {"freq": 9, "corners": 2})],
        ),
        ("BW_HLP(2,1,20)", [("highpass", {"freq": 1, "corners": 2}), ("lowpass", {"freq": 20, "corners": 2})]),
    ],
)
def test_butterworth_filters_are_obspys(text, steps):
    trace = obspy.read()[0]
    ours = filters.apply(filters.parse(text), trace.data[None], 100)[0]
    for kind, options in steps:
        trace.filter(kind, **options)
    np.testing.assert_allclose(ours, trace.data, atol=1e-6)


def test_the_other_filters_follow_their_formulas():
    time_s = np.arange(500) / 100

    def run(text, values):
        return filters.apply(filters.parse(text), values, 100)

    np.testing.assert_allclose(run("DIFF", 3 * time_s)[1:], 3)
    np.testing.assert_allclose(run("INT", time_s), time_s**2 / 2, atol=1e-12)
    np.testing.assert_allclose(run("ITAPER(2)", np.ones(500))[[0, 100, 200, 499]], [0, 0.5, 1, 1], atol=1e-12)
    step = run("RMHP(1)", 5.0 + (time_s >= 2))
    np.testing.assert_allclose(step, np.where(time_s >= 2, 0.99 ** (np.arange(500) - 199.0), 0), atol=1e-9)


@pytest.mark.parametrize(
    "text", ["STALTA(1,10)", "BW(3,10,1)", "BW(2.5,1,9)", "BW_HP(2)", "ITAPER(x)", "DIFF>>", "DIFF*2"]
)
def test_a_wrong_filter_is_named(text):
    with pytest.raises(InputError, match="filterString: found"):
        filters.parse(text)
