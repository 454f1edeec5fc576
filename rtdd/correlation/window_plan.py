"""The filter and the windows for one sensor and wave. What a profile leaves at `auto` follows from the data."""

import math
from dataclasses import dataclass

import numpy as np

from rtdd.catalog.arrivals import S_WAVE
from rtdd.profile.settings import AUTO, Correlation, PWindow
from rtdd.support.arrays import Floats
from rtdd.waveforms import filters
from rtdd.waveforms.filters import FilterStep

_VP_OVER_VS = 1.73
_LONGEST_PERIOD_S = 1.4
"""No window is longer than for this period, so that spans can be fetched before the rates are known."""
_USUAL_PICK_ERROR_S = 0.3


@dataclass(frozen=True)
class WindowPlan:
    """How the waveforms of one sensor and wave are filtered and cut."""

    steps: list[FilterStep]
    margin_s: float
    """How much more is read on each side of a window, for the filter to settle."""
    rate_hz: float
    """The rate to resample to; 0 keeps the recorded one."""
    start_s: float
    """The short window's start relative to the pick, negative before it. `end_s` is its end."""
    end_s: float
    scaling: float
    """Seconds that the window grows for each second of travel time."""
    max_delay_s: float
    """The largest lag that is tried, either way."""

    def __str__(self) -> str:
        rate = f" at {self.rate_hz:g} Hz" * bool(self.rate_hz)
        window = f"{self.start_s:.3g} to {self.end_s:.3g} s, lags to {self.max_delay_s:.3g} s"
        return f"{window}, {'>>'.join(map(str, self.steps)) or 'no filter'}{rate}"

    def windows_s(self, travel_time_s: Floats) -> tuple[Floats, Floats]:
        """The starts and ends of the short windows, relative to picks that have these travel times."""
        stretch = 1 + self.scaling * travel_time_s / (self.end_s - self.start_s)
        return self.start_s * stretch, self.end_s * stretch


def window_settings(settings: Correlation, wave: int) -> PWindow:
    """The profile's window settings for P or for S."""
    return settings.s if wave == S_WAVE else settings.p


def typical_s_minus_p_s(wave: int, travel_time_s: Floats) -> float:
    """The typical S−P time of picks of this wave, from their median travel time and a Vp/Vs of 1.73.

    It is rounded to a power of √2, so that a few more events change no window.
    """
    s_minus_p_s = float(np.median(travel_time_s)) * (_VP_OVER_VS - 1) / (_VP_OVER_VS if wave == S_WAVE else 1)
    return 2 ** (round(2 * math.log2(max(s_minus_p_s, 1e-9))) / 2)


def plan_windows(settings: Correlation, wave: int, s_minus_p_s: float, recorded_hz: float | None) -> WindowPlan:
    """Fill in what the profile leaves at `auto`, from the typical S−P time and the sampling rate.

    While the rate is unknown (None), the windows are the longest that any rate could get.
    """
    window, filtering = window_settings(settings, wave), settings.filtering
    rate_hz = (recorded_hz or 0.0) if filtering.resampling_hz == AUTO else filtering.resampling_hz
    low_hz, high_hz = band_hz(rate_hz or recorded_hz or 1e9, s_minus_p_s)
    period_s = min(1 / low_hz if recorded_hz else math.inf, _LONGEST_PERIOD_S, s_minus_p_s)
    # A P window ends before S comes, if that leaves it a cycle.
    end_s = 3 * period_s if wave == S_WAVE else min(2 * period_s, max(0.8 * s_minus_p_s, period_s))
    start_s = -0.4 * period_s if window.start_s == AUTO else window.start_s
    end_s = max(start_s, 0) + end_s if window.end_s == AUTO else window.end_s
    margin_s = 2 * period_s if filtering.margin_s == AUTO else filtering.margin_s
    steps = [FilterStep("ITAPER", (margin_s / 2,)), FilterStep("BW_HLP", (3, low_hz, high_hz))]
    max_delay_s = max(0.6 * period_s, min(_USUAL_PICK_ERROR_S, s_minus_p_s / 2))
    return WindowPlan(
        steps if filtering.filter == AUTO else filters.parse(filtering.filter),
        margin_s,
        rate_hz,
        min(start_s, end_s - period_s) if window.start_s == AUTO else start_s,
        end_s,
        window.scaling,
        max_delay_s if window.max_delay_s == AUTO else window.max_delay_s,
    )


def band_hz(rate_hz: float, s_minus_p_s: float) -> tuple[float, float]:
    """The default filter's corners: 2 and 16 Hz at 100 Hz, and higher for faster channels and for near stations."""
    low_hz = max(2 * (rate_hz / 100) ** 0.6, min(3 / s_minus_p_s, rate_hz / 50), 1 / s_minus_p_s)
    high_hz = min(8 * low_hz, 0.4 * rate_hz)
    return float(f"{min(low_hz, high_hz / 3):.2g}"), float(f"{high_hz:.2g}")
