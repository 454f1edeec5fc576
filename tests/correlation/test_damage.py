"""Archives that are spoilt at random: a lag is right, or it is not accepted."""

from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import rtdd
from rtdd.catalog.correlation_outcomes import Outcome
from rtdd.waveforms import damage
from rtdd.waveforms.traces import rate_of
from tests.correlation.helpers import continuous, lag_errors_s, record, small_scene, travel_s
from tests.scenes import MODEL

SCENE = small_scene(10)
RECORDS = {rate_hz: record(SCENE, rate_hz) for rate_hz in (100.0, 99.98)}


def filled(value):
    def fill(data, at, random):
        begin = at + random.integers(-250, 60)
        end = max(begin, at - 20) + random.integers(5, 200)
        data[begin:end] = value(data, begin, end)

    return fill


def clip(data, at, random):
    limit = random.uniform(0.05, 0.6) * np.abs(data[at : at + 100] - 3e4).max()
    data[:] = data.clip(3e4 - limit, 3e4 + limit)


def spike(data, at, random):
    begin = at + random.integers(-40, 100)
    data[begin : begin + random.choice([1, 1, 2, 5, 2000])] += random.choice([-1, 1]) * 10 ** random.uniform(4, 7)


def noise(data, at, random):
    data += random.normal(0, 10 ** random.uniform(3.5, 5), len(data))


def reverse(data, at, random):
    data[:] = 6e4 - data


FAULTS = {
    "zeros": filled(lambda data, begin, end: 0),
    "the mean": filled(lambda data, begin, end: 3e4),
    "the last value": filled(lambda data, begin, end: data[begin]),
    "a line": filled(lambda data, begin, end: np.linspace(data[begin], data[end - 1], end - begin)),
    "clipping": clip,
    "a spike": spike,
    "dead": lambda data, at, random: data.fill(7),
    "noise": noise,
    "reversed": reverse,
}
OF_CLOCKS = ("rate", "jitter")


def jittered(trace, random):
    for begin in range(0, len(trace), 150):
        part = obspy.Trace(
            trace.data[begin : begin + 150], dict(trace.stats, npts=len(trace.data[begin : begin + 150]))
        )
        part.stats.starttime += (begin + random.uniform(-0.2, 0.2)) * trace.stats.delta
        yield part


def spoilt(kinds, seed, offset):
    """The records, and the event, station and wave of each window that has an untouched channel."""
    random, stream, sound = np.random.default_rng(seed), obspy.Stream(), set()
    places = [(event, code) for event in SCENE.truth.itertuples() for code in SCENE.stations.stationCode]
    for number, (event, code) in enumerate(places):
        rate_hz = 99.98 if "rate" in kinds and random.random() < 0.5 else 100.0
        traces, letters = RECORDS[rate_hz][3 * number : 3 * number + 3].copy(), ""
        if (faults := sorted(kinds & {*FAULTS})) and random.random() < 0.3:
            fault, letters = FAULTS[random.choice(faults)], random.choice(["ZNE", "ZNE", "Z", "E"])
            arrival = (
                obspy.UTCDateTime(event.isotime) + travel_s(SCENE, [event.id], [code], random.choice(["P", "S"]))[0]
            )
            at, own = round((arrival - traces[0].stats.starttime) * rate_hz), random.integers(10**6)
            for trace in traces.select(channel=f"HH[{letters}]"):
                fault(data := trace.data.astype(float), at, np.random.default_rng(own))
                trace.data = np.rint(data).astype(np.int32)
        sound |= {(event.id, code, wave) for wave, letter in ("PZ", "SN") if letter not in letters}
        for trace in traces:
            trace.data = trace.data - (0 if offset else 30_000)
            stream.extend(list(jittered(trace, random)) if "jitter" in kinds else [trace])
    return stream, sound


def outcome_of(kinds, seed, offset):
    """The accepted lags' errors, and the share of the pairs of sound windows that were accepted."""
    stream, sound = spoilt(kinds, seed, offset)
    table = rtdd.relocate(SCENE.tables, MODEL, waveforms=stream, config_file="/dev/null").correlations
    ends = (zip(table[side], table.stationCode, table.phaseType, strict=True) for side in ("eventId1", "eventId2"))
    both = [first in sound and second in sound for first, second in zip(*ends, strict=True)]
    return np.abs(lag_errors_s(SCENE, table)), (table.valid & (table.coefficient >= 0.7))[both].mean()


@settings(max_examples=25)
@example({"dead", "rate"}, 1136, True)
@example({"dead", "the last value"}, 40095, True)
@example({"rate", "the mean", "noise", "reversed"}, 5208, False)
@given(st.sets(st.sampled_from([*FAULTS, *OF_CLOCKS]), min_size=1), st.integers(0, 10**6), st.booleans())
def test_no_accepted_lag_is_wrong_and_sound_pairs_are_measured(kinds, seed, offset):
    errors_s, share = outcome_of(kinds, seed, offset)
    assert errors_s.max() < 0.01
    assert share >= 0.95


def causes(rows):
    count, width = rows.shape
    return damage.mark_windows(rows, *(np.full(count, at) for at in (width, width // 4, 3 * width // 4)), True)


@pytest.mark.parametrize("gain", [1, 1.3e-9])
@pytest.mark.parametrize("counts", [0.6, 3, 1000])
def test_noise_is_not_taken_for_damage(counts, gain):
    noise = np.random.default_rng(1).normal(0, counts, (2000, 400)) + 2000 * np.sin(np.arange(400) / 100)
    assert np.count_nonzero(causes((np.rint(noise) * gain).astype(np.float32).astype(float))) <= 2


@pytest.mark.parametrize("gain", [1, 1.3e-9])
def test_each_kind_of_damage_is_named(gain):
    random = np.random.default_rng(1)
    rows = np.rint(random.normal(0, 20, (6, 400)) + 3000 * np.sin(np.arange(400) / 3) * (np.arange(400) > 200))
    rows[0, 120:150], rows[1, 120:150] = 0, np.linspace(rows[1, 120], rows[1, 149], 30)
    rows[2], rows[3, 150:] = rows[2].clip(-2000, 2000), rows[3, 150:] + 50_000
    rows[4, 20:50], rows[5, 150] = 0, 1e6
    rows = np.rint(rows) * gain
    assert causes(rows).tolist() == [Outcome.GAP, Outcome.GAP, Outcome.CLIPPED, Outcome.GLITCH, 0, 0]
    assert np.isnan(rows[4, 20:50]).all()
    assert abs(rows[5, 150]) < 100 * gain


def test_silence_before_an_arrival_is_no_gap():
    stream = record(SCENE, noise=0)
    table = rtdd.relocate(SCENE.tables, MODEL, waveforms=stream).correlations
    assert table.valid.all()


@pytest.mark.parametrize("rate_hz", [0.1, 40, 62.5, 99.98, 120, 1000 / 3, 3000, 48_000])
@pytest.mark.parametrize("rewritten", [False, True])
@pytest.mark.filterwarnings("ignore:Sample spacing")
def test_a_sac_header_gives_back_its_rate(rate_hz, rewritten):
    """Writing what ObsPy has read puts its rounding into the header itself."""
    obspy.Trace(np.zeros(9, np.float32), {"sampling_rate": rate_hz}).write("a.sac", "SAC")
    if rewritten and rate_hz < 10_000:
        obspy.read("a.sac").write("a.sac", "SAC")
    assert rate_of(obspy.read(Path("a.sac"))[0].stats) == pytest.approx(rate_hz, rel=1e-9)


def test_long_sac_files_at_120_hz_do_not_drift():
    """ObsPy's rate would put the last event 36 ms off against the first."""
    Path("sac").mkdir()
    for code in SCENE.stations.stationCode:
        whole = continuous(SCENE, code, "Z", 120.0)
        whole.write(f"sac/{code}", "SAC")
    table = rtdd.relocate(SCENE.tables, MODEL, waveforms="sac").correlations
    assert table.valid.all()
    assert np.abs(lag_errors_s(SCENE, table)).max() < 1e-3
