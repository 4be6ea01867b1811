"""Reading a running controller's API."""

import json
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode, urlsplit
from urllib.request import HTTPRedirectHandler, ProxyHandler, Request, build_opener

from ryu_sol.errors import InputError

_TIMEOUT = 30.0


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would carry the token to another server."""

    def redirect_request(self, *_args: Any) -> None:
        return None


def get(url: str, route: str, token: str | None = None, **query: str | None) -> dict[str, Any]:
    """Return the document at `route` (such as `status`) of the controller at `url`."""
    if urlsplit(url).scheme not in ("http", "https"):
        raise InputError(f"{url!r} is no web address; write it like http://127.0.0.1:8765")
    given = urlencode({name: value for name, value in query.items() if value is not None})
    request = Request(f"{url.rstrip('/')}/api/v1/{route}?{given}")
    if token:
        request.add_header("Authorization", f"Bearer {token}")
    try:
        with build_opener(ProxyHandler({}), _NoRedirects).open(request, timeout=_TIMEOUT) as reply:
            return json.load(reply)
    except HTTPError as refusal:
        raise InputError(_reason(refusal, url)) from None
    except (OSError, HTTPException) as fault:
        cause = getattr(fault, "reason", fault)
        raise InputError(f"no controller answers at {url} ({cause}); is it running?") from None
    except ValueError:
        raise InputError(f"what answers at {url} is not a ryu_sol controller") from None


def _reason(refusal: HTTPError, url: str) -> str:
    try:
        return str(json.load(refusal)["error"])
    except (ValueError, KeyError, TypeError):
        return f"what answers at {url} is not a ryu_sol controller (HTTP {refusal.code})"
