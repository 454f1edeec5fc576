"""What `hypodd` returns: the program's files, and the same as tables."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

from rtdd.api.arguments import FilePath
from rtdd.formats import dataframes
from rtdd.formats.hypodd import results
from rtdd.formats.hypodd.control import Control
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.render import Columns
from rtdd.support.errors import RtddError, counted
from rtdd.workflows.hypodd.run import LOG_FILE, inputs_of
from rtdd.workflows.results.run_record import warnings_in

OUTPUTS = {kind: f"hypoDD.{kind}" for kind in ("loc", "reloc", "sta", "res")}
"""The files that every run makes, under the names that a result keeps them by."""

_USAGE = ("nccp", "nccs", "nctp", "ncts", "rcc", "rct")
_LOCAL = dict(enumerate(("x", "y", "z", "ex", "ey", "ez"), 4))
_RESIDUALS = ("stationCode", "dt", "eventId1", "eventId2", "idx", "qual", "res", "wt", "offs")


class HypoddResult:
    """The outputs of `hypodd`. Each access to a table gives a new DataFrame.

    The tables hold what the files do, in their units. Columns that rtdd's own tables lack have the names of hypoDD's
    guide, in small letters.
    """

    def __init__(self, _texts: dict[str, bytes], _reasons: Columns, _control: Control) -> None:
        self._texts, self._reasons, self._names = _texts, _reasons, _control.files
        self._files = [file.absolute() for file in inputs_of(_control)]

    @property
    def events(self) -> pd.DataFrame:
        """A row for each relocated event, as in `hypoDD.reloc`.

        Beside the columns of `Catalog.events` and `cluster` there are `x`, `y` and `z` from the cluster's centroid and
        their 95% errors `ex`, `ey` and `ez` (m); the counts `nccp`, `nccs`, `nctp` and `ncts` of correlated and picked
        P and S times; and their RMS residuals `rcc` and `rct` (s), which are NaN without such data.
        """
        table = self._located("reloc", _LOCAL | dict(enumerate((*_USAGE, "cluster"), 17)))
        return table.replace({"rcc": -9, "rct": -9}, np.nan)

    @property
    def initial_events(self) -> pd.DataFrame:
        """The events before they were relocated, as in `hypoDD.loc`."""
        return self._located("loc", _LOCAL | {17: "cluster"})

    @property
    def stations(self) -> pd.DataFrame:
        """A row for each station and `cluster`, as in `hypoDD.sta`, with the counts and RMS residuals of `events`."""
        names = {0: "stationCode", 1: "latitude", 2: "longitude"} | dict(enumerate((*_USAGE, "cluster"), 5))
        return self._table("sta", names)

    @property
    def residuals(self) -> pd.DataFrame:
        """A row for each differential time that is left at the end, as in `hypoDD.res`.

        The columns are `stationCode`, `dt` (s), `eventId1`, `eventId2`, `idx` (1 and 2 for correlated P and S, 3 and 4
        for picked), the file's weight `qual`, the residual `res` (ms), its weight `wt`, and the separation `offs` (m).
        """
        return self._table("res", dict(enumerate(_RESIDUALS)))

    @property
    def not_relocated(self) -> pd.DataFrame:
        """A row for each other event of the event file, with its `id` and the `reason`."""
        return dataframes.to_frame(self._reasons)

    @property
    def log(self) -> str:
        """The text of `hypoDD.log`, with the table of iterations."""
        return self._texts[LOG_FILE].decode()

    @property
    def warnings(self) -> list[str]:
        """The run's warnings, whatever the log level."""
        return warnings_in(self.log.splitlines())

    def write(self, folder: FilePath = ".") -> list[Path]:
        """Write the files that the control file asks for, and `hypoDD.log`.

        Args:
            folder: Where to write them, whatever folders the control file names. It is made if it does not exist.

        Returns:
            The paths of the files.
        """
        with Output(Path(folder), self._files) as output:
            for name, text in sorted(self._texts.items()):
                kind, *numbers = name.split(".")[1:]
                if wanted := getattr(self._names, kind) if kind in (*OUTPUTS, "src") else name:
                    suffixes = numbers if kind == "reloc" else []  # those of a cluster and an iteration
                    output.stream(".".join([Path(wanted).name, *suffixes]), [text])
        return output.paths

    def _text(self, kind: str) -> bytes:
        if OUTPUTS[kind] not in self._texts:
            raise RtddError("IDAT 0 relocates nothing, so there are no tables; `write` saves its synthetic times")
        return self._texts[OUTPUTS[kind]]

    def _table(self, kind: str, names: dict[int, str]) -> pd.DataFrame:
        # pandas would take a station such as `007` for a number, and `NA` for a missing value.
        text = {at: str for at, name in names.items() if name == "stationCode"}
        table = pd.read_csv(io.BytesIO(self._text(kind)), sep=r"\s+", header=None, usecols=list(names), converters=text)
        return table.rename(columns=names)

    def _located(self, kind: str, names: dict[int, str]) -> pd.DataFrame:
        events = results.read_events(Path(OUTPUTS[kind]), self._text(kind))
        return dataframes.to_frame(triplet.event_columns(events)).join(self._table(kind, names))

    def __repr__(self) -> str:
        done = self._texts.get(OUTPUTS["reloc"], b"").count(b"\n")
        return f"<rtdd.HypoddResult: {counted(done, 'event')} relocated>"
