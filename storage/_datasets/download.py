"""Downloads into the cache, which only ever holds files that were read and accepted."""

import logging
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

# Seconds to wait for a connection, and then for each next piece of the answer.
TIMEOUT = (3.05, 6.0)
# Seconds for which a host that did not answer is left alone, so that many sets wait once for it.
RETRY_AFTER = 120.0
_silent_until: dict[str, float] = {}


class DownloadError(Exception):
    pass


def download(targets: dict[str, Path], read: Callable[[Path], T], limit: int | None) -> T:
    """Try each URL in turn; keep the first file that `read` accepts, and return what it read."""
    faults = []
    for url, target in targets.items():
        host = urlsplit(url).netloc
        unreachable = f"{host} cannot be reached"
        if time.monotonic() < _silent_until.get(host, 0.0):
            faults.append(unreachable)
            continue
        try:
            return _fetch(url, target, read, limit)
        except (requests.ConnectionError, requests.Timeout):
            _silent_until[host] = time.monotonic() + RETRY_AFTER
            faults.append(unreachable)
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


def _fetch(url: str, target: Path, read: Callable[[Path], T], limit: int | None) -> T:
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        with _quiet_pooch(), _Bar(Source.named(url, limit)) as bar:
            downloader = pooch.HTTPDownloader(progressbar=bar, chunk_size=2**16, timeout=TIMEOUT)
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
