"""The service's HTTP routes: its pages, posting events, health, metrics and fdsnws-event."""

import hmac
import io
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fastapi import FastAPI, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from rtdd.report.rendering import asset
from rtdd.service import set_aside
from rtdd.service.feeds.interface import LARGEST_INPUT_BYTES
from rtdd.service.intake import Intake
from rtdd.service.parts import Part
from rtdd.service.revisions import Source
from rtdd.service.store import PICKS, StoreError
from rtdd.service.web import fdsnws_event, pages
from rtdd.service.web.gauges import Gauges
from rtdd.service.worker import Worker
from rtdd.support.errors import InputError
from rtdd.support.text import GZIP_MARK

_ASSETS = ("plotly.js", "draw.js", "service.js", "style.css")
_FDSN = "/fdsnws/event/1"


def make_app(worker: Worker, intake: Intake, token: str, parts: Sequence[Part]) -> FastAPI:
    """The web application. What changes the store needs `token`, as do the reasons why items failed."""
    app, registry = FastAPI(docs_url=None, redoc_url=None, openapi_url=None), CollectorRegistry()
    registry.register(Gauges(worker.store, parts))

    def require_token(request: Request) -> None:
        if not hmac.compare_digest(request.headers.get("authorization", "").encode(), f"Bearer {token}".encode()):
            raise HTTPException(401, "expected the header Authorization: Bearer TOKEN", {"WWW-Authenticate": "Bearer"})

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
        require_token(request)
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > LARGEST_INPUT_BYTES:
                raise fdsnws_event.TooLargeError(f"the limit is {LARGEST_INPUT_BYTES:,} bytes")
        return await run_in_threadpool(_take, intake, bytes(body))

    @app.get("/set-aside")
    def aside(request: Request) -> list[dict[str, Any]]:
        require_token(request)
        return set_aside.listed(worker.store)

    @app.post("/retry", status_code=202)
    def retry(request: Request, name: str | None = None) -> dict[str, int]:
        require_token(request)
        counts = set_aside.try_again(worker.store, name)
        if name is not None and not any(counts.values()):
            raise HTTPException(404, "nothing of that name is set aside")
        return counts

    @app.get("/health")
    def health() -> Response:
        """It names the parts that fail or are stalled. Why they do is in the log, for it may hold names of hosts."""
        states, failing = (
            {part.name: part.state for part in parts},
            sorted(part.name for part in parts if not part.is_up),
        )
        waiting = worker.store.count(worker.store.event, worker.store.event.c.stage == PICKS)
        answer = {"status": "failing" if failing else "ok", "failing": failing, "waiting": waiting, "parts": states}
        return JSONResponse(answer, 503 if failing else 200)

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
            return intake.take_file(path, Source("the request"))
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
