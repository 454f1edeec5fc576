"""Reading an HTTP reply within a time and a size. A socket's own limit holds only for each read, not for their sum."""

import time
from http.client import HTTPResponse, IncompleteRead

_BLOCK_BYTES = 1 << 20


def read_reply(reply: HTTPResponse, limit_s: float, most_bytes: float = float("inf")) -> bytes:
    """The body, or a start of it that is longer than `most_bytes`. Raises TimeoutError once the time is over."""
    body, deadline = bytearray(), time.monotonic() + limit_s
    while len(body) <= most_bytes and (block := reply.read1(_BLOCK_BYTES)):
        body += block
        if time.monotonic() > deadline:
            raise TimeoutError(f"the reply was not whole after {limit_s:g} s")
    if len(body) <= most_bytes and reply.length:
        raise IncompleteRead(b"", reply.length)
    return bytes(body)
