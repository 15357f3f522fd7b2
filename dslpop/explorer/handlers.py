"""The page's files and its socket, behind one guard."""

import asyncio
import json
import queue
import secrets
import socket
import threading
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tornado import httpserver, web, websocket

from dslpop.explorer.session import Session
from dslpop.explorer.source import Source
from dslpop.language import limits

_PAGE = Path(__file__).parent / "page"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_MOST_PAGES = 8
_LOOK = 0.4  # seconds between looks at the file
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
    "connect-src 'self' ws://{}; base-uri 'none'; form-action 'none'"
)


class Site:
    def __init__(self, token: str, port: int, bokeh: str, source: Source | None, values: Mapping[str, float]) -> None:
        self.token, self.source, self.values = token, source, values
        self.hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}
        scripts = Path(bokeh).parent / "server" / "static" / "js"
        self.files = {"": _PAGE / "index.html"} | {path.name: path for path in _PAGE.iterdir()}
        self.files |= {name: scripts / name for name in ("bokeh.min.js", "bokeh-api.min.js")}
        self.pages: set[_Socket] = set()

    async def serve(self, listener: socket.socket, closing: asyncio.Event) -> None:
        application = web.Application(
            [("/socket", _Socket, {"site": self}), ("/(.*)", _File, {"site": self})],
            websocket_max_message_size=8 * limits.FILE_BYTES,
            log_function=lambda handler: None,  # an address holds the token
        )
        server = httpserver.HTTPServer(application, max_body_size=1024)
        server.add_socket(listener)
        await closing.wait()
        server.stop()
        for page in list(self.pages):
            page.close()
            page.on_close()
        await server.close_all_connections()


class _Guarded(web.RequestHandler):
    def initialize(self, site: Site) -> None:
        self.site = site

    def prepare(self) -> None:
        headers, given = self.request.headers, self.request.query_arguments.get("token", [b""])[-1]
        # Another site can point its own name at this machine, or have the browser call from its own origin.
        is_own = headers.get("Host") in self.site.hosts and headers.get("Origin") in (None, f"http://{headers['Host']}")
        if not (is_own and secrets.compare_digest(given, self.site.token.encode())):
            self.refuse(403, "This page opens only at the whole address that dslpop printed, with its token.")

    def refuse(self, status: int, text: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain")
        self.finish(text)


class _File(_Guarded):
    def get(self, name: str) -> None:
        if (path := self.site.files.get(name)) is None or path.suffix not in _TYPES:
            self.refuse(404, "There is no such file.")
            return
        self.set_header("Content-Type", f"{_TYPES[path.suffix]}; charset=utf-8")
        self.set_header("Content-Security-Policy", _POLICY.format(self.request.host))
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cache-Control", "no-store")
        content = path.read_bytes()
        self.write(content.replace(b"TOKEN", self.site.token.encode()) if path.suffix == ".html" else content)


class _Socket(_Guarded, websocket.WebSocketHandler):
    def open(self, *args: str, **kwargs: str) -> None:
        self._inbox, self._loop = queue.SimpleQueue[dict[str, Any] | None](), asyncio.get_running_loop()
        if len(self.site.pages) >= _MOST_PAGES:
            self.close(1013, f"{_MOST_PAGES} pages are open already.")
            return
        self.set_nodelay(True)
        self.site.pages.add(self)
        self._session = Session(self._tell, self.site.source, self.site.values)
        threading.Thread(target=self._answer, daemon=True).start()

    def on_message(self, message: str | bytes) -> None:
        with suppress(ValueError, RecursionError):
            if isinstance(asked := json.loads(message), dict):
                self._inbox.put(asked)

    def on_close(self) -> None:
        if self in self.site.pages:
            self.site.pages.remove(self)
            self._inbox.put(None)
            self._session.close()  # at once, as its own thread may be busy

    def _answer(self) -> None:
        self._session.begin()
        while self in self.site.pages:
            try:
                asked = self._inbox.get(timeout=_LOOK)
            except queue.Empty:
                asked = {"do": "look"}
            if asked is not None:
                self._session.receive(asked)
        self._session.close()

    def _tell(self, message: dict[str, Any]) -> None:
        with suppress(RuntimeError):  # the server has ended
            self._loop.call_soon_threadsafe(self._write, json.dumps(message))

    def _write(self, text: str) -> None:
        with suppress(websocket.WebSocketClosedError):
            self.write_message(text).add_done_callback(lambda sent: sent.cancelled() or sent.exception())
