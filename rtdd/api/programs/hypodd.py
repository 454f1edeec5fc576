"""hypoDD as a function."""

import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd.api.arguments import FilePath, ModelSource, load_model
from rtdd.api.programs.control_values import beside, existing_file, single_word
from rtdd.api.programs.hypodd_result import OUTPUTS, HypoddResult
from rtdd.api.programs.ph2dt import Ph2dtResult
from rtdd.formats.hypodd.control import Control, hypodd_text, read_hypodd
from rtdd.formats.models.layers import LayerTable
from rtdd.support import parallel
from rtdd.support.errors import InputError
from rtdd.support.progress import silent
from rtdd.support.text import read_utf8
from rtdd.traveltime.homogeneous import Homogeneous
from rtdd.traveltime.layered import Layered
from rtdd.workflows.hypodd import run
from rtdd.workflows.inputs.model_kinds import as_layers

_SET = "NITER WTCCP WTCCS WRCC WDCC WTCTP WTCTS WRCT WDCT DAMP"
_OFF = -999
_USUAL = {
    **{"ipha": 3, "dist": _OFF, "obscc": 0, "obsct": 8, "minds": _OFF, "maxds": _OFF, "maxgap": _OFF},
    **{"istart": 2, "isolv": 2, "iaq": 0, "cid": 0},
}
_LINES = ("idat ipha dist", "obscc obsct minds maxds maxgap", "istart isolv iaq nset")


def hypodd(
    control: FilePath | Ph2dtResult | None = None,
    velocity_model: "ModelSource | None" = None,
    *,
    dt_cc: FilePath | None = None,
    dt_ct: FilePath | None = None,
    events: FilePath | None = None,
    stations: FilePath | None = None,
    sets: Sequence[Sequence[float]] | None = None,
    threads: int | None = None,
    progress: Callable[[str, int, int], None] | None = None,
    **parameters: float,
) -> HypoddResult:
    """Relocate as hypoDD does, by a control file or by arguments. Nothing is printed, or written until `write` is.

    Args:
        control: A `hypoDD.inp`, which then gives all but `threads` and `progress`. Its files are looked for beside it,
            and then in the working folder. Or else what `ph2dt` returned, which gives `dt_ct`, `events` and `stations`.
        velocity_model: `(vp, vs)` or layers, as for `relocate`. Other models need a control file.
        dt_cc: The path of the correlation times.
        dt_ct: The path of the catalog times.
        events: The path of `event.dat` or `event.sel`.
        stations: The path of `station.dat`.
        sets: The weighting sets, each with NITER, WTCCP, WTCCS, WRCC, WDCC, WTCTP, WTCTS, WRCT, WDCT and DAMP. The
            default is those that `rtdd convert --to hypodd` writes.
        threads: As for `relocate`.
        progress: As for `relocate`.
        **parameters: The control file's other values, in small letters: `idat` (by default all the data given), `ipha`
            (3), `obscc` (0), `obsct` (8), `istart` (2), `isolv` (2), `iaq` (0), `cid` (0), and the limits `dist`,
            `minds`, `maxds` and `maxgap` (none).

    Returns:
        hypoDD's outputs, as tables and as files to write.

    Raises:
        InputError: If a file or an argument is wrong.
        RtddError: If no event was relocated. The message gives the commonest reason.

    Example:
        ```python
        print(rtdd.hypodd("example/hypoDD.inp").events)
        result = rtdd.hypodd(rtdd.ph2dt("example/ph2dt.inp"), "model.csv", dt_cc="example/dt.cc", dist=100)
        ```
    """
    files = {"dt_cc": dt_cc, "dt_ct": dt_ct, "events": events, "stations": stations}
    with parallel.threads(threads), tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if control is None or isinstance(control, Ph2dtResult):
            if control is not None:
                control.write(scratch)
                made = {"dt_ct": "dt.ct", "events": "event.sel", "stations": "station.sel"}
                files |= {key: files[key] or scratch / file for key, file in made.items()}
            chosen = _from_text(scratch / "hypoDD.inp", _control_text(files, velocity_model, sets, parameters))
        else:
            others = {"velocity_model": velocity_model, "sets": sets, **files, **parameters}
            for key in (key for key, value in others.items() if value is not None):
                raise InputError(f"hypodd: found {key}= and a control file, expected only one of them")
            chosen = _from_file(Path(control))
        # Whatever the control file names, all tables are made, and nothing is written outside the scratch folder.
        own = replace(chosen, files=replace(chosen.files, **OUTPUTS, src=chosen.files.src and "hypoDD.src"))  # type: ignore[arg-type]
        reasons = run.run_in(scratch / "out", lambda: own, lambda line: None, progress or silent)
        return HypoddResult({path.name: path.read_bytes() for path in (scratch / "out").iterdir()}, reasons, chosen)


def _from_file(path: Path) -> Control:
    """Unlike the command, this prefers the files beside the control file: the caller has not changed to its folder."""
    control, folder = read_hypodd(path), path.parent
    if (model := control.model_file) and not beside(folder, model).samefile(model):
        raise InputError(f"{path}: found {model} both beside it and in the working folder; give its full path")
    files = control.files
    correlations, picks = (file and beside(folder, file) for file in (files.correlations, files.picks))
    events, stations = beside(folder, files.events), beside(folder, files.stations)
    return replace(
        control, files=replace(files, correlations=correlations, picks=picks, events=events, stations=stations)
    )


def _from_text(path: Path, text: str) -> Control:
    path.write_text(text, "utf-8")
    try:
        return replace(read_hypodd(path, lenient=False), path=Path("the arguments"))
    except InputError as error:
        raise InputError(re.sub(rf"{re.escape(str(path))}, line \d+", "hypodd", str(error))) from None


def _control_text(
    files: dict[str, FilePath | None],
    model: "ModelSource | None",
    sets: Sequence[Sequence[float]] | None,
    parameters: dict[str, float],
) -> str:
    for key in parameters.keys() - {"idat", *_USUAL}:
        raise InputError(f"hypodd: found the argument {key}, expected one of idat, {', '.join(_USUAL)}")
    paths = {key: existing_file(file, key).absolute() for key, file in files.items() if file is not None}
    data = ("dt_cc" in paths) + 2 * ("dt_ct" in paths)
    if model is None or not data or not {"events", "stations"} <= paths.keys():
        raise InputError("hypodd: expected a control file, or velocity_model, events, stations, and dt_ct or dt_cc")
    layers = _layers(model)
    if sets is None:
        equations = sum(read_utf8(paths[key]).count(b"\n") for key in ("dt_cc", "dt_ct") if key in paths)
        usual = hypodd_text(layers, "dt_cc" in paths, equations).partition(f"* {_SET}\n")[2]
        set_lines = usual.partition("*")[0].splitlines()
    elif all(np.shape(values) == (len(_SET.split()),) for values in sets):
        set_lines = [" ".join(map(single_word, values)) for values in sets]
    else:
        raise InputError(f"sets: expected a list of sets, each with the ten values {_SET}")
    values = {**_USUAL, "idat": data, "nset": len(set_lines), **parameters}
    columns = (layers.top_km, layers.vp_km_s, layers.vp_km_s / layers.vs_km_s)
    lines = [
        "hypoDD_2",
        *(str(paths.get(key, "")) for key in files),
        *(OUTPUTS["loc"], OUTPUTS["reloc"] + "-", OUTPUTS["sta"], OUTPUTS["res"], ""),
        *(" ".join(single_word(values[key]) for key in line.split()) for line in _LINES),
        *set_lines,
        "1" if len(layers) > 1 else "5",
        *(" ".join(map(str, column)) for column in columns),
        single_word(values["cid"]),
    ]
    return "\n".join(lines) + "\n"


def _layers(given: "ModelSource") -> LayerTable:
    model, kind = load_model(given)
    if isinstance(model, Homogeneous | Layered) and (layers := as_layers.layers_of(model)):
        return layers.from_sea_level()
    raise InputError(f"velocity_model: found a {kind} model, expected (vp, vs) or layers of constant velocity")
