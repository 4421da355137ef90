"""A file's bytes, unpacked if gzipped, within the limits."""

import gzip
import zlib
from pathlib import Path

from hpc_qpv.config import limits
from hpc_qpv.core.diagnostics import InputError

GZIP = b"\x1f\x8b"
CHUNK = 4 * 2**20


def read_content(path: Path) -> bytes:
    size = path.stat().st_size
    _check_size(size)
    with path.open("rb") as file:
        packed = file.read(len(GZIP)) == GZIP
        file.seek(0)
        if not packed:
            return file.read()
        # The last four bytes give the size, modulo 4 GiB, before anything is unpacked.
        file.seek(max(size - 4, 0))
        declared = int.from_bytes(file.read(), "little")
        file.seek(0)
        if declared > limits.TEXT_BYTES and size * limits.EXPANSION > declared:
            limit = limits.TEXT_BYTES // 2**30
            raise InputError(f"it is cut off, or unpacks to more than the limit of {limit} GiB")
        chunks: list[bytes] = []
        try:
            with gzip.GzipFile(fileobj=file) as stream:
                while chunk := stream.read(CHUNK):
                    chunks.append(chunk)
                    unpacked = sum(map(len, chunks))
                    _check_size(unpacked)
                    check_expansion(file.tell(), unpacked)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"the gzip file is cut off or damaged ({error})") from None
    return b"".join(chunks)


def check_expansion(packed: int, unpacked: int) -> None:
    if unpacked > max(limits.EXPANSION_FREE_BYTES, limits.EXPANSION * packed):
        raise InputError(
            f"it unpacks to more than {limits.EXPANSION} times its size, which is the limit; "
            "Monte Carlo data compresses far less. If you trust the file, unpack it first"
        )


def _check_size(size: int) -> None:
    if size > limits.TEXT_BYTES:
        limit = limits.TEXT_BYTES // 2**30
        raise InputError(f"it is over the limit of {limit} GiB for text; store it as HDF5 or npy")
