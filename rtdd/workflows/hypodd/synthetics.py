"""IDAT 0: hypoDD computes differential times for every pair and station, writes them, and stops."""

import numpy as np

from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.formats.hypodd import results
from rtdd.formats.hypodd.control import Control
from rtdd.formats.output import Output
from rtdd.support import memory
from rtdd.support.arrays import as_index
from rtdd.support.errors import RtddError
from rtdd.traveltime.interface import Rays
from rtdd.workflows.hypodd import selection
from rtdd.workflows.hypodd.cluster import model_at
from rtdd.workflows.hypodd.selection import InputData
from rtdd.workflows.hypodd.transcript import Transcript

_NOISE_S = 0.002
_WEIGHT = 100
_BYTES_PER_TIME = 100


def write(output: Output, data: InputData, control: Control, transcript: Transcript) -> None:
    """Write `dtime.P.syn` and `dtime.S.syn`, as IPHA asks: the model's times, with up to 2 ms of uniform noise."""
    if len(events := np.flatnonzero(data.wanted)) < 2:
        raise RtddError("IDAT 0 needs two events, and the event file or the list of IDs has fewer")
    if not len(sites := np.flatnonzero(selection.stations_within_reach(data, events, control))):
        raise RtddError(f"no station is within DIST = {control.selection.station_radius_km:g}")
    count = len(sites) * len(events) * (len(events) - 1) // 2
    memory.require(count * _BYTES_PER_TIME, f"IDAT 0 with {count:,} times", "list fewer events under ID")
    places, (first, second) = data.listed.events.place, np.triu_indices(len(events), 1)
    model, random = model_at(places[events, 0].mean(), control, data), np.random.default_rng(0)
    event1, event2 = (as_index(np.tile(events[side], len(sites))) for side in (first, second))
    for wave, name in enumerate("PS"):
        if control.selection.waves >> wave & 1:
            source, receiver = as_index(np.tile(events, len(sites))), as_index(np.repeat(sites, len(events)))
            traced = model.times(
                places, data.station_list.stations.place, Rays(source, receiver, np.full(len(source), wave, np.uint8))
            )
            time_s = np.where(traced.valid, traced.time_s, np.nan).reshape(len(sites), -1)
            time_s = (time_s[:, first] - time_s[:, second]).ravel() + random.uniform(-_NOISE_S, _NOISE_S, count)
            rest = np.full(count, wave, np.uint8), time_s, np.full(count, _WEIGHT, np.float32), np.ones(count, bool)
            times = DifferentialTimes(event1, event2, as_index(np.repeat(sites, len(first))), *rest)[~np.isnan(time_s)]
            output.pieces(
                f"dtime.{name}.syn", results.synthetic_text(times, data.listed.events.id, data.station_list.labels)
            )
            transcript.say(f"# synthetic {name} dtimes {len(times):6}, in dtime.{name}.syn")
