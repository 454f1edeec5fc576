"""The counts and spans of a catalog."""

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.tables import Catalog
from rtdd.support.arrays import Floats
from rtdd.support.errors import counted
from rtdd.workflows.check.section import Section, examples, figure, period


def contents(catalog: Catalog, arrivals: Arrivals, times: DifferentialTimes) -> Section:
    """How many events, picks, stations and correlation times there are, and when and where the events lie."""
    events, picks = catalog.events, catalog.picks
    lines = [counted(len(events), "event")]
    if len(events):
        lines[0] += f" {period(events.time)} UTC"
        lines += _spans(events.place)
    if len(magnitude := events.magnitude[np.isfinite(events.magnitude)]):
        lines.append(
            f"Magnitude {magnitude.min():.1f} to {magnitude.max():.1f}, for {counted(len(magnitude), 'event')}"
        )
    if len(picks):
        counts = np.bincount(picks.phase.codes)
        ranked = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        by_label = examples([f"{counts[code]:,} {picks.phase.names[code] or 'unlabelled'}" for code in ranked])
        each, s_count = np.diff(arrivals.start), np.count_nonzero(arrivals.wave)
        lines.append(f"{counted(len(picks), 'pick')}: {by_label}")
        if len(arrivals) < len(picks):
            lines[-1] += f"; usable are {len(arrivals) - s_count:,} of P and {s_count:,} of S"
        lines.append(f"Usable picks per event: {each.min()} to {each.max()}, median {np.median(each):g}")
    else:
        lines.append("No picks")
    if len(times):
        s_count, pairs = np.count_nonzero(times.wave), counted(len(np.unique(times.pair_keys())), "pair")
        lines.append(f"{counted(len(times), 'correlation time')} of {pairs}: {len(times) - s_count:,} P, {s_count:,} S")
    used = np.count_nonzero(np.bincount(np.concatenate([arrivals.station, times.station])))
    lines.append(f"{counted(len(catalog.stations), 'station')}, {used:,} with usable data")
    return Section("Contents", lines)


def _spans(place: Floats) -> list[str]:
    latitude, longitude, depth_km = place.T
    # The events span all but the widest gap in longitude, which need not hold the date line.
    around = np.sort(longitude % 360)
    gap = np.diff(around, append=around[0] + 360)
    west, east = geometry.wrap_longitude(around[[(gap.argmax() + 1) % len(gap), gap.argmax()]])
    km_per_degree = np.radians(geometry.EARTH_RADIUS_KM)
    north_km = np.ptp(latitude) * km_per_degree
    east_km = max(360 - gap.max(), 0) * km_per_degree * np.cos(np.radians(np.median(latitude)))
    least, median, most = (figure(km, 3) for km in np.percentile(depth_km, [0, 50, 100]))
    return [
        f"Latitude {latitude.min():.3f} to {latitude.max():.3f} ({figure(north_km)} km),"
        f" longitude {west:.3f} to {east:.3f} ({figure(east_km)} km)",
        f"Depth {least} to {most} km below sea level, median {median}",
    ]
