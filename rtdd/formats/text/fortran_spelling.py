"""The rarer spellings that Fortran's free format allows, rewritten as the usual ones."""

import re

_PARTS = re.compile(r"[^\s,;]+")
_REPEATED = re.compile(r"(\d{1,4})\*(\S+)")
_BARE_EXPONENT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))([-+]\d{1,2})", re.ASCII)
_INFINITY = re.compile(r"(?i)[-+]?inf(inity)?")
_ENDED = re.compile(r"([-+\d.]+|[PS]\w?)/.*")


def values_of(line: str) -> list[str]:
    """A line's values. Blanks, commas or semicolons part them, `3*1.7` is three, and `/` after a number ends them."""
    values: list[str] = []
    for word in _PARTS.findall(line):
        if (ended := _ENDED.fullmatch(word)) and (values or word[0] not in "PS"):
            return [*values, ended[1]]
        values += [match[2]] * int(match[1]) if (match := _REPEATED.fullmatch(word)) else [word]
    return values


def as_usual_number(word: str) -> str:
    """`2.0+1` as `2.0e+1`, and an infinity as NaN. Any other word stays."""
    if match := _BARE_EXPONENT.fullmatch(word):
        return f"{match[1]}e{match[2]}"
    return "NaN" if _INFINITY.fullmatch(word) else word


def unquoted(word: str) -> str:
    """A label without the quotes that may stand around it."""
    return word[1:-1] if len(word) > 2 and word[0] == word[-1] and word[0] in "'\"" else word
