"""Synthetic seismograms of a synthetic sequence, as an SDS archive."""

import io
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import NANOS, Times
from rtdd.formats.output import Output
from rtdd.support.arrays import Floats, Ints, differs_from_previous, rows_by_group
from rtdd.support.progress import Progress, silent
from rtdd.workflows.demo.sequence import Sequence

RATE_HZ = 100

_WAVE_SAMPLES = 512
_BEFORE_S = 3
_SHAPES = 8
_ALIKE_WITHIN_KM = 1.5
_NOISE_COUNTS = 20


@dataclass(frozen=True)
class _Signals:
    """One wave train for each pick of a station."""

    first: Ints
    """In samples since 1970."""
    samples: Floats
    """By pick, channel and time."""


def write_archive(output: Output, folder: str, sequence: Sequence, seed: int, progress: Progress = silent) -> None:
    """Write three channels for each station, recorded around each of its picks.

    The farther apart two events are, the less alike are their waveforms.
    """
    catalog = sequence.catalog
    for station, picks in enumerate(rows_by_group(catalog.picks.station, len(catalog.stations))):
        random = np.random.default_rng([seed, station])
        if len(picks):
            codes = [column.text(station) for column in catalog.stations.codes.columns]
            for name, data in _day_files(codes, _signals(sequence, picks, random), random):
                output.stream(f"{folder}/{name}", [data])
        progress("Making waveforms", station + 1, len(catalog.stations))


def _signals(sequence: Sequence, picks: Ints, random: np.random.Generator) -> _Signals:
    event, wave = sequence.catalog.picks.event[picks], sequence.catalog.picks.phase.codes[picks]
    frequency_hz, time_s = np.fft.rfftfreq(_WAVE_SAMPLES, 1 / RATE_HZ), np.arange(_WAVE_SAMPLES) / RATE_HZ
    # A direct pulse that is the same for all events, and a coda that changes smoothly with the source's place.
    coda = random.normal(size=(2, 3, _SHAPES, _WAVE_SAMPLES)) * np.exp(-time_s / 0.5) * (1 - np.exp(-time_s / 0.1))
    pulse = np.array([[1, 0.3, 0.3], [0.4, 1.5, 1.5]]) * random.choice([-1, 1], (2, 3))
    phases = geometry.cartesian(sequence.truth.place[event]) @ random.normal(0, 1 / _ALIKE_WITHIN_KM, (3, _SHAPES))
    mixture = np.cos(phases + random.uniform(0, 2 * np.pi, _SHAPES)) * np.sqrt(2 / _SHAPES)
    spectra = np.zeros((len(picks), 3, len(frequency_hz)), complex)
    for kind, corner_hz in enumerate((9, 6)):
        band = (
            1j
            * frequency_hz
            / corner_hz
            / (1 + 1j * frequency_hz / corner_hz) ** 4
            * np.exp(-((frequency_hz / 35) ** 8))
        )
        spectra[wave == kind] = (
            pulse[kind, :, None]
            * band
            * (1 + 0.15 * np.einsum("ps,csf->pcf", mixture[wave == kind], np.fft.rfft(coda[kind])))
        )
    arrival: Times = sequence.arrival_time[picks]
    whole, rest_ns = np.divmod(arrival.epoch_ns(), NANOS // RATE_HZ)
    spectra *= np.exp(-2j * np.pi * frequency_hz * (rest_ns / NANOS + 0.2)[:, None, None])
    size = 200 * _NOISE_COUNTS * 10 ** np.minimum(sequence.truth.magnitude[event] - 0.5, 2.5)
    return _Signals(whole - RATE_HZ // 5, np.fft.irfft(spectra) * size[:, None, None])


def _day_files(codes: list[str], signals: _Signals, random: np.random.Generator) -> Iterator[tuple[str, bytes]]:
    import obspy

    order = np.argsort(signals.first)
    start, end = signals.first[order] - _BEFORE_S * RATE_HZ, signals.first[order] + _WAVE_SAMPLES
    opens = np.flatnonzero(np.append(True, start[1:] > end[:-1] - 1))
    runs = []
    for low, high in zip(opens, [*opens[1:], len(order)], strict=True):
        data = random.normal(0, _NOISE_COUNTS, (3, end[high - 1] - start[low]))
        for pick in order[low:high]:
            at = signals.first[pick] - start[low]
            data[:, at : at + _WAVE_SAMPLES] += signals.samples[pick]
        runs.append(np.rint(data).astype(np.int32))
    days = start[opens] // (86_400 * RATE_HZ)
    for rows in np.split(np.arange(len(opens)), np.flatnonzero(differs_from_previous(days))[1:]):
        day = obspy.UTCDateTime(int(days[rows[0]]) * 86_400)
        for axis, channel in enumerate(("HHZ", "HHN", "HHE")):
            header = dict(
                zip(("network", "station", "location"), codes, strict=True), channel=channel, sampling_rate=RATE_HZ
            )
            times = (obspy.UTCDateTime(ns=int(start[opens[row]]) * (NANOS // RATE_HZ)) for row in rows)
            traces = [
                obspy.Trace(runs[row][axis], header | {"starttime": time})
                for row, time in zip(rows, times, strict=True)
            ]
            obspy.Stream(traces).write(buffer := io.BytesIO(), "MSEED", reclen=512, encoding="STEIM2")
            name = f"{'.'.join(codes)}.{channel}.D.{day.year}.{day.julday:03}"
            yield f"{day.year}/{codes[0]}/{codes[1]}/{channel}.D/{name}", buffer.getvalue()
