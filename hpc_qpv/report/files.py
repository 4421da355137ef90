"""Writing a report: its page, and its figures and tables as files of their own."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.record import Record
from hpc_qpv.report.html import page_html
from hpc_qpv.report.kinds import outline_of, plots_of
from hpc_qpv.report.style import render
from hpc_qpv.report.tables import to_csv, to_latex
from hpc_qpv.store.disk import draft_of, write_bytes

_FIGURE_SUFFIXES = ("pdf", "png")
TABLE_WRITERS = {"csv": to_csv, "tex": to_latex}


def write_page(record: Record, page: Path) -> None:
    write_file(page, page_html(record).encode())


def export(record: Record, folder: Path, suffixes: Collection[str]) -> list[Path]:
    """Write every figure and table into `folder` in each of the formats; return the files."""
    written = []
    for name, contents in exports(record, suffixes):
        write_file(folder / name, contents)
        written.append(folder / name)
    return written


def exports(record: Record, suffixes: Collection[str]) -> Iterator[tuple[str, bytes]]:
    for suffix in suffixes:
        if suffix in _FIGURE_SUFFIXES:
            for plot in plots_of(record):
                yield f"{plot.name}.{suffix}", render(plot, suffix)
        else:
            for table in outline_of(record).tables:
                yield f"{table.name}.{suffix}", TABLE_WRITERS[suffix](table).encode()


def write_file(path: Path, contents: bytes) -> None:
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft_of(path) as draft:
            write_bytes(draft, contents)
            draft.replace(path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place with --output."
        ) from None
