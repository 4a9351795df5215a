"""The live page's socket and token, which exist before its server does."""

import contextlib
import os
import secrets
import socket
import sys
import threading
import webbrowser
from dataclasses import dataclass, field

from ..errors import InputError

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Listener:
    socket: socket.socket
    host: str = LOOPBACK  # as the user gave it
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24))

    @classmethod
    def open(cls, port: int | None, host: str = LOOPBACK) -> "Listener":
        """With no `port`, on one that is free."""
        host = host.strip("[]")
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            return cls(socket.create_server((host, port or 0), family=family), host)
        except (OSError, TypeError) as error:
            code = getattr(error, "errno", None) or 0
            cause = os.strerror(code) if code > 0 else error
            where = f"port {port} of {host}" if port else host
            raise InputError(f"the live page cannot listen on {where}: {cause}") from None

    @property
    def url(self) -> str:
        host = {"0.0.0.0": LOOPBACK, "": LOOPBACK, "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self.socket.getsockname()[1]}/?token={self.token}"

    def open_browser(self) -> None:
        def open_it(url: str) -> None:
            with contextlib.suppress(webbrowser.Error, OSError):
                webbrowser.open(url)

        # With no screen, the library would start a text browser in our terminal.
        if sys.platform == "darwin" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
            # It may not return until the browser is closed.
            threading.Thread(target=open_it, args=[self.url], daemon=True).start()
