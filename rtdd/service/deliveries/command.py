"""Solutions to a program of the user's."""

import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import psutil

from rtdd.service.deliveries.interface import Delivery
from rtdd.service.solved_event import SolvedEvent
from rtdd.support.errors import InputError, RtddError, shown

_TIMEOUT_S = 120


@dataclass(frozen=True)
class CommandDelivery(Delivery):
    """Runs a program, with no shell, once for each solution, revised magnitude or type, and withdrawal."""

    name = "command"
    takes_whole_event = True

    words: Sequence[str]
    """The program and its arguments."""

    @classmethod
    def from_flag(cls, value: str, database_url: str) -> Self:
        """The value is a command line, which is split as a shell would split it."""
        try:
            if (words := shlex.split(value)) and shutil.which(words[0]):
                return cls(words)
        except ValueError:
            pass
        raise InputError(f"--command: found {shown(value)}, expected a program that is there, with its arguments")

    def deliver(self, event: SolvedEvent) -> None:
        """The program gets the event as SCML on its standard input, and must end with status 0."""
        program = self.words[0]
        # Files, not pipes: a pipe stays open for as long as any child of the program lives.
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as said:
            given.write(event.document())
            given.seek(0)
            try:
                process = subprocess.Popen(self.words, stdin=given, stdout=subprocess.DEVNULL, stderr=said)
                status = process.wait(_TIMEOUT_S)
            except OSError as error:
                raise RtddError(f"{program}: {error.strerror}") from None
            except subprocess.TimeoutExpired:
                _end_with_children(process)
                raise RtddError(f"{program} was stopped after {_TIMEOUT_S} s") from None
            if status:
                said.seek(max(said.seek(0, 2) - 300, 0))
                raise RtddError(f"{program} ended with status {status}: {said.read().decode(errors='replace').strip()}")


def _end_with_children(process: "subprocess.Popen[bytes]") -> None:
    children = []
    with suppress(psutil.Error):
        children = psutil.Process(process.pid).children(recursive=True)
    for member in (process, *children):
        with suppress(psutil.Error):
            member.kill()
    process.wait()
