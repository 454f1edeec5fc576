"""`tableType = NLLGrid` or `NonLinLoc`: a grid of travel times for each station and phase."""

from pathlib import Path

from rtdd.profile.loader import Settings
from rtdd.profile.model_names import grid_pattern, is_bare_name
from rtdd.support.errors import InputError, shown
from rtdd.traveltime.nonlinloc.model import GridSet
from rtdd.workflows.inputs.model_kinds import LoadedModel


def load(name: str, settings: Settings) -> LoadedModel:
    """`name` is the path or pattern of the grids, or the name of a model under the keys `ttt.NLLGrid`."""
    table = settings.grid_table(name)
    if not table.path and is_bare_name(name):
        raise InputError(
            f"found no NonLinLoc grids for {shown(name)}; expected the key ttt.NLLGrid.{name}.tablePath, or a path"
        )
    text = table.path or name
    swap_bytes = table.swap_bytes or "swapBytes" in map(str.strip, text.split(";"))
    stand_ins = dict.fromkeys(table.p_labels, "P") | dict.fromkeys(table.s_labels, "S")
    pattern = grid_pattern(text)
    return LoadedModel(GridSet(Path(pattern), swap_bytes, table.reach_m / 1000, stand_ins), pattern)


def files(name: str) -> list[Path]:
    """None need guarding: no output is named like a grid."""
    return []
