"""The filter and the windows for one sensor and wave. What a profile leaves at `auto` follows from the data."""

import math
from dataclasses import dataclass

import numpy as np

from rtdd.catalog.arrivals import S_WAVE
from rtdd.profile.settings import AUTO, Correlation, PWindow
from rtdd.support.arrays import Floats
from rtdd.waveforms import filters
from rtdd.waveforms.filters import Step

_VP_OVER_VS = 1.73
_LONGEST_PERIOD_S = 1.4
"""No window is longer than for this period, so that spans can be fetched before the rates are known."""
_USUAL_PICK_ERROR_S = 0.3


@dataclass(frozen=True)
class Plan:
    steps: list[Step]
    margin_s: float
    rate_hz: float
    """0: as recorded."""
    start_s: float
    end_s: float
    scaling: float
    max_delay_s: float

    def __str__(self) -> str:
        rate = f" at {self.rate_hz:g} Hz" * bool(self.rate_hz)
        window = f"{self.start_s:.3g} to {self.end_s:.3g} s, lags to {self.max_delay_s:.3g} s"
        return f"{window}, {'>>'.join(map(str, self.steps)) or 'no filter'}{rate}"

    def windows_s(self, travel_time_s: Floats) -> tuple[Floats, Floats]:
        """The short windows' starts and ends, from their picks."""
        stretch = 1 + self.scaling * travel_time_s / (self.end_s - self.start_s)
        return self.start_s * stretch, self.end_s * stretch


def window_of(settings: Correlation, wave: int) -> PWindow:
    return settings.s if wave == S_WAVE else settings.p


def s_minus_p_s(wave: int, travel_time_s: Floats) -> float:
    """Typical for these picks. It is rounded to a power of √2, so that a few more events change no window."""
    delay_s = float(np.median(travel_time_s)) * (_VP_OVER_VS - 1) / (_VP_OVER_VS if wave == S_WAVE else 1)
    return 2 ** (round(2 * math.log2(max(delay_s, 1e-9))) / 2)


def make_plan(settings: Correlation, wave: int, delay_s: float, recorded_hz: float | None) -> Plan:
    """`delay_s` is the S−P time. With no rate, the windows are the longest that any rate could get."""
    window, filtering = window_of(settings, wave), settings.filtering
    rate_hz = (recorded_hz or 0.0) if filtering.resampling_hz == AUTO else filtering.resampling_hz
    low_hz, high_hz = band_hz(rate_hz or recorded_hz or 1e9, delay_s)
    period_s = min(1 / low_hz if recorded_hz else math.inf, _LONGEST_PERIOD_S, delay_s)
    # A P window ends before S comes, if that leaves it a cycle.
    end_s = 3 * period_s if wave == S_WAVE else min(2 * period_s, max(0.8 * delay_s, period_s))
    start_s = -0.4 * period_s if window.start_s == AUTO else window.start_s
    end_s = max(start_s, 0) + end_s if window.end_s == AUTO else window.end_s
    margin_s = 2 * period_s if filtering.margin_s == AUTO else filtering.margin_s
    steps = [Step("ITAPER", (margin_s / 2,)), Step("BW_HLP", (3, low_hz, high_hz))]
    max_delay_s = max(0.6 * period_s, min(_USUAL_PICK_ERROR_S, delay_s / 2))
    return Plan(
        steps if filtering.filter == AUTO else filters.parse(filtering.filter),
        margin_s,
        rate_hz,
        min(start_s, end_s - period_s) if window.start_s == AUTO else start_s,
        end_s,
        window.scaling,
        max_delay_s if window.max_delay_s == AUTO else window.max_delay_s,
    )


def band_hz(rate_hz: float, delay_s: float) -> tuple[float, float]:
    """Three octaves: 2 to 16 Hz at 100 Hz, and higher for faster channels and for near stations."""
    low_hz = max(2 * (rate_hz / 100) ** 0.6, min(3 / delay_s, rate_hz / 50), 1 / delay_s)
    high_hz = min(8 * low_hz, 0.4 * rate_hz)
    return float(f"{min(low_hz, high_hz / 3):.2g}"), float(f"{high_hz:.2g}")
