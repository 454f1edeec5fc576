"""SeisComP's filter strings. Every filter is causal, and works along the last axis of many windows at once."""

import re
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError, shown

_ARGUMENTS = {
    "ITAPER": "seconds",
    "RMHP": "seconds",
    **dict.fromkeys(("BW", "BW_BP", "BW_HLP"), "order,low,high"),
    **dict.fromkeys(("BW_HP", "BW_LP"), "order,corner"),
    **dict.fromkeys(("DIFF", "INT"), ""),
}
_STEP = re.compile(r"\s*([A-Za-z_]\w*)\s*(?:\((.*)\))?\s*")
_HIGHEST_ORDER = 20


class FilterStep(NamedTuple):
    """One filter of a chain, such as BW(3,1,10): its name, and its arguments in SeisComP's order, in Hz or s."""

    name: str
    values: tuple[float, ...]

    def __str__(self) -> str:
        return self.name + f"({','.join(f'{value:g}' for value in self.values)})" * bool(self.values)


def parse(text: str) -> list[FilterStep]:
    """The steps of a filter string such as `ITAPER(1)>>BW_HLP(2,1,20)`. Raises InputError for one that is wrong."""
    steps = []
    for part in re.split(">>|->", text) if text.strip() else ():
        if not (match := _STEP.fullmatch(part)) or (name := match[1].upper()) not in _ARGUMENTS:
            raise InputError(f"filterString: found {shown(part.strip())}, expected one of {', '.join(_ARGUMENTS)}")
        try:
            step = FilterStep(name, tuple(map(float, match[2].split(","))) if (match[2] or "").strip() else ())
        except ValueError:
            step = FilterStep(name, (np.nan,))
        if not _is_sound(step):
            raise InputError(
                f"filterString: found {shown(part.strip())}, expected {name}({_ARGUMENTS[name]})"
                " with positive values, low below high"
            )
        steps.append(step)
    return steps


def _is_sound(step: FilterStep) -> bool:
    name, values = step
    if len(values) != len(_ARGUMENTS[name].replace(",", " ").split()) or not all(
        0 < value < np.inf for value in values
    ):
        return False
    ordered = len(values) < 3 or values[1] < values[2]
    return not name.startswith("BW") or (values[0].is_integer() and values[0] <= _HIGHEST_ORDER and ordered)


def below_nyquist(steps: Sequence[FilterStep], rate_hz: float) -> bool:
    """Whether every corner lies below the Nyquist frequency."""
    return all(step.values[-1] < rate_hz / 2 for step in steps if step.name.startswith("BW"))


def apply(steps: Sequence[FilterStep], samples: Floats, rate_hz: float) -> Floats:
    """Pass the samples through each step in turn, from rest.

    ITAPER is a rising half cosine, RMHP takes off a running mean, DIFF is the backward difference, INT the trapezoid
    rule, and the BW kinds are Butterworth filters.
    """
    for step in steps:
        if step.name == "ITAPER":
            share = np.minimum(np.arange(samples.shape[-1]) / max(int(step.values[0] * rate_hz), 1), 1)
            samples = samples * ((1 - np.cos(np.pi * share)) / 2)
        elif step.name == "RMHP":
            samples = samples - _running_mean(samples, max(int(step.values[0] * rate_hz), 1))
        elif step.name == "DIFF":
            samples = np.diff(samples, prepend=samples[..., :1]) * rate_hz
        elif step.name == "INT":
            samples = (np.cumsum(samples, axis=-1) - samples / 2) / rate_hz
        else:
            from scipy.signal import sosfilt

            samples = sosfilt(_sections(step, rate_hz), samples)
    return samples


@cache
def _sections(step: FilterStep, rate_hz: float) -> Floats:
    from scipy.signal import butter

    order, *corners = step.values
    if step.name in ("BW", "BW_BP"):
        return butter(int(order), corners, "bandpass", fs=rate_hz, output="sos")
    kinds = {"BW_HP": ["highpass"], "BW_LP": ["lowpass"], "BW_HLP": ["highpass", "lowpass"]}[step.name]
    return np.vstack(
        [butter(int(order), hz, kind, fs=rate_hz, output="sos") for hz, kind in zip(corners, kinds, strict=True)]
    )


def _running_mean(samples: Floats, length: int) -> Floats:
    """The mean so far, and after `length` samples one that forgets at the rate 1/length."""
    from scipy.signal import lfilter

    early = np.cumsum(samples[..., :length], axis=-1) / np.arange(1, min(length, samples.shape[-1]) + 1)
    if samples.shape[-1] <= length:
        return early
    keep = 1 - 1 / length
    return np.concatenate(
        [early, lfilter([1 - keep], [1, -keep], samples[..., length:], zi=keep * early[..., -1:])[0]], -1
    )


def resample(samples: Floats, rate_hz: float, wanted_hz: float) -> tuple[Floats, float]:
    """Resample with no delay, so that the first sample keeps its time.

    Also returns the new rate, which is the simple fraction of the old that is nearest to `wanted_hz`.
    """
    from scipy.signal import resample_poly

    ratio = Fraction(wanted_hz / rate_hz).limit_denominator(1000)
    if ratio in (0, 1):
        return samples, rate_hz
    return resample_poly(
        samples, ratio.numerator, ratio.denominator, axis=-1
    ), rate_hz * ratio.numerator / ratio.denominator
