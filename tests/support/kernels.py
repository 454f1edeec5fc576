"""The package's kernels, and those that a relocation calls. `scripts/update-kernels` uses these too."""

import importlib
import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from numba.core.dispatcher import Dispatcher

import rtdd
from rtdd.support.resources import shipped
from rtdd.support.signatures import written
from tests.scenes import make_scene

PACKAGE = Path(rtdd.__file__).parent


def all_kernels():
    kernels = {}
    for path in sorted(PACKAGE.rglob("*.py")):
        if "\n@kernel\n" in path.read_text("utf-8"):
            module = importlib.import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
            for name, value in vars(module).items():
                own = isinstance(value, Dispatcher) and value.py_func.__module__ == module.__name__
                if own and value.stats.cache_path:
                    kernels[f"{module.__name__}:{name}"] = value
    return kernels


def used_by_a_relocation():
    """In a process of its own, in which no kernel has been called before."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tests.support.kernels", folder]
        return json.loads(subprocess.run(command, cwd=PACKAGE.parent, capture_output=True, check=True).stdout)


def _record(folder):
    from rtdd.cli.main import main

    catalog, used, kernels = make_scene().write(folder / "in"), {}, all_kernels()

    def first_call(name, dispatcher, *values):
        signature = tuple(map(dispatcher.typeof_pyval, values))
        used.setdefault(name, []).append(written(signature))
        return dispatcher.compile(signature)

    for name, dispatcher in kernels.items():
        dispatcher._compile_for_args = partial(first_call, name, dispatcher)
    model = shipped("share") / "models/demo.csv"
    words = ["--reloc-catalog", catalog, "--velocity-model", model, "--output-dir", folder / "out", "--threads=1"]
    assert main(list(map(str, words))) == 0
    json.dump(used, sys.stdout)


if __name__ == "__main__":
    _record(Path(sys.argv[1]))
