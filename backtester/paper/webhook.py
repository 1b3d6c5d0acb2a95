"""Tell a URL what happened. The address is a secret, so no message here repeats it."""

import http.client
import json
import threading
import urllib.error
import urllib.request
from collections.abc import Mapping
from typing import Any

from backtester.config.paper import PaperSection


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST would turn into a GET, and seem to succeed without its message."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def post(settings: PaperSection, message: Mapping[str, Any]) -> str | None:
    """Send `message` as JSON, if there is a webhook. Returns a warning if it did not arrive."""
    if settings.webhook is None:
        return None
    address, timeout = settings.webhook.get_secret_value(), settings.webhook_timeout
    body = json.dumps(message, default=str).encode()
    outcome: list[str | None] = []
    # A socket's time-out covers neither the name lookup nor a reply that trickles in.
    sender = threading.Thread(
        target=lambda: outcome.append(_send(address, body, timeout)), daemon=True
    )
    sender.start()
    sender.join(timeout)
    fault = outcome[0] if outcome else f"no answer in {timeout:g} s"
    return fault and f"The webhook was not told of the {message['event']}: {fault}."


def _send(address: str, body: bytes, timeout: float) -> str | None:
    headers = {"Content-Type": "application/json", "User-Agent": "tailwalk"}
    try:
        request = urllib.request.Request(address, body, headers)
        urllib.request.build_opener(_NoRedirects).open(request, timeout=2 * timeout).close()
    except urllib.error.HTTPError as error:
        error.close()
        return f"it answered with status {error.code}"
    except (OSError, ValueError, http.client.HTTPException) as error:
        return type(getattr(error, "reason", error)).__name__
    return None
