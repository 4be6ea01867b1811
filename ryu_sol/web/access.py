"""Who may read from and write to the API."""

import hmac
import os
from dataclasses import dataclass
from http import HTTPStatus
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit
from wsgiref.types import WSGIEnvironment

from ryu_sol.errors import InputError, SolError

TOKEN_VARIABLE = "RYU_SOL_TOKEN"


class RefusalError(SolError):
    """A request that gets an error status, and why."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


def read_token(token_file: Path | str | None) -> str | None:
    """Return the token in the file if one is named, else the one in the environment."""
    if token_file is None:
        return os.environ.get(TOKEN_VARIABLE, "").strip() or None
    try:
        return Path(token_file).read_text(encoding="utf-8-sig").strip() or None
    except (OSError, UnicodeError) as fault:
        raise InputError(f"web.token_file: cannot read {token_file}: {fault}") from None


def is_loopback(host: str | None) -> bool:
    """Return whether a name or address can only mean this machine."""
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False


@dataclass(frozen=True)
class Access:
    """On loopback anyone may read; every other request needs the token."""

    token: str | None
    loopback: bool

    def check_read(self, request: WSGIEnvironment) -> None:
        """Raise unless the request may read."""
        # Another site's name can be made to resolve to loopback, but the Host header betrays it.
        if not (self.loopback and is_loopback(_host_of(request))):
            self._check_token(request, "reading from anywhere but localhost")

    def check_write(self, request: WSGIEnvironment) -> None:
        """Raise unless the request may change something."""
        origin = request.get("HTTP_ORIGIN")
        if origin is not None and origin.partition("://")[2] != request.get("HTTP_HOST"):
            raise RefusalError(HTTPStatus.FORBIDDEN, "another site's page may not send commands")
        self._check_token(request, "writing")

    def _check_token(self, request: WSGIEnvironment, action: str) -> None:
        if self.token is None:
            mend = f"start the controller with {TOKEN_VARIABLE} or web.token_file set"
            raise RefusalError(HTTPStatus.FORBIDDEN, f"{action} needs a token: {mend}")
        given = request.get("HTTP_AUTHORIZATION", "").encode("latin-1")
        if not hmac.compare_digest(given, f"Bearer {self.token}".encode()):
            mend = "send it as Authorization: Bearer TOKEN"
            raise RefusalError(HTTPStatus.UNAUTHORIZED, f"{action} needs the token: {mend}")


def _host_of(request: WSGIEnvironment) -> str | None:
    try:
        return urlsplit(f"//{request.get('HTTP_HOST', 'localhost')}").hostname
    except ValueError:
        return None
