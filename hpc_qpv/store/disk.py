"""Files on a shared disk: atomic writes (a draft, then a rename) and reads that are retried."""

import errno
import os
import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from hpc_qpv.core.diagnostics import InputError

ABANDONED_SECONDS = 24 * 3600


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A name beside `path` that no other process uses; what is left under it is removed."""
    draft = path.with_name(f"{path.name}.{_host()}.{os.getpid()}.{secrets.token_hex(4)}.draft")
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def write_bytes(draft: Path, contents: bytes | memoryview, reserve: int = 0) -> None:
    """Write to the disk itself, and claim `reserve` further bytes of it."""
    with draft.open("wb") as stream:
        stream.write(contents)
        stream.flush()
        if reserve and hasattr(os, "posix_fallocate"):
            os.posix_fallocate(stream.fileno(), len(contents), reserve)
        os.fsync(stream.fileno())


def remove_abandoned_drafts(*paths: Path) -> None:
    """Remove what killed jobs left: all drafts but those of live processes on this node.

    Whether a process on another node lives cannot be known. If it does, it writes its file again.
    """
    for path in paths:
        pattern = re.compile(rf"{re.escape(path.name)}\.([^.]*)\.(\d+)\.[0-9a-f]+\.draft")
        with suppress(OSError):
            for draft in path.parent.iterdir():
                if match := pattern.fullmatch(draft.name):
                    _remove_unless_in_use(draft, host=match[1], pid=int(match[2]))


def _remove_unless_in_use(draft: Path, host: str, pid: int) -> None:
    with suppress(OSError):
        is_old = time.time() - draft.stat().st_mtime > ABANDONED_SECONDS
        if is_old or host != _host() or not is_alive(pid):
            draft.unlink()


def _host() -> str:
    return os.uname().nodename.partition(".")[0]


def is_alive(pid: int) -> bool:
    with suppress(OSError):
        # A killed rank whose launcher died too may stay a zombie for a while.
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


T = TypeVar("T")

PAUSES_SECONDS = (0.1, 0.4, 1.5)
LASTING = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EACCES, errno.ENAMETOOLONG)


class UnreadableFile(InputError):
    """The system would not give a file's bytes. The file itself may be sound."""


def with_retries(read: Callable[[], T], path: Path) -> T:
    pauses = iter(PAUSES_SECONDS)
    while True:
        try:
            return read()
        except OSError as error:
            message = f"Cannot read {path}: {error.strerror or error}."
            if error.errno in LASTING:
                raise UnreadableFile(message) from None
            if (pause := next(pauses, None)) is None:
                advice = "It is left as it is; try again when the file system has recovered."
                raise UnreadableFile(f"{message} {advice}") from None
            time.sleep(pause)


def exists(path: Path) -> bool:
    def look() -> bool:
        try:
            return path.exists()
        except OSError as error:
            if error.errno == errno.ENAMETOOLONG:
                return False
            raise

    return with_retries(look, path)
