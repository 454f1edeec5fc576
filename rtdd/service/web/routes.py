"""The service's HTTP routes: its pages, posting events, health, metrics and fdsnws-event."""

import hmac
import io
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from fastapi import FastAPI, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from rtdd.report.rendering import asset
from rtdd.service.feeds.interface import LARGEST_INPUT_BYTES
from rtdd.service.intake import Intake
from rtdd.service.store import PICKS, WAVEFORMS, Store, StoreError
from rtdd.service.web import fdsnws_event, pages
from rtdd.service.worker import Worker
from rtdd.support.errors import InputError
from rtdd.support.text import GZIP_MARK

_ASSETS = ("plotly.js", "draw.js", "service.js", "style.css")
_FDSN = "/fdsnws/event/1"
Failures = Callable[[], Mapping[str, str]]
"""For each part of the service, what is wrong with it now, or nothing."""


def make_app(worker: Worker, intake: Intake, token: str, failures: Failures) -> FastAPI:
    """The web application. Posting an event needs `token`; all that only reads is open."""
    app, registry = FastAPI(docs_url=None, redoc_url=None, openapi_url=None), CollectorRegistry()
    registry.register(_Gauges(worker.store, failures))

    @app.exception_handler(InputError)
    def bad_request(request: Request, error: InputError) -> Response:
        status = 413 if isinstance(error, fdsnws_event.TooLargeError) else 400
        return PlainTextResponse(f"Error {status}: {error}\n", status)

    @app.exception_handler(StoreError)
    def unavailable(request: Request, error: StoreError) -> Response:
        return PlainTextResponse("Error 503: the store is not answering; try again\n", 503)

    @app.get("/")
    def home() -> Response:
        return HTMLResponse(pages.home(worker))

    @app.get("/events/{key}")
    def event(key: int) -> Response:
        if not 0 < key < 2**31 or (text := pages.event(worker, key)) is None:
            raise HTTPException(404, "no such event")
        return HTMLResponse(text)

    @app.get("/static/{name}")
    def static(name: str) -> Response:
        if name not in _ASSETS:
            raise HTTPException(404)
        return FileResponse(asset(name))

    @app.post("/events", status_code=202)
    async def post(request: Request) -> dict[str, int]:
        if not hmac.compare_digest(request.headers.get("authorization", "").encode(), f"Bearer {token}".encode()):
            raise HTTPException(401, "expected the header Authorization: Bearer TOKEN", {"WWW-Authenticate": "Bearer"})
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > LARGEST_INPUT_BYTES:
                raise fdsnws_event.TooLargeError(f"the limit is {LARGEST_INPUT_BYTES:,} bytes")
        return await run_in_threadpool(_take, intake, bytes(body))

    @app.get("/health")
    def health() -> Response:
        """It names the parts that fail. Why they do is in the log, for it may hold names of hosts."""
        failing = sorted(name for name, failure in failures().items() if failure)
        waiting = worker.store.count(worker.store.event, worker.store.event.c.stage == PICKS)
        return JSONResponse(
            {"status": "failing" if failing else "ok", "failing": failing, "waiting": waiting}, 503 if failing else 200
        )

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    _add_fdsn(app, worker)
    return app


def _take(intake: Intake, body: bytes) -> dict[str, int]:
    if body.startswith(GZIP_MARK):
        raise InputError("found gzip, expected plain text, whose size is known")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "request").write_bytes(body)
        try:
            return intake.take_file(path, "the request")
        except InputError as error:
            raise InputError(str(error).replace(str(path), "the request")) from None


def _add_fdsn(app: FastAPI, worker: Worker) -> None:
    @app.get(f"{_FDSN}/query")
    def query(request: Request) -> Response:
        wanted, file = fdsnws_event.parse(request.query_params), io.BytesIO()
        if not len(table := fdsnws_event.select(worker, wanted)):
            return Response(status_code=wanted["nodata"])
        media_type = fdsnws_event.write(worker, table, wanted, file)
        return Response(file.getvalue(), media_type=media_type)

    @app.get(_FDSN + "/{name}")
    def about(name: str, request: Request) -> Response:
        texts = {
            "version": fdsnws_event.VERSION,
            "application.wadl": fdsnws_event.wadl(str(request.base_url)),
            "catalogs": "<Catalogs>"
            + "".join(f"<Catalog>{name}</Catalog>" for name in fdsnws_event.CATALOGS)
            + "</Catalogs>",
            "contributors": "<Contributors><Contributor>rtdd</Contributor></Contributors>",
        }
        if name not in texts:
            raise HTTPException(404)
        declaration = '<?xml version="1.0" encoding="UTF-8"?>\n'
        return (
            PlainTextResponse(texts[name])
            if name == "version"
            else Response(declaration + texts[name], media_type="application/xml")
        )


class _Gauges(Collector):
    def __init__(self, store: Store, failures: Failures) -> None:
        self._store, self._failures = store, failures

    def collect(self) -> Iterator[Any]:
        store, column = self._store, self._store.event.c
        states = {
            "relocated": column.solution.is_not(None),
            "set_aside": column.reason.is_not(None),
            "waiting": column.stage == PICKS,
            "awaiting_waveforms": column.stage == WAVEFORMS,
        }
        events = GaugeMetricFamily("rtdd_events", "Events that were accepted, by their state", labels=["state"])
        for state, condition in states.items():
            events.add_metric([state], store.count(store.event, condition))
        parts = GaugeMetricFamily("rtdd_up", "Whether a part's latest step succeeded", labels=["part"])
        for name, failure in self._failures().items():
            parts.add_metric([name], not failure)
        yield from (events, parts)
        yield GaugeMetricFamily(
            "rtdd_deliveries_waiting", "Solutions that have yet to be handed on", store.count(store.delivery)
        )
        yield GaugeMetricFamily("rtdd_refusals", "Files and events that could not be read", store.count(store.refusal))
