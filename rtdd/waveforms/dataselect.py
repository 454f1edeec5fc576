"""Waveforms from an FDSN dataselect service, by bulk requests."""

import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from http import HTTPStatus
from typing import Any
from urllib.error import HTTPError

import numpy as np

from rtdd.support.arrays import Ints
from rtdd.support.downloads import read_reply
from rtdd.support.errors import RtddError
from rtdd.version import __version__
from rtdd.waveforms.remote import Ask, RefusedError, Service, TransientError, channel_pattern
from rtdd.waveforms.traces import ANY, Request

_SPANS_TO_A_QUERY = 200
_TOO_LARGE = 413
_TIMEOUTS_TO_A_REPLY = 30
"""A reply that keeps trickling in may take this many times as long as a silent server is waited for."""


class _RepeatingPost(urllib.request.HTTPRedirectHandler):
    """Data centres move, and expect the same request at the new address. urllib would drop its body, or give up."""

    def redirect_request(
        self, req: urllib.request.Request, fp: Any, code: int, msg: str, headers: Any, newurl: str
    ) -> urllib.request.Request:
        return urllib.request.Request(newurl, req.data, req.headers)


@dataclass(frozen=True)
class Dataselect(Service):
    """An fdsnws-dataselect service. With a login it is asked at `queryauth`, by digest authentication."""

    url: str
    """Up to, and without, `/query`."""
    login: tuple[str | None, str | None] = field(repr=False)

    def _asks(self, request: Request) -> Iterator[Ask]:
        codes = f"{request.network or ANY} {request.station} {request.location or '--'} {channel_pattern(request)}"
        spans = zip(_iso(request.start_ns - 1000), _iso(request.end_ns + 1000), strict=True)
        lines = [f"{codes} {start} {end}\n" for start, end in spans]
        for first in range(0, len(lines), _SPANS_TO_A_QUERY):
            yield partial(self._query, lines[first : first + _SPANS_TO_A_QUERY])

    def _query(self, lines: list[str]) -> bytes:
        """Half as many spans are asked for if the service finds them too many."""
        (user, password), passwords = self.login, urllib.request.HTTPPasswordMgrWithDefaultRealm()
        handlers: list[urllib.request.BaseHandler] = [_RepeatingPost()]
        if user:
            passwords.add_password(None, self.url, user, password or "")
            handlers.append(urllib.request.HTTPDigestAuthHandler(passwords))
        headers = {"User-Agent": f"rtdd/{__version__}", "Content-Type": "text/plain"}
        post = urllib.request.Request(f"{self.url}/query{'auth' * bool(user)}", "".join(lines).encode(), headers)
        try:
            with urllib.request.build_opener(*handlers).open(post, timeout=self.timeout_s) as reply:
                return read_reply(reply, _TIMEOUTS_TO_A_REPLY * self.timeout_s)
        except HTTPError as error:
            status = error.code
        except ValueError as error:  # a kind of login that urllib does not know
            raise RtddError(f"{self.name} refuses the login: {error}") from None
        if status == _TOO_LARGE and len(lines) > 1:
            return self._query(lines[: len(lines) // 2]) + self._query(lines[len(lines) // 2 :])
        if status == HTTPStatus.UNAUTHORIZED and user:
            raise RtddError(f"{self.name} refuses the login of {user}; check the name and the password")
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise RefusedError(f"its data are restricted (HTTP {status})")
        if status in (HTTPStatus.BAD_REQUEST, _TOO_LARGE):
            raise RefusedError(f"the service refuses the request (HTTP {status})")
        raise TransientError(f"HTTP {status}")


def _iso(times_ns: Ints) -> list[str]:
    return np.datetime_as_string(times_ns.astype("datetime64[ns]"), "us").tolist()
