"""From a record stream's URL, a path or an ObsPy stream to a source."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

import numpy as np

from rtdd.profile import cfg
from rtdd.profile.site import Performance
from rtdd.support.arrays import Ints
from rtdd.support.errors import InputError, RtddError, shown
from rtdd.support.progress import Progress, silent
from rtdd.waveforms import cache
from rtdd.waveforms.dataselect import Dataselect
from rtdd.waveforms.local import FileSource, SdsArchive, StreamSource
from rtdd.waveforms.seedlink import SeedLink
from rtdd.waveforms.traces import Request, Source, Traces

log = logging.getLogger(__name__)

_EXPECTED = "a folder, a file, sdsarchive:///PATH, fdsnws://HOST, fdsnwss://HOST, slink://HOST:PORT or combined://A;B"
_GROUPS, _PROXIES = ("combined", "balanced", "routing"), ("dec", "resample")
_SCHEMES = "|".join(("sdsarchive", "fdsnwss?", "https?", "slink", "file", *_GROUPS, *_PROXIES))
_ADDRESS = re.compile(r"[\w.-]*(:\d+)?(\?.*)?")
_TIMEOUT_S, _RETRIES = 60.0, 4


@dataclass(frozen=True)
class CombinedSource:
    """Each source is asked for the spans that those before it did not fill."""

    sources: Sequence[Source]

    @property
    def name(self) -> str:
        """A combined:// URL of the sources' names, in the order in which they are asked."""
        return "combined://" + ";".join(source.name for source in self.sources)

    @property
    def remote(self) -> bool:
        """Whether any of the sources is a service."""
        return any(source.remote for source in self.sources)

    def fetch(self, request: Request) -> Traces:
        """Ask the sources in turn. The failure of one is raised only if the others leave a span unfilled."""
        traces, failure = Traces.of([]), None
        for source in self.sources:
            try:
                traces = Traces.concatenate([traces, source.fetch(request)])
            except RtddError as error:
                failure = error
            if not len(request := request[~traces.fills(request)]):
                return traces
        if failure:
            raise failure
        return traces

    def stamps(self, request: Request) -> Ints:
        """The sum of the sources' stamps, which changes when any of them does."""
        return np.sum([source.stamps(request) for source in self.sources], axis=0)


def open_source(given: Any, performance: Performance, progress: Progress = silent, fill_cache: bool = False) -> Source:
    """The source for a URL, a path or an ObsPy Stream. Raises InputError if it is none of them, or is not there.

    Services are cached. Files are quick to read again, so they are cached only where the user asks for it.
    """
    if not isinstance(given, str | os.PathLike):
        if not hasattr(given, "traces"):
            raise InputError(f"waveforms: found {type(given).__name__}, expected an ObsPy Stream, or {_EXPECTED}")
        return StreamSource(given.traces)
    missing: list[Path] = []
    source = _parse(cfg.with_folders(os.fspath(given)), missing, progress)
    folder = cache.folder_for(source, performance.cache_directory)
    cached = performance.cache_waveforms and folder.is_dir()
    if missing and not cached:
        raise InputError(f"waveforms: {missing[0]}: no such file or folder; expected {_EXPECTED}")
    if missing:
        log.warning("%s is not there, so only the waveforms cached in %s are used", missing[0], folder)
    if cached or fill_cache or (performance.cache_waveforms and (source.remote or performance.cache_directory)):
        return cache.CachedSource(source, folder, performance.cached_length_s)
    return source


def _parse(url: str, missing: list[Path], progress: Progress) -> Source:
    scheme, separator, rest = url.strip().partition("://")
    scheme, rest = (scheme.lower(), rest) if separator else ("file", url)
    if scheme in _GROUPS:
        sources = [_parse(_as_url(part, number), missing, progress) for number, part in enumerate(_parts(rest))]
        return CombinedSource(sorted(sources, key=lambda source: isinstance(source, SeedLink)))
    if scheme in _PROXIES:
        log.info("%s:// is passed over, since rtdd resamples by its own settings", scheme)
        return _parse(_as_url(re.sub(r"^(\w+)\?[^/]*", r"\1", rest), 0), missing, progress)
    if scheme in ("file", "sdsarchive"):
        if scheme == "file" and separator and not Path(rest).exists():
            rest = re.sub(r"#(mseed|sac|ah|binary|xml)$", "", rest)  # SeisComP's name of the format
        names = (rest or str(cfg.seiscomp_root() / "var/lib/archive")).split(",") if scheme == "sdsarchive" else [rest]
        paths = [Path(name).expanduser() for name in names]
        missing += [path for path in paths if not path.exists()]
        local = [
            SdsArchive(path) if scheme == "sdsarchive" or _is_sds(path) else FileSource(path, progress)
            for path in paths
        ]
        return local[0] if len(local) == 1 else CombinedSource(local)
    if not re.fullmatch(_SCHEMES, scheme):
        raise InputError(f"waveforms: found {shown(url)}, expected {_EXPECTED}")
    try:
        return _service(scheme, rest)
    except ValueError:
        raise InputError(
            f"waveforms: found {shown(url)}, expected {scheme}://HOST:PORT?timeout=SECONDS&retries=N"
        ) from None


def _parts(text: str) -> list[str]:
    """The sources of a group, which end at a `;` outside brackets. The group's own options follow `??`."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == ";" and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return [re.sub(r"\?\?(?:[^()]|\([^()]*\))*$", "", part).strip() for part in (parts[0], *filter(None, parts[1:]))]


def _as_url(part: str, number: int) -> str:
    """SeisComP writes `type/source` or `type/(source)`. An address alone is SeedLink's first, and then dataselect's."""
    part = part[1:-1] if re.fullmatch(r"\(.*\)", part) else part
    if typed := re.fullmatch(rf"({_SCHEMES})/(?:\((.*)\)|(.*))", part):
        return f"{typed[1]}://{typed[3] if typed[2] is None else typed[2]}"
    is_address = _ADDRESS.fullmatch(part) and not (part and Path(part).exists())
    return f"{'fdsnws' if number else 'slink'}://{part}" if is_address else part


def _service(scheme: str, rest: str) -> Source:
    parts = urlsplit(f"//{'localhost' * (scheme == 'slink' and rest[:1] in ':?')}{rest}")
    options = dict(parse_qsl(parts.query))
    timeout_s, retries = float(options.get("timeout", _TIMEOUT_S)), int(options.get("retries", _RETRIES))
    if not parts.hostname or not 0 < timeout_s < 1e6 or not 0 <= retries <= 20:
        raise ValueError
    host, port = parts.netloc.rpartition("@")[2], parts.port
    if scheme == "slink":
        return SeedLink(f"slink://{host}", timeout_s, retries, (parts.hostname, port or 18000))
    path = parts.path.rstrip("/").removesuffix("/query").removesuffix("/queryauth")
    path = path if "dataselect" in path else f"{path.removesuffix('/fdsnws')}/fdsnws/dataselect/1"
    url = f"{'https' if scheme in ('fdsnwss', 'https') else 'http'}://{host}{path}"
    user, password = (part and unquote(part) for part in (parts.username, parts.password))
    return Dataselect(url, timeout_s, retries, url, (user, password))


def _is_sds(path: Path) -> bool:
    return path.is_dir() and any(path.glob("[12][0-9][0-9][0-9]/*/*/*.D/*.*.*.*.D.*.[0-9][0-9][0-9]"))
