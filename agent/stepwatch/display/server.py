"""The small read-only web server behind `--http`."""

import ipaddress
import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from stepwatch.errors import InputError

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
MAX_CONNECTIONS = 32
CLIENT_TIMEOUT_SECONDS = 5
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
}


class Answer(NamedTuple):
    """The reply to one request."""

    body: str
    content_type: str = "text/plain"
    status: int = HTTPStatus.OK


Site = Callable[[str, dict[str, str]], Answer | None]  # from path and query; None where there is no such page


@contextmanager
def serve(address: str, site: Site) -> Iterator[str]:
    """Answer requests from background threads, and yield the server's URL. Port 0 takes a free port."""
    host, port = split_address(address)
    try:
        server = _Server(host, port, site)
    except OSError as error:
        raise InputError(
            f"cannot serve on {address}: {error.strerror}. Give a free port, and an address of this machine."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_address[1]}/"
        finally:
            server.shutdown()


def split_address(address: str) -> tuple[str, int]:
    """The host and port of `HOST:PORT`. Without a host it is loopback."""
    host, _, port = address.strip().removeprefix("http://").removesuffix("/").rpartition(":")
    if not (port.isdecimal() and len(port) <= 5 and int(port) <= 65535):
        raise InputError(
            f"{address!r} is not an address to serve on. Write HOST:PORT, such as {LOOPBACK}:8080."
        )
    return host.strip("[]") or LOOPBACK, int(port)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, host: str, port: int, site: Site) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.site = site
        self.private = _is_loopback(self.socket.getsockname()[0])
        self._places = threading.Semaphore(MAX_CONNECTIONS)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a browser may hang up at any moment
            log.exception("could not answer a web request")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = CLIENT_TIMEOUT_SECONDS

    def do_GET(self) -> None:
        answer = self._answer()
        body = answer.body.encode()
        self.send_response(answer.status)
        self.send_header("Content-Type", f"{answer.content_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        for name, value in HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, format: str, *args: Any) -> None:
        """Pages and probes ask every second, which would drown the log."""

    def _answer(self) -> Answer:
        try:
            url = urlsplit(self.path)
            host = urlsplit(f"//{self.headers.get('Host', LOOPBACK)}").hostname or ""
        except ValueError:
            return Answer("The address is malformed.\n", status=HTTPStatus.BAD_REQUEST)
        # Any web site can point a name of its own at loopback, and then read us through a visitor's browser.
        if self.server.private and not _is_loopback(host):
            return Answer(f"Open this page as localhost or {LOOPBACK}.\n", status=HTTPStatus.FORBIDDEN)
        answer = self.server.site(url.path, dict(parse_qsl(url.query)))
        return answer or Answer("There is no such page.\n", status=HTTPStatus.NOT_FOUND)
