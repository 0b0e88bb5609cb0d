import gzip
import socket
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import numpy as np
import pytest

from napari_graphwire.core.errors import Cancelled, GraphwireError
from napari_graphwire.io.emdb import fetch_map
from napari_graphwire.io.mrc import read_volume, write_volume

VOLUME = np.random.default_rng(0).random((8, 8, 8), np.float32)


@pytest.fixture(autouse=True)
def requests(tmp_path, monkeypatch):
    """Serve an archive on loopback, and return the paths that were asked of it."""
    write_volume(tmp_path / "map.mrc", VOLUME, 2.0)
    packed = gzip.compress((tmp_path / "map.mrc").read_bytes())
    answers = {
        "0042": (200, packed),
        "1001": (200, packed[:-200]),
        "1002": (200, b"<html>Sign in to this network</html>"),
        "1003": (503, b""),
    }
    entries = {f"/EMD-{n}/map/emd_{n}.map.gz": answer for n, answer in answers.items()}
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            status, body = entries.get(self.path, (404, b""))
            self.send_response(status)
            self.send_header("Content-Length", str(len(packed)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *args):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        monkeypatch.setenv("GRAPHWIRE_EMDB_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("GRAPHWIRE_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield asked
        server.shutdown()


def test_downloads_once_however_the_id_is_spelt(requests):
    shares = []
    path = fetch_map("EMD-0042", lambda message, done: shares.append(done))
    np.testing.assert_array_equal(read_volume(path)[0], VOLUME)
    assert {fetch_map(name) for name in (42, " emd_0042 ", "EMDB 42")} == {path}
    assert len(requests) == 1 and shares[-1] == 1


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("9999", "no map for EMD-9999"),
        ("1001", "incomplete"),
        ("1002", "not a map"),
        ("1003", "answered 503"),
        ("4UG0", "not an EMDB id"),
        ("", "not an EMDB id"),
    ],
)
def test_failures_leave_nothing_in_the_cache(tmp_path, name, message):
    with pytest.raises(GraphwireError, match=message):
        fetch_map(name)
    assert not list(tmp_path.glob("cache/emdb/*"))


def test_cancelling(tmp_path):
    def cancel(message, done):
        raise Cancelled

    with pytest.raises(Cancelled):
        fetch_map(42, cancel)
    assert not list(tmp_path.glob("cache/emdb/*"))


def test_offline_only_the_cache_answers(monkeypatch):
    cached = fetch_map(42)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("GRAPHWIRE_EMDB_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        assert fetch_map(42) == cached
        with pytest.raises(GraphwireError, match=r"Cannot download EMD-0043.*offline"):
            fetch_map(43)
