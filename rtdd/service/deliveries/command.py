"""Solutions to a program of the user's."""

import shlex
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from rtdd.service.deliveries.interface import Delivery
from rtdd.service.solved_event import SolvedEvent
from rtdd.support.errors import InputError, RtddError, shown

_TIMEOUT_S = 120


@dataclass(frozen=True)
class CommandDelivery(Delivery):
    """Runs a program, with no shell, once for each solution."""

    name = "command"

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
        try:
            run = subprocess.run(self.words, input=event.document(), capture_output=True, timeout=_TIMEOUT_S)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise RtddError(f"{program}: {getattr(error, 'strerror', 'it timed out')}") from None
        if run.returncode:
            complaint = run.stderr[-300:].decode(errors="replace").strip()
            raise RtddError(f"{program} ended with status {run.returncode}: {complaint}")
