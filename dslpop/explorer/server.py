"""The server behind the page. It answers on loopback alone, and only to requests that have its token."""

import asyncio
import html
import secrets
import socket
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from dslpop.explorer.source import Source
from dslpop.extras import optional
from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model

_HOST = "127.0.0.1"


def explore(model: Model | None = None, *, port: int = 0) -> "Explorer":
    """Serves the page with sliders for a model, or the gallery. As the last line of a notebook's cell, it shows."""
    if not (model is None or isinstance(model, Model)):
        raise bad_request(f"a {type(model).__name__} cannot be explored", "give a model, as from `dslpop.load`")
    return Explorer(None if model is None else Source.of_model(model), {}, port)


class Explorer:
    """A server in a thread of its own. It runs until `close`, or until Python ends. `address` opens its page."""

    def __init__(self, source: Source | None, values: Mapping[str, float], port: int) -> None:
        optional("tornado", "bokeh", "explore", "the page with sliders")
        bokeh = optional("bokeh", "bokeh", "explore", "the page with sliders")
        from dslpop.explorer.handlers import Site

        try:
            listener = socket.create_server((_HOST, port))
        except (OSError, OverflowError, TypeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise bad_request(f"cannot listen on port {port}: {reason}", "choose another, or leave it out") from None
        listener.setblocking(False)
        token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
        self.address = f"http://{_HOST}:{port}/?token={token}"
        self._site = Site(token, port, bokeh.__file__, source, values)
        self._loop, self._closing = asyncio.SelectorEventLoop(), asyncio.Event()
        self._thread = threading.Thread(target=self._serve, args=[listener], name="dslpop explore", daemon=True)
        self._thread.start()

    def _serve(self, listener: socket.socket) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._site.serve(listener, self._closing))

    def close(self) -> None:
        with suppress(RuntimeError):  # it is closed already
            self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def __enter__(self) -> "Explorer":
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.address}>"

    def _repr_html_(self) -> str:
        address = html.escape(self.address)
        return (
            f'<iframe src="{address}" title="dslpop explore" style="width:100%;height:760px;border:0"></iframe>'
            f'<p><a href="{address}" target="_blank" rel="noopener noreferrer">Open it in a tab of its own</a></p>'
        )
