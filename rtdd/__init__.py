"""Double-difference earthquake relocation.

```python
import rtdd

catalog = rtdd.read_catalog("station.csv,event.csv,phase.csv")
result = rtdd.relocate(catalog, velocity_model="model.csv")
print(result.events)
result.write("out")
```

The names in `__all__` are the public API. The subpackages are private, and may change in any release.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rtdd.support.errors import InputError, RtddError
from rtdd.version import __version__

if TYPE_CHECKING:
    from rtdd.api import (
        Catalog,
        Detections,
        HypoddResult,
        Ph2dtResult,
        Relocator,
        Result,
        VelocityModel,
        detect,
        hypodd,
        ph2dt,
        read_catalog,
        relocate,
        travel_times,
    )

__all__ = [
    "Catalog",
    "Detections",
    "HypoddResult",
    "InputError",
    "Ph2dtResult",
    "Relocator",
    "Result",
    "RtddError",
    "VelocityModel",
    "__version__",
    "detect",
    "hypodd",
    "ph2dt",
    "read_catalog",
    "relocate",
    "travel_times",
]


def __getattr__(name: str) -> Any:
    """The engine is loaded on first use, so that the command starts fast."""
    if name in __all__:
        return getattr(importlib.import_module("rtdd.api"), name)
    raise AttributeError(f"module 'rtdd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
