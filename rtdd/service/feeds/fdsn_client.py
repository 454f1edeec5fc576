"""Single queries to an FDSN event service, each within a time and a size."""

import re
import time
import urllib.request
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import parse_qsl, urlencode, urlsplit

from rtdd.formats.xml.quakeml import QuakemlFile
from rtdd.formats.xml.stream import Element, XmlFile
from rtdd.service import parts
from rtdd.service.feeds.interface import LARGEST_INPUT_BYTES
from rtdd.support.downloads import read_reply
from rtdd.support.errors import InputError, RtddError, shown
from rtdd.version import __version__

_TIMEOUT_S = 60
_PAUSES_S = (0.1, 0.5)
"""Before the second and the third try."""
_SHORT_NAMES = {"start": "starttime", "end": "endtime"}
_OUR_PARAMETERS = ("limit", "offset", "orderby", "format", "nodata", "updatedafter", "includearrivals")


class BadRequestError(RtddError):
    """The service does not take one of the parameters."""


class PieceError(RtddError):
    """The service is there, but cannot give this much, or cannot give one of these events."""


class TooLargeError(PieceError):
    """The answer is over the service's limit, or over rtdd's."""


class _SilenceError(PieceError):
    """The answer takes too long, which may also be for its size."""


class EventClient:
    """The service at an address, which is its site's, its own, or that of its query with further parameters."""

    def __init__(self, address: str) -> None:
        try:
            split = urlsplit(address)
            usable = split.scheme in ("http", "https") and split.hostname and not split.password and split.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise InputError(f"--fdsn: found {shown(address)}, expected http://HOST or https://HOST, with no login")
        path = split.path.rstrip("/")
        if not path.endswith("/query"):
            path = re.sub(r"/fdsnws(/event(/1(/application\.wadl)?)?)?$", "", path) + "/fdsnws/event/1/query"
        self._query = f"{split.scheme}://{split.netloc}{path}?"
        self.url = self._query + split.query + "&" * bool(split.query)
        """The address of the query, up to where rtdd's parameters begin."""
        self.own = {_SHORT_NAMES.get(name, name): value for name, value in parse_qsl(split.query)}
        """The user's parameters."""
        self.ahead = timedelta(0)
        """How far the service's clock is at least ahead of this machine's, by its latest reply."""

    def events(self, parameters: Mapping[str, object], alone: bool = False) -> list[Element]:
        """The events that match the user's parameters and these, or these `alone`. A failure is tried again twice."""
        own = {} if alone else {name: value for name, value in self.own.items() if name not in _OUR_PARAMETERS}
        url = self._query + urlencode(own | dict(parameters))
        for pause_s in _PAUSES_S:
            try:
                return self._ask(url)
            except (BadRequestError, TooLargeError, _SilenceError):
                raise
            except RtddError:
                time.sleep(pause_s)
        return self._ask(url)

    def _ask(self, url: str) -> list[Element]:
        request = urllib.request.Request(url, headers={"User-Agent": f"rtdd/{__version__}"})
        try:
            with urllib.request.urlopen(request, timeout=_TIMEOUT_S) as reply:
                self._read_clock(reply.headers)
                data = read_reply(reply, _TIMEOUT_S, LARGEST_INPUT_BYTES)
        except HTTPError as error:
            raise _of_status(error) from None
        except TimeoutError:
            raise _SilenceError(f"the service has not answered within {_TIMEOUT_S} s") from None
        except URLError as error:
            raise RtddError(f"the service cannot be reached: {error.reason}") from None
        except (OSError, HTTPException) as error:
            raise PieceError(f"the reply broke off: {error!r}") from None
        parts.note_progress()
        if len(data) > LARGEST_INPUT_BYTES:
            raise TooLargeError(f"the reply is over {LARGEST_INPUT_BYTES:,} bytes")
        try:
            file = XmlFile("the reply", data)
            if data.strip() and file.root.localname != "quakeml":  # a proxy's page would read as no events
                raise RtddError(str(file.wrong_root("QuakeML")))
            return list(QuakemlFile(file).events()) if data.strip() else []
        except InputError as error:
            raise PieceError(str(error)) from None

    def _read_clock(self, headers: Mapping[str, str]) -> None:
        with suppress(KeyError, TypeError, ValueError):
            self.ahead = parsedate_to_datetime(headers["Date"]) - datetime.now(UTC)


def _of_status(error: HTTPError) -> RtddError:
    said = ""
    with suppress(OSError, HTTPException), error:
        said = " ".join(error.read(300).decode(errors="replace").split())
    kinds: dict[int, type[RtddError]] = {
        HTTPStatus.BAD_REQUEST: BadRequestError,
        HTTPStatus.UNPROCESSABLE_ENTITY: BadRequestError,
        HTTPStatus.REQUEST_ENTITY_TOO_LARGE: TooLargeError,
        HTTPStatus.INTERNAL_SERVER_ERROR: PieceError,
        HTTPStatus.GATEWAY_TIMEOUT: PieceError,
    }
    return kinds.get(error.code, RtddError)(f"the service answers with status {error.code}: {said or error.reason}")
