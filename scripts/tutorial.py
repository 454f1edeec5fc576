"""Run the commands of docs/tutorial.md as they stand there. Run as a program, it also remakes the page's pictures."""

import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs/tutorial.md"

# A block of code, the output that the page shows straight after it, and the text up to the next block.
_STEP = re.compile(r"```(sh|python)\n(.*?)```\n(?:\n```text\n(.*?)```\n)?(.*?)(?=```|\Z)", re.DOTALL)
_PICTURE_WIDTH = 1100


@dataclass(frozen=True)
class Step:
    """A block of the page's code, once it has run."""

    code: str
    printed: str
    """What it wrote to standard output and standard error."""
    shown: str
    """The lines of that which the page shows."""
    text: str
    """What the page goes on to say."""


def run(folder: Path) -> Iterator[Step]:
    """Run each `sh` and `python` block in turn, in `folder`. The Python blocks share their variables."""
    mpl.use("Agg")
    variables: dict[str, Any] = {}
    for language, code, shown, text in _STEP.findall(PAGE.read_text("utf-8")):
        printed = _run_shell(code, folder) if language == "sh" else _run_python(code, folder, variables)
        yield Step(code, printed, shown, text)


def pictures(folder: Path) -> dict[Path, Path]:
    """For each picture of the page, the file of that name which the commands wrote in `folder`."""
    names = re.findall(r"!\[.*?\]\((.*?)\)", PAGE.read_text("utf-8"))
    written = {path.name: path for path in folder.rglob("*.png")}
    return {PAGE.parent / name: written[Path(name).name] for name in names}


def _run_shell(code: str, folder: Path) -> str:
    """`rtdd` is this checkout's, whatever is on the PATH."""
    script = f'rtdd() {{ {shlex.quote(sys.executable)} -m rtdd "$@"; }}\nexec 2>&1\n{code}'
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{code}ended with status {done.returncode}:\n{done.stdout}")
    return done.stdout


def _run_python(code: str, folder: Path, variables: dict[str, Any]) -> str:
    with chdir(folder), redirect_stdout(io.StringIO()) as printed:
        exec(code, variables)
    return printed.getvalue()


def _shrink(source: Path, target: Path) -> None:
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((_PICTURE_WIDTH, _PICTURE_WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(64, Image.Quantize.FASTOCTREE).save(target, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for step in run(Path(name)):
            print(f">>> {step.code.splitlines()[0]}\n{step.printed}")
        for target, source in pictures(Path(name)).items():
            _shrink(source, target)
            print(f"Wrote {target.relative_to(ROOT)}")
