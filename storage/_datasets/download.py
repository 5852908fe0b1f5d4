"""Downloads into the cache, which only ever holds files that were read and accepted."""

import logging
import ssl
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import pooch
import requests
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

from storage._formats import FormatError, Source

T = TypeVar("T")

TIMEOUTS = (3.05, 6.0), (6.05, 20.0)
"""For each try, the seconds to wait for a connection, and then for each piece of the answer."""
RETRY_AFTER = 120.0
"""Seconds to skip a host that failed every try, so that its data sets do not each wait for it."""
_failed_hosts: dict[str, tuple[float, str]] = {}
_STRICT_CHECKS = range(78, 95)
"""OpenSSL's codes for what only VERIFY_X509_STRICT rejects, which Python sets from 3.13 on."""
_BUSY = 429, 500, 502, 503, 504


class DownloadError(Exception):
    pass


def download(targets: dict[str, Path], read: Callable[[Path], T], limit: int | None) -> T:
    """Try each URL in turn; keep the first file that `read` accepts, and return what it read."""
    faults = []
    for url, target in targets.items():
        host = urlsplit(url).netloc
        until, fault = _failed_hosts.get(host, (0.0, ""))
        if time.monotonic() < until:
            faults.append(fault)
            continue
        try:
            return _fetch_patiently(url, target, read, limit)
        except (requests.ConnectionError, requests.Timeout) as error:
            faults.append(_connection_fault(host, error))
            _failed_hosts[host] = time.monotonic() + RETRY_AFTER, faults[-1]
        except requests.HTTPError as error:
            reply = error.response
            status = "an error" if reply is None else f"{reply.status_code} {reply.reason}"
            faults.append(f"{host} answers {status}")
        except requests.RequestException as error:
            faults.append(f"the download from {host} failed: {error}")
        except FormatError as error:
            faults.append(f"the download was discarded: {error}")
        except OSError as error:
            faults.append(f"the cache {target.parent} cannot be written: {error.strerror}")
    raise DownloadError("; ".join(dict.fromkeys(faults)))


def _connection_fault(host: str, error: BaseException) -> str:
    causes = [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) and cause not in causes:
        causes.append(cause)
    for cause in causes:
        if isinstance(cause, ssl.SSLCertVerificationError):
            remedy = "if your site has an authority of its own, name it in REQUESTS_CA_BUNDLE"
            if cause.verify_code in _STRICT_CHECKS:
                remedy = "Python 3.13 and later refuse some older roots that browsers accept"
            return f"the certificate of {host} was rejected ({cause.verify_message}): {remedy}"
    if isinstance(error, requests.exceptions.ProxyError):
        return f"the proxy for {host} failed ({causes[-1]}): check https_proxy and no_proxy"
    if isinstance(error, requests.exceptions.SSLError):
        return f"no secure connection to {host} could be made ({causes[-1]})"
    return f"{host} cannot be reached ({causes[-1]})"


def _fetch_patiently(url: str, target: Path, read: Callable[[Path], T], limit: int | None) -> T:
    for timeout in TIMEOUTS[:-1]:
        try:
            return _fetch(url, target, read, limit, timeout)
        except requests.exceptions.SSLError:
            raise
        except requests.HTTPError as error:
            if error.response is None or error.response.status_code not in _BUSY:
                raise
            time.sleep(timeout[0])
        except requests.RequestException:
            continue
    return _fetch(url, target, read, limit, TIMEOUTS[-1])


def _fetch(
    url: str,
    target: Path,
    read: Callable[[Path], T],
    limit: int | None,
    timeout: tuple[float, float],
) -> T:
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        with _quiet_pooch(), _Bar(Source.named(url, limit)) as bar:
            downloader = pooch.HTTPDownloader(progressbar=bar, chunk_size=2**16, timeout=timeout)
            path = Path(pooch.retrieve(url, None, target.name, folder, downloader=downloader))
        try:
            content = read(path)
        except FormatError as error:  # The temporary path would mean nothing to the user.
            raise FormatError(str(error).replace(str(path), url)) from None
        path.replace(target)
    return content


@contextmanager
def _quiet_pooch() -> Iterator[None]:
    """Hold back pooch's advice to pin a hash of the bytes: the parsed values are checked."""
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


class _Bar:
    """The progress bar protocol of pooch, drawn by rich. It also stops a download at the limit."""

    def __init__(self, source: Source) -> None:
        self.total = 0
        self._received = 0
        self._announced = False
        self._source = source
        self._console = Console(stderr=True)
        self._progress = Progress(
            BarColumn(),
            DownloadColumn(),
            TimeRemainingColumn(),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._task = self._progress.add_task("", total=None)

    def __enter__(self) -> "_Bar":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def update(self, count: int) -> None:
        self._source.allow(max(self.total, self._received), "the download")
        if not self._announced:
            self._announced = True
            self._console.out(f"Downloading {self._source.name}", highlight=False)
            self._progress.start()
        self._received += count
        self._progress.update(self._task, total=self.total or None, completed=self._received)

    def reset(self) -> None:
        """pooch calls this once the file is complete, to count it again in one piece."""
        self._received = 0

    def close(self) -> None:
        if self._progress.live.is_started:
            self._progress.stop()
