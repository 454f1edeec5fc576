"""The unit of work of correlation: the picks of one wave at one station."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.inventory import Inventory
from rtdd.correlation.window_plan import window_settings
from rtdd.profile.settings import Correlation
from rtdd.support.arrays import Floats, Index, Ints, Mask
from rtdd.waveforms.matching import Wanted


@dataclass(frozen=True)
class SensorTask:
    """The picks of one wave at one station, and the pairs of them to correlate. It can be sent to another machine."""

    wanted: Wanted
    wave: int
    s_minus_p_s: float
    """The typical S−P time."""
    time_ns: Ints
    """Each pick's time since 1970. The columns down to `trusted` have a row for each pick too."""
    travel_time_s: Floats
    back_azimuth_deg: Floats
    """Degrees from north, at the station towards the event."""
    letter: Labels
    """The component that the pick's channel code names, or empty."""
    trusted: Mask | None
    """If only one pick of a pair is trusted, only its window is the template. None trusts all alike."""
    first: Index
    """For each pair, its first pick."""
    second: Index
    settings: Correlation
    inventory: Inventory | None = None
    shown: Sequence[Ints] = ()
    """Groups of picks whose windows are wanted for the report."""

    def components(self) -> Iterator[tuple[str, Mask]]:
        """The components to try, in order of preference, each with a mask of the picks that it is for."""
        listed = window_settings(self.settings, self.wave).components
        for component in listed:
            yield component, np.ones(len(self.time_ns), bool)
        for letter in () if listed else self.letter.names:
            yield letter or "ZH"[self.wave], self.letter.isin([letter])
