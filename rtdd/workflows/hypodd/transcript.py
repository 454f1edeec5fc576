"""What these programs tell their user: a few lines on the screen, and more in a log file."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rtdd.version import __version__
from rtdd.workflows.results.writing import recorded_log

Show = Callable[[str], None]


@dataclass(frozen=True)
class Transcript:
    """Collects the text of a program's log file, and passes the main lines to `show` for the screen."""

    show: Show
    lines: list[str]
    """The log so far, warnings included."""

    def say(self, *lines: str) -> None:
        """Put lines both on the screen and in the log."""
        self.note(*lines)
        for line in lines:
            self.show(line)

    def note(self, *lines: str) -> None:
        """Put lines in the log alone."""
        self.lines.extend(lines)

    @property
    def text(self) -> str:
        """The log file's content so far."""
        return "\n".join([*self.lines, ""])


@contextmanager
def transcript_of(program: str, show: Show) -> Iterator[Transcript]:
    """Begin a program's transcript. Whatever is logged while the block runs goes into it too."""
    with recorded_log() as lines:
        transcript = Transcript(show, lines)
        transcript.say(f"starting {program} (rtdd {__version__})...   {time.asctime()}")
        yield transcript
