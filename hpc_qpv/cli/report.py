"""Write a result as an HTML page, or a project as linked pages, and export figures and tables."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.parallel.world import is_leader
from hpc_qpv.report.text import print_plainly

if TYPE_CHECKING:
    from hpc_qpv.core.record import Record

_EXPORTS = (
    ("--pdf", "pdf", "the figures as PDF"),
    ("--png", "png", "the figures as PNG"),
    ("--csv", "csv", "the tables as CSV"),
    ("--latex", "tex", "the tables as LaTeX, and a project's numbers as macros"),
)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "result",
        type=Path,
        metavar="RESULT",
        help="an output file (.qpv.h5), or a project's folder",
    )
    parser.add_argument(
        "--output",
        type=Path,
        metavar="PAGE.html",
        help="default: RESULT with .html for .h5; exports and the pages of steps go in the "
        "folder PAGE.files",
    )
    parser.add_argument(
        "--draw",
        action="append",
        default=[],
        metavar="STEP",
        help="in a large project, also draw and export this step or row; '*' is all",
    )
    parser.set_defaults(suffixes=[])
    for flag, suffix, what in _EXPORTS:
        parser.add_argument(
            flag, action="append_const", dest="suffixes", const=suffix, help=f"also export {what}"
        )


def execute(args: Namespace) -> None:
    if not is_leader():
        return
    from hpc_qpv.store.folder import SUMMARY, read_result

    record, result = read_result(args.result), args.result
    if record.kind == "project":
        folder = result.parent if result.name == SUMMARY and result.is_file() else result
        named = folder.resolve() if folder.name in ("", "..") else folder
        _report_project(record, _page_path(named, args.output), args)
        return
    if args.draw:
        raise InputError(
            f"--draw chooses steps of a project, but {result} is not a project. Leave it out."
        )
    page = _page_path(result, args.output)

    # After the checks, since matplotlib takes a second to import.
    from hpc_qpv.report.files import export, write_page

    write_page(record, page)
    print_plainly(f"Wrote {page}.")
    folder, suffixes = page.with_suffix(".files"), dict.fromkeys(args.suffixes)
    written = export(record, folder, suffixes)
    if written:
        print_plainly(f"Wrote {len(written)} files in {folder}.")
    if others := sorted(path.name for path in folder.glob("*") if path not in written):
        print_plainly(f"Not written now, so perhaps out of date, in {folder}: {', '.join(others)}.")


def _report_project(record: "Record", page: Path, args: Namespace) -> None:
    from hpc_qpv.parallel.progress import choose_progress
    from hpc_qpv.report.project_files import MAX_DRAWN, write_project

    progress, folder = choose_progress(True), page.with_suffix(".files")
    with progress.showing():
        progress.update("tables")
        steps = write_project(record, page, args.suffixes, args.draw, progress.update)
    print_plainly(
        f"Wrote {page}. Its steps are in {folder}: {steps.anew:,} written, "
        f"{steps.unchanged:,} unchanged."
    )
    if steps.without_figures:
        print_plainly(
            f"The project has over {MAX_DRAWN} results, so {steps.without_figures:,} rows have no "
            "figures or exports of their own. Add --draw STEP, or --draw '*' for all."
        )
    if "tex" in args.suffixes:
        print_plainly(rf"A paper can \input {folder / 'numbers.tex'}; its first lines say how.")


def _page_path(result: Path, output: Path | None) -> Path:
    page = output or result.with_name(f"{result.name.removesuffix('.h5')}.html")
    if page.suffix.lower() != ".html":
        raise InputError(f"--output {page}: the report is a web page, so end its name in .html.")
    if page.resolve() == result.resolve():
        raise InputError(f"--output {page} is the result itself. Choose another name.")
    return page
