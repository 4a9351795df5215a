"""The live page's server. It knows the run only by its folder, so nothing that happens here can hold the run."""

import asyncio
import contextlib
import hmac
import ipaddress
import json
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from aiohttp import WSMsgType, web
from aiohttp.typedefs import Handler
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from ...protocol.transport.keys import is_loopback
from ..errors import InputError
from ..report.page import template
from ..results.run_folder import Run
from .injection import request_fault
from .listening import Listener
from .run_view import RunView

_UPDATE_EVERY_S = 0.1
_CLOSING_PATIENCE_S = 10.0
_HEADERS = {
    # Plotly's WebGL code compiles functions, hence the eval.
    "Content-Security-Policy": "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'unsafe-inline'; img-src data: blob:; connect-src 'self'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
}


def serve_page(run: Run, listener: Listener, until_closed: int | None = None) -> None:
    """Until Ctrl-C or SIGTERM; or until the pipe `until_closed` closes, and open pages have been told the ending."""

    async def serve() -> None:
        server, loop = PageServer(run, listener), asyncio.get_running_loop()
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stop.set)
        if until_closed is not None:
            loop.add_reader(until_closed, stop.set)
        await server.start()
        await stop.wait()
        if until_closed is not None:
            loop.remove_reader(until_closed)
            await server.tell_ending()
        await server.close()

    asyncio.run(serve())


class PageServer:
    def __init__(self, run: Run, listener: Listener) -> None:
        self._folder, self._listener, self._view = run.path, listener, RunView(run)
        self._state: dict[str, Any] = self._view.state
        self._is_final = False
        self._changed = asyncio.Condition()
        self._pages: dict[web.WebSocketResponse, asyncio.Task[None]] = {}  # each with what sends to it
        # Threads of their own, because each waits for as long as the run is stalled.
        self._injectors, self._closing = ThreadPoolExecutor(8), threading.Event()
        self._html = _html()
        app = web.Application(middlewares=[self._guard])
        app.add_routes([web.get("/", self._page), web.get("/state", self._follow), web.post("/inject", self._inject)])
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)

    async def start(self) -> None:
        await self._runner.setup()
        await web.SockSite(self._runner, self._listener.socket).start()
        self._updating = asyncio.create_task(self._keep_updated())

    async def tell_ending(self) -> None:
        if self._pages:
            await asyncio.wait(self._pages.values(), timeout=_CLOSING_PATIENCE_S)

    async def close(self) -> None:
        self._updating.cancel()
        self._closing.set()
        await self._runner.cleanup()
        self._injectors.shutdown(cancel_futures=True)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        if not self._is_our_name(host):
            raise web.HTTPForbidden(text="refused: this server is not known by that host name\n")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text="refused: the request comes from another site's page\n")
        if not hmac.compare_digest(ascii(request.query.get("token", "")), ascii(self._listener.token)):
            raise web.HTTPForbidden(text="refused: open the whole address that orbitswarm printed, with its token\n")
        return await handler(request)

    def _is_our_name(self, host: str) -> bool:
        """Another site can point a name of its own at this machine. The port may differ, as through a tunnel."""
        with contextlib.suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            if is_loopback(name) or name == self._listener.host.lower():
                return True
            if not is_loopback(self._listener.host):
                return name == socket.gethostname().lower() or bool(ipaddress.ip_address(name))
        return False

    async def _page(self, _: web.Request) -> web.Response:
        return web.Response(body=self._html, content_type="text/html", charset="utf-8", headers=_HEADERS)

    async def _inject(self, request: web.Request) -> web.Response:
        try:
            fault = json.loads(await request.read())
            answer = self._injectors.submit(request_fault, self._folder, fault, self._closing)
            return web.json_response(await asyncio.wrap_future(answer))
        except (ValueError, RecursionError) as refusal:
            return web.json_response({"refusal": str(refusal)}, status=400)

    async def _follow(self, request: web.Request) -> web.WebSocketResponse:
        """A page says when it has taken in a state, and is then sent the latest. So nothing queues for a slow one."""
        page, wants_more = web.WebSocketResponse(compress=False, max_msg_size=1024), asyncio.Event()
        await page.prepare(request)
        self._pages[page] = asyncio.create_task(self._send_states(page, wants_more))
        try:
            async for message in page:
                if message.type is WSMsgType.TEXT:
                    wants_more.set()
                    await self._notify()
        finally:
            self._pages.pop(page).cancel()
        return page

    async def _send_states(self, page: web.WebSocketResponse, wants_more: asyncio.Event) -> None:
        sent: dict[str, Any] = {}
        wants_more.set()

        def is_due() -> bool:
            # A tab in the background draws nothing, and must still learn of the end.
            has_ended = not self._state.get("status", {}).get("flying", True)
            return self._state is not sent and (wants_more.is_set() or has_ended)

        with contextlib.suppress(ConnectionError):
            while not (self._is_final and sent is self._state):
                async with self._changed:
                    await self._changed.wait_for(is_due)
                wants_more.clear()
                changes = {key: part for key, part in self._state.items() if part is not sent.get(key)}
                sent = self._state
                await page.send_str(str(to_json_plotly(changes, engine="json")))

    async def _keep_updated(self) -> None:
        while not self._is_final:
            if self._pages:  # or else the run is not even asked
                try:
                    await asyncio.to_thread(self._view.update)
                    state, self._is_final = self._view.state, self._view.is_final
                except Exception as error:  # a page that had quietly stopped would still look live
                    cause = error if isinstance(error, InputError) else repr(error)
                    status = {"flying": False, "text": f"The run cannot be read: {cause}", "tone": "bad"}
                    state, self._is_final = self._view.state | {"status": status}, True
                self._state = state | {"final": True} if self._is_final else state
                await self._notify()
            await asyncio.sleep(_UPDATE_EVERY_S)

    async def _notify(self) -> None:
        async with self._changed:
            self._changed.notify_all()


def _html() -> bytes:
    """It holds nothing of the run, whose text reaches the page only as data."""

    def own(name: str) -> str:
        return (Path(__file__).parent / "templates" / name).read_text(encoding="utf-8")

    scripts = (get_plotlyjs(), template("page.js"), template("viewer.js"), own("live.js"))
    parts = {"style": template("page.css") + own("live.css"), "viewer": template("viewer.html")}
    return own("live.html").format(**parts, scripts="".join(f"<script>{code}</script>" for code in scripts)).encode()
