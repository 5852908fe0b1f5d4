"""The folder of one sweep on SLURM: its job logs, and its credentials while it lasts."""

import os
import re
import socket
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from distributed import Security

from pipeline._execution.job_scripts import CERTIFICATE, KEY

_DRIVER = "driver"
"""The file with the driver's host and process id, which the driver touches while it works."""
_ABANDONED_SECONDS = 24 * 3600
_ROUTINE = re.compile(r" - INFO - |^srun: .*Exited with")
"""Matches the routine lines of a log, which appear after any fault and name no cause."""


class SessionFolder:
    def __init__(self, parent: Path, stack: ExitStack) -> None:
        parent.mkdir(parents=True, exist_ok=True)
        for key in parent.glob(f"[0-9]*-[0-9]*-*/{KEY}"):
            with suppress(OSError):  # The folder may be another user's.
                if _is_abandoned(key.parent):
                    _delete_credentials(key.parent)
        prefix = time.strftime("%Y%m%d-%H%M%S-")
        self.path = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))  # Mode 700.
        (self.path / _DRIVER).write_text(f"{socket.gethostname()} {os.getpid()}\n")
        stack.callback(_delete_credentials, self.path)

    def write_credentials(self) -> Security:
        security = Security.temporary()
        secrets = {KEY: security.tls_worker_key, CERTIFICATE: security.tls_worker_cert}
        for name, text in secrets.items():
            (self.path / name).touch(mode=0o600)
            (self.path / name).write_text(text)
        return security

    def mark_in_use(self) -> None:
        with suppress(OSError):
            (self.path / _DRIVER).touch()

    def log_path(self, job_id: str) -> Path:
        return self.path / f"{job_id}.log"

    def about_log(self, job_id: str) -> str:
        if not self.log_path(job_id).exists():
            return (
                f"It wrote no log to {self.path}: its node cannot see that folder, or an option "
                "sends the log elsewhere, by default to slurm-ID.out."
            )
        telling = [line for line in self.last_lines(job_id) if not _ROUTINE.search(line)]
        last_words = "".join(f" It ends: {line}" for line in telling[-1:])
        return f"Its log is {self.log_path(job_id)}.{last_words}"

    def last_lines(self, job_id: str) -> list[str]:
        try:
            return self.log_path(job_id).read_text(errors="replace").strip().splitlines()[-20:]
        except OSError:
            return []


def _delete_credentials(folder: Path) -> None:
    for name in (CERTIFICATE, KEY):
        (folder / name).unlink(missing_ok=True)


def _is_abandoned(folder: Path) -> bool:
    with suppress(FileNotFoundError, ValueError):
        host, process = (folder / _DRIVER).read_text().split()
        if host == socket.gethostname() and not _exists(int(process)):
            return True
    return time.time() - max(file.stat().st_mtime for file in folder.iterdir()) > _ABANDONED_SECONDS


def _exists(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError:  # If the number now belongs to another user, the driver has ended too.
        return False
    return True
