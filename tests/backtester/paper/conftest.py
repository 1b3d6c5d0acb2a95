import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.databases import postgres_server, postgres_url, sqlite_url, url  # noqa: F401


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        server.messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        if server.status is None:
            server.released.wait(60)
            return
        self.send_response(server.status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hook(monkeypatch):
    """A webhook on this machine. It answers with `status`, or never if that is `None`."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        server.messages, server.status, server.released = [], 200, threading.Event()
        server.address = f"http://127.0.0.1:{server.server_port}/hunter2"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.released.set()
        server.shutdown()
