"""The WSGI application: routes, access and errors."""

import json
import logging
import mimetypes
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CONTENT_TYPE_LATEST

from ryu_sol.control.loop import Loop
from ryu_sol.control.status import Status
from ryu_sol.errors import InputError, unknown
from ryu_sol.web import STATIC
from ryu_sol.web.access import Access, RefusalError
from ryu_sol.web.api import READS, WRITES
from ryu_sol.web.metrics import metrics_text

log = logging.getLogger(__name__)

API = "/api/v1/"
MAX_BODY = 16 * 2**20
_PATIENCE = 10
"""A snapshot is reused for this many times as long as it took, so readers cannot hog the loop."""
_SAFETY = [
    ("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'"),
    ("X-Content-Type-Options", "nosniff"),
    ("Cache-Control", "no-store"),
]


class _Reply(NamedTuple):
    body: bytes
    kind: str
    status: HTTPStatus = HTTPStatus.OK


class Site:
    """Serves whichever loop `current` gives, touching it only while holding `lock`."""

    def __init__(
        self, current: Callable[[], Loop], access: Access, lock: AbstractContextManager[Any]
    ) -> None:
        self._current, self._access, self._lock = current, access, lock
        self._snapshot: tuple[float, Status] | None = None
        self._files = {f"/{file.name}": file for file in STATIC.iterdir()}
        self._files["/"] = self._files["/index.html"]

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        try:
            reply = self._answer(request)
        except RefusalError as refusal:
            reply = _json({"error": str(refusal)}, refusal.status)
        except InputError as fault:
            reply = _json({"error": str(fault)}, HTTPStatus.BAD_REQUEST)
        except Exception:
            log.exception("a request to the API failed")
            reply = _json({"error": "see the controller's log"}, HTTPStatus.INTERNAL_SERVER_ERROR)
        if reply.status >= HTTPStatus.BAD_REQUEST:
            self._current().journal.counter("api_refusals", "API requests that got an error").add()
        headers = [("Content-Type", reply.kind), ("Content-Length", str(len(reply.body))), *_SAFETY]
        if reply.status == HTTPStatus.UNAUTHORIZED:
            headers.append(("WWW-Authenticate", "Bearer"))
        start(f"{reply.status.value} {reply.status.phrase}", headers)
        return [] if request["REQUEST_METHOD"] == "HEAD" else [reply.body]

    def _answer(self, request: WSGIEnvironment) -> _Reply:
        method, path = request["REQUEST_METHOD"], request["PATH_INFO"]
        reads = [*self._files, "/health", "/metrics", *(API + route for route in READS)]
        writes = [API + route for route in WRITES]
        if method == "POST" and path in writes:
            return self._write(request, path.removeprefix(API))
        if method in ("GET", "HEAD") and path in reads:
            return self._read(request, path)
        if path in reads + writes:
            raise RefusalError(HTTPStatus.METHOD_NOT_ALLOWED, f"{path} does not take {method}")
        raise RefusalError(HTTPStatus.NOT_FOUND, str(unknown("route", path, reads + writes)))

    def _read(self, request: WSGIEnvironment, path: str) -> _Reply:
        if file := self._files.get(path):
            return _Reply(file.read_bytes(), f"{mimetypes.guess_type(file.name)[0]}; charset=utf-8")
        if path == "/health":
            loop = self._current()
            return _json({"status": "ok", "ready": loop.ready, "role": loop.scenario.role})
        self._access.check_read(request)
        if path == "/metrics":
            return _Reply(metrics_text(self._status()), CONTENT_TYPE_LATEST)
        query = dict(parse_qsl(request.get("QUERY_STRING", "")))
        return _json(READS[path.removeprefix(API)](self._status(), query))

    def _write(self, request: WSGIEnvironment, route: str) -> _Reply:
        self._access.check_write(request)
        length = request.get("CONTENT_LENGTH") or "0"
        if not length.isdecimal():
            raise InputError("Content-Length must be a number of bytes")
        if float(length) > MAX_BODY:
            cause = f"a body may have {MAX_BODY // 2**20} MiB at most"
            raise RefusalError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, cause)
        try:
            body = json.loads(request["wsgi.input"].read(int(length)) or b"{}")
        except (ValueError, RecursionError) as fault:
            raise InputError(f"the body is not valid JSON: {fault}") from None
        if not isinstance(body, dict):
            raise InputError("the body must be a JSON object")
        with self._lock:
            WRITES[route](self._current(), body)
        self._snapshot = None
        return _json({"accepted": True}, HTTPStatus.ACCEPTED)

    def _status(self) -> Status:
        if self._snapshot is None or time.monotonic() > self._snapshot[0]:
            with self._lock:
                started = time.monotonic()
                status = self._current().status()
            self._snapshot = started + _PATIENCE * (time.monotonic() - started), status
        return self._snapshot[1]


def _json(document: object, status: HTTPStatus = HTTPStatus.OK) -> _Reply:
    return _Reply(json.dumps(document).encode(), "application/json", status)
