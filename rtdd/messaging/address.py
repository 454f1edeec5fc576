"""Where a broker is, as SeisComP's users write it."""

import base64
import ipaddress
import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, unquote

from rtdd.support.errors import InputError

USUAL_SERVER = "localhost/production"
_PORT, _TLS_PORT, _QUEUE = 18180, 18181, "production"
# The password runs to the last @, because SeisComP's users do not escape theirs.
_ADDRESS = re.compile(
    r"(?:(?P<scheme>\w+)://)?(?:(?P<user>[^:@/]*)(?::(?P<password>.*))?@)?"
    r"(?P<host>\[[0-9a-fA-F:.]+\]|[\w.-]*)(?::(?P<port>\d{1,5}))?(?:/(?P<path>[^?@\s]*))?(?:\?[^@]*)?"
)
_EXPECTED = "[scmp://|scmps://][USER:PASSWORD@]HOST[:PORT][/QUEUE]"
_LOCAL_DATABASE = re.compile(r"(?<=[@/])(localhost|127\.0\.0\.1)(?=(:\d+)?(/[^@]*)?$)")


@dataclass(frozen=True)
class Address:
    """A queue of a broker, and the login for it. Its text has no password."""

    host: str
    port: int
    path: str
    """The queue's name, perhaps after the prefix of a reverse proxy."""
    tls: bool
    login: tuple[str, str] | None = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises InputError, which does not quote the text, if it is no address."""
        parts = _ADDRESS.fullmatch(text.strip())
        scheme = ((parts and parts["scheme"]) or "scmp").lower()
        if parts is None or scheme not in ("scmp", "scmps") or not 0 < int(parts["port"] or 1) < 2**16:
            raise InputError(f"the address of the messaging cannot be read; expected {_EXPECTED}")
        login = None if parts["user"] is None else (unquote(parts["user"]), unquote(parts["password"] or ""))
        port = int(parts["port"] or (_TLS_PORT if scheme == "scmps" else _PORT))
        return cls(
            parts["host"] or "localhost", port, (parts["path"] or "").strip("/") or _QUEUE, scheme == "scmps", login
        )

    def __str__(self) -> str:
        return f"{'scmps' if self.tls else 'scmp'}://{self.host}:{self.port}/{self.path}"

    @property
    def websocket(self) -> str:
        """The URL to open."""
        return f"{'wss' if self.tls else 'ws'}://{self.host}:{self.port}/{quote(self.path)}"

    @property
    def headers(self) -> dict[str, str]:
        """The login as HTTP has it."""
        if self.login is None:
            return {}
        return {"Authorization": "Basic " + base64.b64encode(":".join(self.login).encode()).decode()}

    def seen_from_here(self, database_url: str) -> str:
        """The broker gives its database's address as it uses it itself, so its `localhost` means the broker's host."""
        try:
            is_local = self.host == "localhost" or ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            is_local = False
        return (
            database_url
            if is_local or database_url.startswith("sqlite")
            else _LOCAL_DATABASE.sub(self.host, database_url)
        )
