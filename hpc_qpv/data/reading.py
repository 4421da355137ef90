"""Reads each file once, for all the entries that want a part of it."""

import glob
import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

from hpc_qpv.config.source import Source
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.axes import Request, Slice, take
from hpc_qpv.data.formats.files import DataFile
from hpc_qpv.data.formats.stored import MissingKey, Options, Stored
from hpc_qpv.data.source_files import MARK, marks_in

NOT_DATA = re.compile(r"\.qpv\.h5[^/]*$|\.qpv$|\.ya?ml$")
"""Results and inputs, which often lie beside the data and share its name."""


def matches(pattern: str, source: Source) -> list[Path] | None:
    """The files of a glob, by name; None for the name of one file."""
    path, wild = source.resolve(pattern), MARK.sub("*", pattern)
    if not glob.has_magic(wild) or "\0" in pattern or _exists(path):
        return None
    # The input's own folder is no part of the pattern, whatever characters it has.
    names = glob.glob(str(Source().resolve(wild)), root_dir=source.folder)  # noqa: PTH207
    found = [source.folder / name for name in sorted(names) if not NOT_DATA.search(name)]
    if wild != pattern:
        found = [one for one in found if marks_in(pattern, one)]
    if not found:
        raise InputError(f"no file matches {path}", ("file",))
    return found


def _exists(path: Path) -> bool:
    return bool(glob.glob(glob.escape(str(path))))  # noqa: PTH207


@dataclass
class Order:
    """What one entry wants of one file or glob, and what has been read for it so far."""

    request: Request
    options: Options
    paths: list[Path] = field(default_factory=list)
    parts: list[tuple[Stored, Slice]] = field(default_factory=list)
    """For each file: what it says of the data, and the samples."""

    error: InputError | None = None

    @property
    def next_path(self) -> Path | None:
        is_done = self.error or len(self.parts) == len(self.paths)
        return None if is_done else self.paths[len(self.parts)]

    def read_next(self, file: DataFile) -> None:
        try:
            with file.contents(self.paths[len(self.parts)], self.options) as contents:
                stored = contents.pick(self.options.key)
                self.parts.append((replace(stored, values=None), take(stored, self.request)))
        except InputError as error:
            if isinstance(error, MissingKey) and self.parts:
                error.args = (f"{error}. Write * for a part of the key that differs between files",)
            self.error = error.with_traceback(None)  # its frames would hold the parsed file
            return
        # The columns of all files mean what they do in the first.
        self.options = replace(self.options, columns=stored.columns or self.options.columns)
        self.request = replace(self.request, is_first=False)


class Files:
    """Collects requests (orders), and serves all those for a file while it is open.

    Only one file is open at a time, and only the requested samples are kept.
    """

    def __init__(self) -> None:
        self._waiting: dict[Path, list[Order]] = defaultdict(list)
        self._globs: dict[tuple[Path, str], list[Path] | None] = {}

    def order(self, pattern: str, source: Source, options: Options, request: Request) -> Order:
        try:
            if (source.folder, pattern) not in self._globs:
                self._globs[source.folder, pattern] = matches(pattern, source)
        except InputError as error:
            return Order(request, options, error=error)
        paths = self._globs[source.folder, pattern]
        options = replace(options, one_of_many=bool(paths) and glob.has_magic(pattern))
        order = Order(request, options, paths or [source.resolve(pattern)])
        self._wait(order)
        return order

    def collect(self, order: Order) -> list[tuple[Stored, Slice]]:
        """Hands the samples over, so each order is collected once."""
        while path := order.next_path:
            with DataFile() as file:
                for waiting in self._waiting.pop(path.absolute()):
                    waiting.read_next(file)
                    self._wait(waiting)
        parts, order.parts, order.paths = order.parts, [], []
        if order.error:
            raise order.error
        return parts

    def _wait(self, order: Order) -> None:
        if path := order.next_path:
            self._waiting[path.absolute()].append(order)
