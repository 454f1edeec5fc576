"""The frames of the protocol `scmp`: a command, lines of `Name:value`, an empty line, and a body."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from rtdd.support.errors import RtddError

_LONGEST_HEAD_BYTES = 100_000


@dataclass(frozen=True)
class Frame:
    """One websocket message. The headers may hold a database's password."""

    command: str
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    body: bytes = field(default=b"", repr=False)

    @classmethod
    def parse(cls, data: bytes) -> Self:
        """Raises RtddError if the data are no frame."""
        if (end := data.find(b"\n\n", 0, _LONGEST_HEAD_BYTES)) < 0:
            raise RtddError("the server sent something that is no frame of SeisComP's messaging")
        command, *lines = data[:end].decode(errors="replace").split("\n")
        headers = {name.strip(): value.strip() for line in lines for name, _, value in [line.partition(":")]}
        return cls(command.strip(), headers, data[end + 2 :])

    def __bytes__(self) -> bytes:
        """A header with no value is left out, for the broker would take it as an error."""
        lines = "".join(f"{name}:{' '.join(value.split())}\n" for name, value in self.headers.items() if value.strip())
        return f"{self.command}\n{lines}\n".encode() + self.body
