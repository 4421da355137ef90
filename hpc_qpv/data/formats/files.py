"""Recognises a file's format from its content and opens it, or says how to convert it."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from copy import copy
from pathlib import Path

from hpc_qpv.config.encoding import decode
from hpc_qpv.config.fields import suggestion
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.formats.content import read_content
from hpc_qpv.data.formats.hdf5 import damage_explained, open_hdf5
from hpc_qpv.data.formats.lists import JSON_START, MATHEMATICA_START, read_json, read_mathematica
from hpc_qpv.data.formats.matlab import open_matlab
from hpc_qpv.data.formats.npy import open_npy, open_npz
from hpc_qpv.data.formats.programs import read_hirep, read_milc, read_sfcf
from hpc_qpv.data.formats.stored import Contents, Options, Reader, about
from hpc_qpv.data.formats.text import Text
from hpc_qpv.data.formats.xml import read_xml

TO_JSON = "save the result with pyerrors.input.json.dump_to_json"
OPENQCD = (
    f"Load it with pyerrors.input.openQCD (such as read_ms5_xsf or read_rwms) and {TO_JSON}. "
    "That takes no complex observables, so of read_ms5_xsf save corr.real or corr.imag"
)
R_DATA = (
    "R data (RData or RDS). In R, load it and write the matrix, such as cf$cf of hadron, with "
    "write.table(cf$cf, 'corr.txt', row.names=FALSE, col.names=FALSE)"
)
BY_START = {
    rb"\x80[\x02-\x05]|\(dp\d+\n|\(lp\d+\n|cnumpy[\w.]*\n": (
        "a pickle, which could run code. If you trust it, load it in Python and save the array "
        "with numpy.save"
    ),
    rb"RD[XAB][23]\n|X\n\0\0\0[\2\3]": R_DATA,
    rb"\x7e\xd0\xfb\x7f|\x7f\xfb\xd0\x7e": (
        f"BDIO. Load it with pyerrors.input.bdio (such as read_mesons) and {TO_JSON}"
    ),
    rb"\x45\x67\x89\xab": "LIME, as for gauge fields and propagators. Give the correlators",
    rb"LHPC AFF": "AFF. Print the correlator as text with lhpc-aff cat",
    rb"SQLite format 3": "an SQLite database. Export its table as CSV",
    rb"PAR1|ARROW1": "a table of Parquet or Arrow. Load it with pandas and save it with to_csv",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
    rb"BZh": "compressed with bzip2. Unpack it",
    rb"\xfd7zXZ": "compressed with xz. Unpack it",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it",
    rb"(?s:.{257})ustar": "a tar archive. Unpack it, and give a file or a glob",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Fetch it with git lfs pull",
}
BY_NAME = {
    r"\.(rdata|rda|rds)$": R_DATA,
    r"\.(ms\d*(_\w+)?|mesons|rwms|gfms)\.dat$": f"a binary file of openQCD. {OPENQCD}",
}
"""For binary files: openQCD writes no signature, and R may compress in any way."""
UNKNOWN = (
    f"binary, in a format not known here. Is it from openQCD? {OPENQCD}. If it is bare numbers, "
    "load them with numpy.fromfile, reshape them and save them with numpy.save"
)
CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
EXAMINED = 4096


def refuse_foreign(name: str, content: bytes, text: str) -> None:
    """`text` is the start of the content, decoded."""
    is_binary = 50 * len(CONTROL.findall(text.rstrip("\0") or text)) > len(text)
    by_name = (what for end, what in BY_NAME.items() if is_binary and re.search(end, name.lower()))
    by_start = (what for start, what in BY_START.items() if re.match(start, content))
    if what := next(by_name, None) or next(by_start, UNKNOWN if is_binary else None):
        raise InputError(f"it is {what}")


BINARY_READERS = {"hdf5": open_hdf5, "npy": open_npy, "npz": open_npz, "matlab": open_matlab}
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
HDF5_OFFSETS = (0, 512, 1024, 2048, 4096, 8192)
"""The signature may follow a user block, as in MATLAB's files."""
SIGNATURES = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"MATLAB 5.0 MAT-file": "matlab"}
HEAD = 65536


TEXT_FORMATS: dict[str, tuple[Callable[[str], Reader], str]] = {
    "xml": (read_xml, r"\A\s*<(\?xml|!DOCTYPE|!--|[A-Za-z]\w*>\s*<)"),
    "mathematica": (read_mathematica, MATHEMATICA_START),
    "json": (read_json, JSON_START),
    "pyerrors": (read_json, r'"obsdata"\s*:'),
    "sfcf": (read_sfcf, r"^[ \t]*\[(run|correlator)\]"),
    "milc": (read_milc, r"^[ \t]*correlator_key:"),
    "hirep": (read_hirep, r"^\[[A-Z][A-Z_ ]*\]\[-?\d+\]|conf #\d+ m\w*="),
}
"""Each reader, and a pattern that the head of such a file holds. `text.py` reads all other text."""
REFUSED_KEYS: dict[str, tuple[str, ...]] = dict.fromkeys(
    [*BINARY_READERS, *TEXT_FORMATS], ("decimal",)
) | dict.fromkeys(("pyerrors", "sfcf", "milc", "hirep"), ("decimal", "columns", "where"))


class DataFile(ExitStack):
    """A file that is opened and parsed once, for any number of settings, until it is closed."""

    def __init__(self) -> None:
        super().__init__()
        self._parsed: dict[str | None, tuple[str, Reader] | InputError] = {}

    @contextmanager
    def contents(self, path: Path, options: Options) -> Iterator[Contents]:
        """Any error raised inside names the file, as `path` spells it."""
        with about(path), readable(path):
            name, reader = self._reader(path, options.format)
            for key in REFUSED_KEYS.get(name, ()):
                if getattr(options, key):
                    raise InputError(f"{key} has no meaning for a {name} file; remove it", (key,))
            with damage_explained() if name == "hdf5" else nullcontext():
                yield reader(options)

    def _reader(self, path: Path, declared: str | None) -> tuple[str, Reader]:
        if declared not in self._parsed:
            try:
                if binary := binary_format(path, declared):
                    self._parsed[declared] = (
                        binary,
                        self.enter_context(BINARY_READERS[binary](path)),
                    )
                else:
                    self._parsed[declared] = _parsed_text(text_of(path), declared)
            except InputError as error:
                self._parsed[declared] = error
        if isinstance(parsed := self._parsed[declared], InputError):
            raise copy(parsed)  # each caller adds its own setting to the message
        return parsed


@contextmanager
def opened(path: Path, options: Options) -> Iterator[Contents]:
    with DataFile() as file, file.contents(path, options) as contents:
        yield contents


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turn the system's refusals into messages."""
    try:
        if "\0" in str(path) or not path.exists():
            near = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = suggestion(path.name, near[:1000])
            raise InputError(f"no such file. {hint}".rstrip(". "))
        if path.is_dir():
            raise InputError(f"it is a folder; name a file, or a glob such as {path.name}/*")
        if not path.is_file():
            raise InputError("it is a pipe or a device; save the data in a file first")
        yield
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror or error}") from None


def binary_format(path: Path, declared: str | None = None) -> str | None:
    with path.open("rb") as file:
        found = _signature(file.read(HDF5_OFFSETS[-1] + len(HDF5_SIGNATURE)), path.name)
    if (declared, found) == ("matlab", "hdf5"):
        return found
    if declared and declared != found and (found or declared in BINARY_READERS):
        actual = f"it is {found}, not" if found else "it is not"
        raise InputError(f"{actual} {declared}; remove format", ("format",))
    return found


def text_of(path: Path) -> str:
    content = read_content(path)
    if binary := _signature(content):
        raise InputError(f"it is gzipped {binary}; unpack it, so that it can be read in slices")
    refuse_foreign(path.name, content, decode(content[:EXAMINED]))
    text = decode(content)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"line {line} holds NUL characters: the file is damaged; copy the file again, or "
            "delete that line"
        )
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text


def _signature(head: bytes, name: str = "") -> str | None:
    if any(head.startswith(HDF5_SIGNATURE, offset) for offset in HDF5_OFFSETS):
        return "hdf5"
    if name.endswith(".mat") and b"\0\0" in head[:4]:
        return "matlab"  # version 4 has no signature
    return next((name for start, name in SIGNATURES.items() if head.startswith(start)), None)


def _parsed_text(text: str, declared: str | None) -> tuple[str, Reader]:
    head = text[:HEAD]
    signs = (name for name, (_, sign) in TEXT_FORMATS.items() if re.search(sign, head, re.M))
    name = declared or next(signs, "table")
    if name not in TEXT_FORMATS:
        return name, Text(text).contents
    try:
        return name, TEXT_FORMATS[name][0](text)
    except InputError:
        # Rows in brackets, as Python and NumPy print them, need not be JSON.
        is_printed = text.count("[") == text.count("]") and "{" not in head
        if declared or name != "json" or not is_printed or '"' in head:
            raise
    return "table", Text(re.sub(r"\],?[ \t]*\[", "]\n[", text) + "\n").contents
