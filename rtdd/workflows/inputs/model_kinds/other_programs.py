"""`tableType = VELEST`, `Hypoinverse`, `NLLLayers`, `SEISAN` or `GrowClust`: the 1-D models of those programs."""

from pathlib import Path

from rtdd.formats.models import growclust, hypoinverse, nonlinloc, seisan, velest
from rtdd.formats.models.layers import LayerTable
from rtdd.formats.models.profiles import RATIO, GradientTable, Stated
from rtdd.formats.text.fortran_records import Record
from rtdd.profile import model_content
from rtdd.profile.loader import Settings
from rtdd.profile.model_names import ModelArgument
from rtdd.workflows.inputs.model_kinds import LoadedModel

_ONE_FILE = {"VELEST": velest.read, "NLLLayers": nonlinloc.read, "SEISAN": seisan.read}
_OPTIONS = ("vpvs=RATIO", "datum=KM")


def load(name: str, settings: Settings) -> LoadedModel:
    """`name` is the file, and perhaps `vpvs=RATIO` and `datum=KM`, with commas between."""
    argument, kind = ModelArgument.parse(name), settings.profile.table_type
    return LoadedModel(_read(argument, kind).model(), f"{', '.join(map(str, argument.paths))} ({kind})")


def files(name: str) -> list[Path]:
    """The files that are named."""
    return ModelArgument.parse(name).paths


def _read(argument: ModelArgument, kind: str) -> LayerTable | GradientTable:
    path, options = argument.paths[0], argument.options
    is_rows = kind == "GrowClust" and not model_content.is_growclust_control(model_content.opening_lines(path))
    argument.allow(2 if kind == "Hypoinverse" else 1, (*_OPTIONS, "layers", "gradients") if is_rows else _OPTIONS)

    def number(option: str, expected: str, least: float, most: float) -> float | None:
        return Record(str(path), options[option]).number(option, expected, least, most) if option in options else None

    stated = Stated(number("vpvs", *RATIO), number("datum", "a height above sea level in km", -12, 9))
    if is_rows:
        return growclust.read_rows(path, stated, False if "layers" in options else "gradients" in options or None)
    if kind == "GrowClust":
        return growclust.read_control(path, stated)
    return hypoinverse.read(argument.paths, stated) if kind == "Hypoinverse" else _ONE_FILE[kind](path, stated)
