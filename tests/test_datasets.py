"""Downloads are tried against a server on this machine, and no other."""

import hashlib
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import networkx as nx
import pooch
import pytest

import nxgrw
from nxgrw import datasets
from nxgrw._cli.main import main


@pytest.fixture
def server(tmp_path, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            local.requests += 1
            self.send_response(200)
            self.end_headers()
            self.wfile.write(local.content)

        def log_message(self, *arguments):
            pass

    def offer(content):
        local.content = content
        url = f"http://127.0.0.1:{local.server_port}/state.hdf5"
        remote = datasets._THIOPHENE._replace(url=url, sha256=hashlib.sha256(content).hexdigest())
        monkeypatch.setattr(datasets, "_THIOPHENE", remote)

    monkeypatch.setenv("NXGRW_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as local:
        local.requests, local.offer = 0, offer
        offer(b"a film")
        threading.Thread(target=local.serve_forever, args=(0.01,), daemon=True).start()
        yield local
        local.shutdown()


def test_a_file_is_downloaded_once_and_in_silence(server, capfd, caplog):
    assert [datasets.thiophene_file().read_bytes() for _ in range(2)] == [b"a film"] * 2
    assert server.requests == 1
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(os.name != "posix", reason="modes are those of POSIX")
def test_a_download_can_be_shared_like_any_other_file(server, tmp_path):
    (tmp_path / "plain").touch()
    assert datasets.thiophene_file().stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_command_hashes_the_file_once(server, tmp_path, monkeypatch):
    nx.write_graphml(nxgrw.lattice((3, 3, 3)), tmp_path / "film")
    server.offer((tmp_path / "film").read_bytes())
    hashed, file_hash = [], pooch.file_hash
    monkeypatch.setattr(pooch, "file_hash", lambda path: hashed.append(path) or file_hash(path))
    for count in (1, 2):
        assert main(["convert", "--example", "thiophene", "-o", str(tmp_path / "a.graphml")]) == 0
        assert len(hashed) == count


def test_a_download_with_another_hash_is_not_kept(server, tmp_path):
    server.content = b"half a fi"
    with pytest.raises(nxgrw.InputError, match="its hash was wrong"):
        datasets.thiophene_file()
    assert list((tmp_path / "cache").iterdir()) == []


def test_offline_the_error_says_where_to_put_the_file(server, tmp_path, capsys):
    server.shutdown()
    server.server_close()
    place = tmp_path / "cache" / "thiophene.hdf5"
    assert main(["tof", "--example", "thiophene"]) == 2
    assert f"save it as {place}" in capsys.readouterr().err
    place.write_bytes(b"a film")
    assert datasets.thiophene_file() == place


def test_another_file_in_the_cache_is_left_alone(server, tmp_path):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache" / "thiophene.hdf5").write_bytes(b"my own")
    with pytest.raises(nxgrw.InputError, match="not the expected file"):
        datasets.thiophene_file()
    assert (tmp_path / "cache" / "thiophene.hdf5").read_bytes() == b"my own"


def test_the_real_film_has_the_pinned_hash_and_its_time(thiophene, request, capsys):
    pinned, server = datasets._THIOPHENE.sha256, request.getfixturevalue("server")
    server.offer(thiophene.read_bytes())
    assert datasets._THIOPHENE.sha256 == pinned
    assert main(["tof", "--example", "thiophene", "--field", "5e7", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["tau"] == pytest.approx(4.96986e-6, rel=1e-5)
    assert datasets.thiophene(carrier_type="electron").graph["carrier_type"] == "electron"


@pytest.mark.parametrize("other", [["--lattice", "4x4x4"], ["state.hdf5"]])
def test_an_example_goes_with_no_other_input(other, capsys):
    assert main(["tof", "--example", "thiophene", *other]) == 2
    assert "--example" in capsys.readouterr().err
