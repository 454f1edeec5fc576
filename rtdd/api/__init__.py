"""The public Python names, which `rtdd` itself exports.

Each module is one job: `catalog` reads, `relocation` relocates a catalog, `result` and `velocity_model` hold what
comes of it, and `earlier_tables` takes a result's tables back. `single_event` places new events, `detection` finds
missed ones, `forward_times` computes travel times, and `programs` has ph2dt and hypoDD. Start with `relocation`. They
only turn Python's values into calls of `rtdd.workflows`, and their docstrings are the manual's API reference.
"""

from rtdd.api.catalog import Catalog, read_catalog
from rtdd.api.detection import Detections, detect
from rtdd.api.forward_times import travel_times
from rtdd.api.programs.hypodd import hypodd
from rtdd.api.programs.hypodd_result import HypoddResult
from rtdd.api.programs.ph2dt import Ph2dtResult, ph2dt
from rtdd.api.relocation import relocate
from rtdd.api.result import Result
from rtdd.api.single_event import Relocator
from rtdd.api.velocity_model import VelocityModel

__all__ = [
    "Catalog",
    "Detections",
    "HypoddResult",
    "Ph2dtResult",
    "Relocator",
    "Result",
    "VelocityModel",
    "detect",
    "hypodd",
    "ph2dt",
    "read_catalog",
    "relocate",
    "travel_times",
]
