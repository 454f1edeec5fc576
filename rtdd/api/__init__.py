"""The public Python names, which `rtdd` itself exports.

Each module is one job: `catalog` reads, `relocation` relocates a catalog and `result` holds what comes of it,
`single_event` places new events, and `detection` finds missed ones. Start with `relocation`. They only turn Python's
values into calls of `rtdd.workflows`, and their docstrings are the manual's API reference.
"""

from rtdd.api.catalog import Catalog, read_catalog
from rtdd.api.detection import Detections, detect
from rtdd.api.relocation import relocate
from rtdd.api.result import Result
from rtdd.api.single_event import Relocator

__all__ = ["Catalog", "Detections", "Relocator", "Result", "detect", "read_catalog", "relocate"]
