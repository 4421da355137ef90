"""Formats that are not read: what each is, and the way to convert it."""

import re

from hpc_qpv.core.diagnostics import InputError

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
