"""A RESTCONF (RFC 8040) client with time-outs, bounded retries and bounded concurrency."""

import os
import ssl
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from http import HTTPStatus
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from ryu_sol.errors import InputError, SolError, needs_extra
from ryu_sol.odl.bodies import Json
from ryu_sol.odl.requests import DEFAULT_ROOT, Request

try:
    import httpx
except ImportError:
    raise needs_extra("the OpenDaylight adapter", "odl") from None

USER_VARIABLE = "RYU_SOL_ODL_USER"
PASSWORD_VARIABLE = "RYU_SOL_ODL_PASSWORD"
_MEDIA_TYPE = "application/yang-data+json"
_CONCURRENCY = 8
_ATTEMPTS = 4


class OdlError(SolError):
    """OpenDaylight did not do what was asked; trying again later may work."""


@dataclass(frozen=True)
class Credentials:
    """A login that stays out of every `repr`."""

    user: str = field(repr=False)
    password: str = field(repr=False)


def read_credentials(file: Path | None = None) -> Credentials | None:
    """Return the login in a file of one line, `user:password`, else the one in the environment."""
    if file is None:
        user = os.environ.get(USER_VARIABLE)
        return Credentials(user, os.environ.get(PASSWORD_VARIABLE, "")) if user else None
    try:
        line = file.read_text(encoding="utf-8-sig").strip("\r\n")
    except OSError as fault:
        raise InputError(f"{file}: {fault.strerror}") from None
    except UnicodeError:
        raise InputError(f"{file}: save it as UTF-8") from None
    user, colon, password = line.partition(":")
    if not colon or "\n" in line:
        raise InputError(f"{file}: expected one line, user:password")
    return Credentials(user, password)


class Restconf:
    """A pooled connection to one OpenDaylight; use it as a context manager."""

    def __init__(
        self,
        url: str,
        credentials: Credentials | None = None,
        ca_file: Path | None = None,
        timeout: float = 10.0,
        backoff: float = 0.25,
    ) -> None:
        self.root = _root_of(url)
        self._backoff = backoff
        self._misconfigured: type[SolError] = InputError
        """What a refused login or a wrong root raises. Once they have worked, it is a restart."""
        try:
            trust = ssl.create_default_context(cafile=ca_file)
        except OSError as fault:
            raise InputError(f"{ca_file}: no certificates can be read: {fault}") from None
        self._http = httpx.Client(
            auth=(credentials.user, credentials.password) if credentials else None,
            headers={"Accept": _MEDIA_TYPE, "Content-Type": _MEDIA_TYPE},
            limits=httpx.Limits(max_connections=_CONCURRENCY),
            timeout=timeout,
            verify=trust,
            trust_env=False,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self._http.close()

    def read(self, path: str, content: str = "nonconfig") -> Json:
        """Return a document from the operational or `config` store; empty if nothing is there."""
        response = self._send(Request("GET", f"{path}?content={content}"))
        if response is None or not response.content:
            return {}
        try:
            document = response.json()
        except ValueError:
            document = None
        if not isinstance(document, dict):
            cause = f"{self.root} does not answer with RESTCONF JSON; check the URL"
            raise self._misconfigured(cause)
        self._misconfigured = OdlError
        return document

    def write(self, requests: Iterable[Request]) -> None:
        """Send requests that do not depend on each other; after a failure, no more are begun."""
        with ThreadPoolExecutor(_CONCURRENCY) as pool:
            list(pool.map(self._send, requests))

    def _send(self, request: Request) -> httpx.Response | None:
        """Return the response, or None where the data is missing. All our requests can repeat."""
        for attempt in range(_ATTEMPTS):
            time.sleep(self._backoff * (2**attempt - 1))
            try:
                response = self._http.request(
                    request.method, self.root + request.path, json=request.body
                )
            except httpx.RequestError as fault:
                if "CERTIFICATE_VERIFY_FAILED" in str(fault):
                    mend = "name its certificate authority with --ca-file"
                    raise InputError(f"{self.root} is not trusted ({fault}); {mend}") from None
                cause = f"no answer ({str(fault) or type(fault).__name__})"
                continue
            if response.is_success:
                return response
            tag, text = _error_of(response)
            # A setting makes it 404 in place of 409, so the tag decides and not the status.
            if tag == "data-missing" and request.method != "PUT":
                return None
            cause = f"HTTP {response.status_code} {text}"
            self._raise_if_final(request, response, cause)
        raise OdlError(
            f"OpenDaylight at {self.root} failed {_ATTEMPTS} times on "
            f"{request.method} {request.path}: {cause}"
        )

    def _raise_if_final(self, request: Request, response: httpx.Response, cause: str) -> None:
        status = response.status_code
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise self._misconfigured(
                f"OpenDaylight at {self.root} refuses the login (HTTP {status}); "
                f"set {USER_VARIABLE} and {PASSWORD_VARIABLE}, or give --credentials FILE"
            )
        if status == HTTPStatus.NOT_FOUND or response.is_redirect:
            raise self._misconfigured(
                f"no RESTCONF at {self.root} (HTTP {status}); its root is usually "
                "HOST:8181/rests, or HOST:8182/restconf on newer releases"
            )
        # A conflict that is not missing data is a lost race for the store, and worth repeating.
        if response.is_client_error and status not in (409, 429):
            raise OdlError(f"OpenDaylight refused {request.method} {request.path}: {cause}")


def _root_of(url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if "@" in url:
        mend = f"set {USER_VARIABLE} and {PASSWORD_VARIABLE} instead"
        raise InputError(f"a login in the URL shows in process lists and logs; {mend}")
    if not usable:
        raise InputError(f"{url!r} is no web address; write it like http://127.0.0.1:8181/rests")
    path = parts.path.rstrip("/").removesuffix("/data")
    return f"{parts.scheme}://{parts.netloc}{path or DEFAULT_ROOT}"


def _error_of(response: httpx.Response) -> tuple[str, str]:
    """Return a RESTCONF error's tag and text."""
    try:
        document = response.json()
        error = (document.get("errors") or document["ietf-restconf:errors"])["error"][0]
        return error["error-tag"], str(error.get("error-message", error["error-tag"]))[:300]
    except (ValueError, LookupError, TypeError, AttributeError):
        return "", response.reason_phrase
