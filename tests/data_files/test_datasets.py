"""Named sets: their descriptions, the order of lookup, and downloads from a loopback server."""

import bz2
import socket
import ssl
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from distributed import Security
from omegaconf import OmegaConf
from scipy import sparse

from storage._datasets import (
    DatasetSpec,
    Unavailable,
    content_hash,
    download,
    identity,
    obtain,
    spec_for,
)
from storage._datasets import spec as specs
from storage._datasets.spec import Fingerprint, Gaussian
from tests.data_files.writers import MATRIX, WRITERS, dense, saved, tar

SETS = {
    path.stem: OmegaConf.to_object(OmegaConf.merge(DatasetSpec, OmegaConf.load(path)))
    for path in sorted((Path(__file__).parents[2] / "conf" / "dataset").glob("*.yaml"))
}
MTX = WRITERS["mtx coordinate"](MATRIX)
FINGERPRINT = Fingerprint(rows=3, columns=3, nonzeros=7, norm=22533.5**0.5, sum=162)


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty data folder and cache, with downloads allowed and no proxy in their way."""
    monkeypatch.setenv("SKETCHSOLVE_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("SKETCHSOLVE_OFFLINE")
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache")
    monkeypatch.setattr(download, "_failed_hosts", {})
    return tmp_path


@pytest.fixture
def server(home, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append(self.path)
            if server.stalls:
                server.stalls -= 1
                return time.sleep(0.5)
            content = server.files.get(self.path, b"")
            self.send_response(200 if content else 404)
            self.send_header("Content-Length", str(len(content) + server.shortfall))
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.shortfall, server.stalls = {}, [], 0, 0
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(specs, "LIBSVM_URL", server.url)
        monkeypatch.setattr(specs, "SUITESPARSE_URL", server.url)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def named(url):
    return DatasetSpec("k", file="set/k.mtx", urls=[f"{url}/k.tar.gz"], fingerprint=FINGERPRINT)


def put(folder, content, name="k.mtx"):
    (folder / "set").mkdir(parents=True, exist_ok=True)
    return saved(folder / "set", content, name)


def cached(home):
    return [path for path in (home / "cache").rglob("*") if path.is_file()]


@pytest.mark.first_case
@pytest.mark.parametrize("name", SETS)
def test_every_described_set_is_obtained(name, data):
    spec = SETS[name]
    if spec.file:
        data(spec.file)
        assert spec.fingerprint and spec.credit and spec.urls
    A = dense(obtain(spec).matrix)
    assert spec.name == name
    definite = np.array_equal(A, A.T) and np.linalg.eigvalsh(A)[0] > 0
    assert spec.positive_definite == definite


def test_generators_are_seeded_standard_normal_and_gram():
    def generate(**options):
        return obtain(DatasetSpec(gaussian=Gaussian(400, 50, **options))).matrix

    G = generate()
    np.testing.assert_array_equal(G, generate())
    assert not np.array_equal(G, generate(seed=1))
    assert (G.mean(), G.std()) == pytest.approx((0, 1), abs=0.03)
    np.testing.assert_allclose(generate(gram=True), G.T @ G, atol=1e-10)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (DatasetSpec("k"), "exactly one of path, file and gaussian, but sets none"),
        (DatasetSpec("k", path="a", file="b"), "but sets path and file"),
        (DatasetSpec("k", gaussian=Gaussian(0, 3)), "must be positive"),
        (DatasetSpec("k", gaussian=Gaussian(1, 10**7, gram=True)), "over the limit"),
    ],
)
def test_a_faulty_description_is_refused(spec, message):
    with pytest.raises(ValueError, match=message):
        obtain(spec)


def test_a_download_is_announced_verified_and_cached(server, capfd):
    server.files["/k.tar.gz"] = tar({"k/k.mtx": MTX})
    for _ in range(2):
        np.testing.assert_array_equal(dense(obtain(named(server.url)).matrix), MATRIX)
    assert server.requests == ["/k.tar.gz"]
    assert capfd.readouterr() == ("", f"Downloading {server.url}/k.tar.gz\n")


def test_a_terminal_gets_a_progress_bar(server, capfd, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    server.files["/k.tar.gz"] = MTX
    obtain(named(server.url))
    assert f"{len(MTX)}/{len(MTX)} bytes" in capfd.readouterr().err


def test_the_data_folder_comes_before_the_cache_and_the_cache_before_the_network(server, home):
    spec = replace(named(server.url), fingerprint=None)
    server.files["/k.tar.gz"] = b"1"
    put(home / "cache", WRITERS["mtx array"](np.array([[2]])))
    assert obtain(spec).matrix.item() == 2
    put(home / "data", tar({"k.csv": b"3"}), "k.tar.gz")
    assert obtain(spec).matrix.item() == 3
    assert server.requests == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "answers 404"),
        (b"<html>Sign in</html>", r"discarded: http.*k\.tar\.gz, line 1"),
        (WRITERS["csv"](MATRIX[:2]), "its shape is 2 × 3, not 3 × 3"),
        (WRITERS["csv"](MATRIX + 1), "9 non-zeros, not 7"),
        (WRITERS["csv"](MATRIX * 1.000001), "Frobenius norm"),
        (WRITERS["csv"](-MATRIX), "its sum is -162, not 162"),
    ],
)
def test_a_wrong_download_is_not_kept_and_a_later_call_fills_it_in(server, home, content, message):
    server.files["/k.tar.gz"] = content
    with pytest.raises(Unavailable, match=message) as caught:
        obtain(named(server.url))
    assert str(home / "data" / "set" / "k.mtx") in str(caught.value)
    assert cached(home) == []
    server.files["/k.tar.gz"] = b"# other bytes, other row order\n" + WRITERS["csv"](MATRIX[::-1])
    assert obtain(named(server.url)).matrix.shape == (3, 3)


def test_a_download_cut_short_or_over_the_limit_is_not_kept(server, home):
    spec = replace(named(server.url), fingerprint=None)
    server.files["/k.tar.gz"] = b"1,2\n3,4\n"
    with pytest.raises(ValueError, match="the download would take at least 8 bytes"):
        obtain(spec, limit=7)
    server.shortfall = 4
    with pytest.raises(Unavailable, match="failed"):
        obtain(spec)
    assert cached(home) == []


def test_a_damaged_cache_is_replaced_and_a_users_file_is_left_alone(server, home):
    server.files["/k.tar.gz"] = MTX
    own = put(home / "data", "7")
    obtain(named(server.url))
    cached(home)[0].write_bytes(MTX[:-8])
    np.testing.assert_array_equal(dense(obtain(named(server.url)).matrix), MATRIX)
    assert (own.read_text(), cached(home)[0].read_bytes()) == ("7", MTX)


def test_a_cache_that_cannot_be_written_is_named(server, home):
    (home / "cache").touch()
    with pytest.raises(Unavailable, match="cannot be written"):
        obtain(named(server.url))


def test_offline_nothing_is_requested(server, home, monkeypatch):
    monkeypatch.setenv("SKETCHSOLVE_OFFLINE", "1")
    put(home / "data", MTX.replace(b"3 3 4", b"3 3 5"))
    with pytest.raises(Unavailable, match=r"this is not k: .*SKETCHSOLVE_OFFLINE forbids"):
        obtain(named(server.url))
    assert server.requests == []


def test_a_silent_host_is_waited_for_once_for_all_its_sets(home, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUTS", [(1.0, 0.1)] * 2)
    with socket.create_server(("127.0.0.1", 0), backlog=20) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        for number in range(13):
            with pytest.raises(Unavailable, match="cannot be reached"):
                obtain(named(f"{url}/{number}"))
        silent.setblocking(False)
        for _ in download.TIMEOUTS:
            silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()


def test_one_stall_is_tried_again(server, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUTS", [(5, 0.1), (5, 5)])
    server.files["/k.tar.gz"], server.stalls = MTX, 1
    assert obtain(named(server.url)).matrix.shape == (3, 3)
    assert len(server.requests) == 2


def test_a_rejected_certificate_is_named_and_nothing_is_fetched(home):
    security = Security.temporary()
    (home / "own.pem").write_text(security.tls_worker_key + security.tls_worker_cert)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(home / "own.pem")
    with ThreadingHTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.handle_request, daemon=True).start()
        for _ in range(2):  # The second time, from memory.
            with pytest.raises(Unavailable, match=r"certificate .*self.signed.*REQUESTS_CA_BUNDLE"):
                obtain(named(f"https://127.0.0.1:{server.server_port}"))


def test_a_root_that_only_strict_checks_reject_is_told_apart(home, monkeypatch):
    def refuse(*_, **__):
        error = ssl.SSLCertVerificationError("certificate verify failed")
        error.verify_code, error.verify_message = 86, "Missing Subject Key Identifier"
        raise error

    monkeypatch.setattr("urllib3.connection.HTTPSConnection.connect", refuse)
    with pytest.raises(Unavailable, match=r"Missing Subject Key Identifier\): Python 3\.13"):
        obtain(named("https://127.0.0.1:1"))


def test_a_failing_proxy_is_named(server, monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("https_proxy", server.url)  # It knows no CONNECT.
    with pytest.raises(Unavailable, match=r"the proxy for .* failed .*501"):
        obtain(named(server.url.replace("http", "https")))


@pytest.mark.parametrize(
    ("name", "content"),
    [("nos4", MTX), ("k", MTX.replace(b"\n", b"\n% name: HB/k\n", 1))],
    ids=["built in", "by its comment"],
)
def test_the_file_of_another_group_is_not_taken(server, home, name, content):
    (home / "data/suitesparse").mkdir(parents=True)
    (home / f"data/suitesparse/{name}.mtx").write_bytes(content)
    assert obtain(spec_for(f"suitesparse:HB/{name}")).matrix.shape == (3, 3)
    assert server.requests == []
    with pytest.raises(Unavailable, match=rf"in the group HB.*suitesparse/Pothen/{name}\.mtx"):
        obtain(spec_for(f"suitesparse:Pothen/{name}"))


def test_the_groups_of_the_built_in_sets_are_known():
    sets = [spec for spec in SETS.values() if str(spec.file).startswith("suitesparse/")]
    groups = {spec.name: spec.urls[0].split("/")[-2] for spec in sets}
    assert groups == identity._GROUPS


def test_a_libsvm_file_may_lie_in_a_subfolder(server):
    server.files["/multiclass/vehicle/x.t"] = WRITERS["libsvm"](MATRIX)
    for name in ("libsvm:multiclass/vehicle/x.t", "libsvm:vehicle/x.t"):
        np.testing.assert_array_equal(dense(obtain(spec_for(name)).matrix), MATRIX)


def test_any_matrix_of_the_collections_can_be_named(server):
    b = np.array([[1.0], [2.0], [3.0]])
    server.files["/HB/k.tar.gz"] = tar({"k/k.mtx": MTX, "k/k_b.mtx": WRITERS["mtx array"](b)})
    server.files["/Other/k.tar.gz"] = tar({"k/k.mtx": WRITERS["mtx array"](2 * MATRIX)})
    server.files["/regression/w.t.bz2"] = bz2.compress(WRITERS["libsvm"](3 * MATRIX))
    names = ["suitesparse:HB/k", "suitesparse:Other/k", "libsvm:w.t"]
    for factor, name in enumerate(names, 1):
        np.testing.assert_array_equal(dense(obtain(spec_for(name)).matrix), factor * MATRIX)
    assert obtain(replace(spec_for(names[0]), rhs=names[0])).rhs.tolist() == [1, 2, 3]
    assert obtain(spec_for("libsvm:regression/w.t")).matrix.shape == (3, 3)


@pytest.mark.parametrize(
    "name",
    [
        "suitesparse:nos4",
        "suitesparse:../x",
        "libsvm:",
        "libsvm:../../x",
        "libsvm:a/../x",
        "libsvm:a?b",
    ],
)
def test_a_collection_name_cannot_leave_its_folder(name):
    with pytest.raises(ValueError, match="is not of the form"):
        spec_for(name)


def test_an_own_file_with_its_right_hand_side(tmp_path):
    folder = tmp_path / "my folder"
    folder.mkdir()
    spec = spec_for(str(saved(folder, MTX, "<b>a$_{&=1 ü.mtx")))
    assert spec.name == "<b>a$_{&=1 ü.mtx"
    assert obtain(replace(spec, rhs=str(saved(folder, "1\n2\n3")))).rhs.tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match=r"has 2 values, but .* has 3 rows"):
        obtain(replace(spec, rhs=str(saved(folder, "1\n2"))))
    with pytest.raises(FileNotFoundError):
        obtain(spec_for(str(folder / "absent.mtx")))


def test_the_content_hash_follows_the_values_and_not_their_layout():
    csr = sparse.csr_array(MATRIX)
    assert content_hash(MATRIX[:2]) == content_hash(np.asfortranarray(MATRIX[:2], np.float32))
    assert content_hash(csr) == content_hash(sparse.coo_array(MATRIX))
    nudged = MATRIX.copy()
    nudged[0, 0] = np.nextafter(150, 151)
    others = [MATRIX, nudged, MATRIX.reshape(1, 9), MATRIX * 1j, csr, csr * 2, csr[:, ::-1]]
    hashes = [*map(content_hash, others), *(content_hash(csr, np.full(3, v)) for v in (0, 1))]
    assert len(set(hashes)) == len(hashes)
