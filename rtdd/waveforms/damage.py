"""Finding what is not ground motion in raw samples: filled gaps, clipping and glitches.

Each test compares a few samples with those about them, in units of the digitiser's step. So it holds for counts and
for m/s, and at any sampling rate. Damaged samples become NaN, and then count as a gap does.
"""

import math

import numpy as np

from rtdd.catalog.correlation_outcomes import Outcome
from rtdd.support.arrays import Array, Floats, Ints, Singles
from rtdd.support.jit import kernel, subroutine

_NEAR = 12
"""The samples on each side that a spike or a glitch is compared with."""
_SPIKE = 6.0
"""A lone sample is a spike if it leaps this many times as far as any other near it."""
_GLITCH_RATIO, _GLITCH_STEPS = 10.0, 4
"""A glitch is at most so many steps that are so many times any other. A digitiser's filter makes a pulse longer."""
_LARGE = 20
"""Steps of the digitiser. Anything smaller may be rounding."""
_UNLIKELY = 18.0
"""−ln of the chance below which noise does not explain a straight run: once in 10⁸ samples."""
_SINGLE_ROUNDING = 4e-7


def mark_windows(samples: Floats, count: Ints, low: Ints, high: Ints, has_noise: bool) -> Array:
    """Mend the lone spikes of each row, and blank its other damage. `has_noise` says that the sensor is never silent.

    Returns the outcome for each row's damage between its samples `low` and `high`, or 0.
    """
    kinds = np.array([0, Outcome.CLIPPED, Outcome.GAP, Outcome.GLITCH], np.uint8)
    _mark_windows(samples, count, low, high, has_noise, kind := np.zeros(len(samples), np.uint8))
    return kinds[kind]


@kernel
def _mark_windows(samples: Floats, count: Ints, low: Ints, high: Ints, has_noise: bool, kind: Array) -> None:
    scratch = np.empty(samples.shape[1], np.float32)
    for row in range(len(samples)):
        raw, span = samples[row, : count[row]], (low[row], high[row])
        leaps = scratch[: max(len(raw) - 1, 0)]
        for at in range(len(leaps)):
            leaps[at] = abs(raw[at + 1] - raw[at])
        # These two tests run on vectors, and spare nearly every window the slow ones.
        spiky, abrupt = _stands_out(leaps, _SPIKE - 1, 1), _stands_out(leaps, _GLITCH_RATIO - 0.1, _GLITCH_STEPS - 1)
        if spiky:
            mend_spikes(raw, _SPIKE)
        step, least, most = _digitiser_step(raw)
        if least < most:
            clipped = _blank_clipping(raw, least, step, span) | _blank_clipping(raw, most, step, span)
            filled = _blank_straight_runs(raw, step, most - least, span, has_noise)
            glitched = (abrupt or spiky) and _blank_glitches(raw, step, span)
            kind[row] = 1 if clipped else 2 if filled else 3 if glitched else 0


@subroutine
def _stands_out(leaps: Singles, ratio: float, most_peers: int) -> bool:
    """Whether any leap is `ratio` times all but a few of the six on each side of it."""
    found, share = 0, np.float32(1 / ratio)
    for first in range(len(leaps) - 12):
        least, peers = share * leaps[first + 6], np.int32(-1)
        for other in range(13):
            peers = np.int32(peers + (leaps[first + other] >= least))
        found |= bool(peers <= most_peers)
    return found > 0


@kernel
def noise_votes(samples: Floats, count: Ints) -> int:
    """How many more of the rows begin with noise than with silence, as made-up data may. Dead ones do not count."""
    votes = 0
    for row in range(len(samples)):
        raw, largest = samples[row, : count[row]], 0.0
        for value in raw:
            largest = max(largest, abs(value - raw[0]))
        roughness = _roughness(raw, 1, 1)
        votes += 0 if roughness == math.inf or largest == 0 else 1 if roughness > 1e-3 * largest else -1
    return votes


@kernel
def mark_continuous(raw: Floats, longest_flat: int, spike: float) -> None:
    """Mend lone spikes, and blank stretches that stay constant for long, or that begin and end with a leap."""
    since = 0
    for at in range(1, len(raw) + 1):
        if at == len(raw) or raw[at] != raw[since]:
            if at - since >= longest_flat or (at - since > 3 and _is_cut_out(raw, since, at)):
                raw[since:at] = np.nan
            since = at
    mend_spikes(raw, spike)


@subroutine
def _is_cut_out(raw: Floats, begin: int, end: int) -> bool:
    if begin < 5 or end > len(raw) - 5:
        return False
    usual = 0.0
    for away in range(4):
        usual += abs(raw[begin - away - 1] - raw[begin - away - 2]) + abs(raw[end + away + 1] - raw[end + away])
    return bool(min(abs(raw[begin] - raw[begin - 1]), abs(raw[end] - raw[end - 1])) > usual > 0)


@subroutine
def mend_spikes(raw: Floats, spike: float) -> None:
    """A sample that leaps `spike` times as far as any other near it becomes the mean of its two neighbours."""
    for at in range(_NEAR, len(raw) - _NEAR):
        leap = abs(raw[at] - (raw[at - 1] + raw[at + 1]) / 2)
        # One sum rules out nearly every sample, with a branch that is seldom mispredicted.
        near = abs(raw[at - 1] - raw[at - 2]) + abs(raw[at + 2] - raw[at + 1]) + abs(raw[at + 1] - raw[at - 1])
        if 3 * leap > spike * near:
            usual = abs(raw[at + 1] - raw[at - 1])
            for away in range(1, _NEAR):
                usual = max(usual, abs(raw[at - away] - raw[at - away - 1]), abs(raw[at + away + 1] - raw[at + away]))
            if leap > spike * usual > 0:
                raw[at] = (raw[at - 1] + raw[at + 1]) / 2


@subroutine
def _bend(raw: Floats, at: int) -> float:
    return float(abs(raw[at - 1] - 2 * raw[at] + raw[at + 1]))


@subroutine
def _digitiser_step(raw: Floats) -> tuple[float, float, float]:
    """The smallest difference that the samples can show, and their least and greatest value."""
    least, most, whole = math.inf, -math.inf, True
    for value in raw:
        least, most = value if value < least else least, value if value > most else most
        whole &= not abs(value - np.rint(value)) > 0
    if whole:
        return 1.0, least, most
    rounding, step = _SINGLE_ROUNDING * max(-least, most), math.inf
    for at in range(1, len(raw) - 1):
        bend = _bend(raw, at)
        step = bend if rounding < bend < step else step
    return 1.01 * step + rounding, least, most


@subroutine
def _blank_clipping(raw: Floats, limit: float, step: float, span: tuple[int, int]) -> bool:
    """A trace that meets one extreme value steeply three times, and stays there once, has met a limit.

    Returns whether that was within the span.
    """
    steep, stays, inside = 0, False, False
    for at in range(1, len(raw) - 1):
        if raw[at] == limit:
            steep += abs(raw[at - 1] - limit) > _LARGE * step or abs(raw[at + 1] - limit) > _LARGE * step
            stays |= raw[at + 1] == limit
    for at in range(len(raw) if steep >= (3 if stays else 6) else 0):
        if raw[at] == limit:
            raw[at], inside = np.nan, inside or span[0] <= at <= span[1]
    return inside


@subroutine
def _blank_straight_runs(raw: Floats, step: float, spread: float, span: tuple[int, int], has_noise: bool) -> bool:
    """Gaps are filled with a constant or with a straight line. Returns whether one lay within the span."""
    begin, inside = 1, False
    for end in range(1, len(raw)):
        if end == len(raw) - 1 or not _bend(raw, end) <= step:
            if end - begin > 1 and _is_filled(raw, begin - 1, end, step, spread, has_noise):
                raw[begin - 1 : end + 1] = np.nan
                inside |= begin - 1 <= span[1] and end >= span[0]
            begin = end + 1
    return inside


@subroutine
def _roughness(raw: Floats, at: int, direction: int) -> float:
    """The mean second difference of eight samples from `at` on, or infinity where the data end."""
    total, count = 0.0, 0
    while count < 8 and 0 < at < len(raw) - 1 and not np.isnan(_bend(raw, at)):
        total, count, at = total + _bend(raw, at), count + 1, at + direction
    return total / count if count else math.inf


@subroutine
def _is_filled(raw: Floats, first: int, last: int, step: float, spread: float, has_noise: bool) -> bool:
    """Whether the straight run from `first` to `last` is too long for the noise beside it.

    Where the second difference is typically b, it stays within one step with a chance of about 1.2·step/b. Made-up data
    without noise are straight between arrivals, so there a run that no noise leads into must also end abruptly.
    """
    before, after = _roughness(raw, first, -1), _roughness(raw, last, 1)
    fades = before <= 1e-3 * spread and 3 * before < _roughness(raw, first - 2 * _NEAR, -1) < math.inf
    if (before == math.inf and not has_noise) or before <= 1e-4 * spread or fades:
        if not 2 * step < after < math.inf or last - first < 8:
            return False
        total, count = 0.0, 0
        for value in raw[last:]:
            total, count = (total, count) if np.isnan(value) else (total + value, count + 1)
        leap, level = abs(raw[last + 1] - raw[last]) / spread, abs(total / count - raw[last]) / spread
        return bool(leap > 0.12 or (before == math.inf and leap > 0.01 and level > 0.02))
    noise = min(before, after) / step
    return 1.5 < noise < math.inf and (last - first - 1) * math.log(noise / 1.2) > _UNLIKELY


@subroutine
def _blank_glitches(raw: Floats, step: float, span: tuple[int, int]) -> bool:
    """Steps of the offset, and spikes of several samples. Returns whether one lay within the span."""
    inside, at = False, _NEAR
    while at < len(raw) - _NEAR - 1:
        leap, peers = abs(raw[at + 1] - raw[at]), 0
        near = min(abs(raw[at - 5] - raw[at - 6]), abs(raw[at - 3] - raw[at - 4]))
        near += min(abs(raw[at + 7] - raw[at + 6]), abs(raw[at + 5] - raw[at + 4]))
        if (leap > _LARGE * step) & (2 * leap > _GLITCH_RATIO * near):
            for other in range(at - _NEAR, at + _NEAR + 1):
                peers += _GLITCH_RATIO * abs(raw[other + 1] - raw[other]) > leap
        if 0 < peers <= _GLITCH_STEPS:
            for other in range(at + _NEAR, at - _NEAR - 1, -1):
                if _GLITCH_RATIO * abs(raw[other + 1] - raw[other]) > leap:
                    raw[other + 1], inside = np.nan, inside or span[0] <= other + 1 <= span[1]
        at += 1
    return inside
