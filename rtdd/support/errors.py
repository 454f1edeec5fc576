"""The errors that rtdd raises on purpose. Each message is one line that a user can act on."""

import re
from typing import SupportsIndex

_PASSWORD = re.compile(r"(:/+[^:/@\s]*:)\S+(?=@)|\b(passw(?:or)?d=)[^\s&;]+", re.IGNORECASE)


class RtddError(Exception):
    """A run that could not be done."""


class InputError(RtddError, ValueError):
    """A file, argument or setting is wrong, or asks for more than the machine has."""


def without_passwords(text: str) -> str:
    """For text that may quote a URL, wherever the user typed it."""
    return _PASSWORD.sub(lambda match: f"{match[1] or match[2]}***", text)


def described(error: Exception) -> str:
    """What went wrong, for a log or a list. An error that rtdd did not raise on purpose is marked as unexpected."""
    if isinstance(error, RtddError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"unexpected {type(error).__name__}: {error}"


def shown(text: str, limit: int = 60) -> str:
    """Quote text from a file so that it stays short and on one line."""
    text = without_passwords(text)
    return repr(text if len(text) <= limit else text[:limit] + "…")


def counted(count: SupportsIndex, noun: str) -> str:
    """`1 pick`, `2,000 picks`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
