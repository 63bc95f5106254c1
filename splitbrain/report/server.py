"""Shows a store on the loopback address, and nothing outside the store."""

from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

from splitbrain.errors import UsageError
from splitbrain.report import store_pages
from splitbrain.store import files


def server(root: Path, port: int) -> ThreadingHTTPServer:
    if not root.is_dir():
        raise UsageError(f"there is no store at {root}: run a test first, or pass --store")
    root = root.resolve()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            # Another name for this address would let a web page read the store.
            if self.headers.get("Host", "").rsplit(":", 1)[0] not in ("127.0.0.1", "localhost"):
                return self.send_error(HTTPStatus.FORBIDDEN)
            asked = unquote(urlsplit(self.path).path).lstrip("/")
            if asked in ("", store_pages.INDEX):
                return self._send(
                    store_pages.index_page(root).encode(errors="replace"), is_page=True
                )
            try:
                path = (root / (asked + files.REPORT if asked.endswith("/") else asked)).resolve()
                if not path.is_relative_to(root):
                    raise FileNotFoundError
                self._send(path.read_bytes(), is_page=path.suffix == ".html")
            except (OSError, ValueError, RuntimeError):
                self.send_error(HTTPStatus.NOT_FOUND)

        def _send(self, body: bytes, *, is_page: bool) -> None:
            self.send_response(HTTPStatus.OK)
            self.send_header(
                "Content-Type", f"text/{'html' if is_page else 'plain'}; charset=utf-8"
            )
            self.send_header("X-Content-Type-Options", "nosniff")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            pass

    try:
        return ThreadingHTTPServer(("127.0.0.1", port), Handler)
    except (OSError, OverflowError) as error:
        raise UsageError(
            f"port {port} cannot be used ({error}): choose another with --port"
        ) from None
