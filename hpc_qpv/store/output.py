"""A command's output and its checkpoint: what may be resumed, and what may be replaced."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.record import Record
from hpc_qpv.core.version import DEFAULTS_VERSION
from hpc_qpv.parallel.ledger import Ledger
from hpc_qpv.store.disk import (
    UnreadableFile,
    draft_of,
    exists,
    remove_abandoned_drafts,
    with_retries,
    write_bytes,
)
from hpc_qpv.store.file_format import FileContents, Origin
from hpc_qpv.store.reading import DamagedFile, StoredWork, read_origin, read_record, read_work

REMEDY = "Choose another output, or pass --overwrite to replace it."

Writer = Callable[[Path, FileContents], bool]


def checkpoint_of(output: Path) -> Path:
    return output.with_name(output.name + ".checkpoint")


def defaults_version(output: Path | None, overwrite: bool) -> int:
    """The format version under whose defaults the work at `output` is to go on."""
    if output is not None and output.name and not overwrite:
        output = _target(output)
        for path in (output, checkpoint_of(output)):
            # A faulty file is reported later, when its work is read.
            with suppress(InputError):
                if with_retries(path.is_file, path):
                    return read_origin(path).defaults_version
    return DEFAULTS_VERSION


def check_writable(path: Path, inputs: Sequence[Path]) -> None:
    """Refuse an output that cannot be written, or that is one of the inputs."""
    try:
        if exists(path) and not path.is_file():
            raise InputError(f"The output {path} is a folder or a device. Give a file's name.")
        if not path.parent.is_dir():
            raise InputError(
                f"The folder of the output {path} does not exist. Create it, or choose another."
            )
        for target in filter(exists, (path, checkpoint_of(path))):
            if any(source.exists() and source.samefile(target) for source in inputs):
                raise InputError(f"The output {target} is one of the inputs. Choose another.")
        with draft_of(checkpoint_of(path.resolve())) as draft:
            draft.write_bytes(b"\0")
    except OSError as error:
        raise _unwritable(path, error) from None


class Output:
    def __init__(
        self,
        path: Path,
        origin: Origin,
        continues: Callable[[StoredWork], bool],
        *,
        overwrite: bool,
    ) -> None:
        """`continues` judges the work of the formats that have no key."""
        self.path = _target(path)
        self.checkpoint = checkpoint_of(self.path)
        self._origin = origin
        self._continues = continues
        self._own_origins = {origin}
        self._overwrite = overwrite

    def earlier_work(self, note: Callable[[str], None], superseded: Path | None = None) -> Ledger:
        """The stages that the output and the checkpoint hold for this very input.

        With `overwrite` the output is ignored but not the checkpoint, for a job that is requeued
        repeats its flags. `superseded` is a result of the same key that a project has moved aside.
        """
        remove_abandoned_drafts(self.path, self.checkpoint)
        finished = None
        if superseded:
            with suppress(DamagedFile):
                finished = read_work(superseded)
        if not self._overwrite and exists(self.path):
            try:
                finished = read_work(self.path)
            except UnreadableFile:
                raise
            except InputError as error:
                raise InputError(f"{error} {REMEDY}") from None
            self._adopt(finished)
            self._require_ours(self.path, finished.origin)
            note(f"Reusing the work in {self.path}.")
        if saved := self._checkpoint_work(note):
            note(f"Resuming from {self.checkpoint}.")
        ledger = Ledger(*(work.stages if work else {} for work in (finished, saved)))
        ledger.variants.update(*(work.variants for work in (finished, saved) if work))
        return ledger

    def finished_record(self) -> Record | None:
        """The record that the output holds at this moment, unless that is to be overwritten."""
        if self._overwrite or not exists(self.path):
            return None
        self._require_replaceable(self.path)
        return read_record(self.path)

    def save_checkpoint(self, ledger: Ledger) -> None:
        contents = FileContents(self._origin, ledger.worth_saving(), ledger.variants)
        self._publish(self.checkpoint, contents)

    def finish(self, record: Record, ledger: Ledger, write: Writer | None = None) -> None:
        """Where `write` is missing or declines, this process writes the file."""
        contents = FileContents(self._origin, ledger.stages, ledger.variants, record)
        self._publish(self.path, contents, write)

    def remove_checkpoint(self) -> None:
        with suppress(InputError, OSError):
            self._require_replaceable(self.checkpoint)
            self.checkpoint.unlink()

    def _checkpoint_work(self, note: Callable[[str], None]) -> StoredWork | None:
        if not exists(self.checkpoint):
            return None
        try:
            work = read_work(self.checkpoint)
        except DamagedFile:
            aside = _set_aside(self.checkpoint)
            note(f"{self.checkpoint} is cut off or damaged, and is set aside as {aside.name}.")
            return None
        except UnreadableFile:
            raise
        except InputError as error:
            if self._overwrite:
                return None
            raise InputError(f"{error} {REMEDY}") from None
        self._adopt(work)
        if not self._overwrite:
            self._require_ours(self.checkpoint, work.origin)
        return work if work.origin in self._own_origins else None

    def _adopt(self, work: StoredWork) -> None:
        has_our_defaults = work.origin.defaults_version == self._origin.defaults_version
        if work.origin.key is None and has_our_defaults and self._continues(work):
            self._own_origins.add(work.origin)

    def _publish(self, path: Path, contents: FileContents, write: Writer | None = None) -> None:
        try:
            if write and self._publish_draft(path, lambda draft: write(draft, contents)):
                return
            alone = partial(_write_alone, contents=contents)
            # A job that starts on another node takes our draft for abandoned.
            with suppress(FileNotFoundError):
                self._publish_draft(path, alone)
                return
            self._publish_draft(path, alone)
        except OSError as error:
            raise _unwritable(path, error) from None

    def _publish_draft(self, path: Path, write: Callable[[Path], bool]) -> bool:
        with draft_of(path) as draft:
            if is_written := write(draft):
                self._require_replaceable(path)
                draft.replace(path)
        return is_written

    def _require_replaceable(self, path: Path) -> None:
        """Check again just before writing, since another job may have put its own file here."""
        if not self._overwrite and exists(path):
            self._require_ours(path, read_origin(path))

    def _require_ours(self, path: Path, origin: Origin) -> None:
        if origin in self._own_origins:
            return
        if origin.key and self._origin.key:
            detail = f": {self._origin.key.changes_since(origin.key)}"
        else:
            detail = ", or from a fit that has been corrected since its release"
        raise InputError(f"{path} came from other data or settings{detail}. {REMEDY}")


def _write_alone(draft: Path, contents: FileContents) -> bool:
    write_bytes(draft, contents.image())
    return True


def _set_aside(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.damaged{number or ''}") for number in count())
    try:
        return path.rename(next(name for name in names if not exists(name)))
    except OSError as error:
        raise InputError(
            f"{path} is damaged, and cannot be set aside: {error.strerror}. Move it away."
        ) from None


def _target(path: Path) -> Path:
    """A rename would replace a symbolic link itself, not the file that it points to."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path  # noqa: PTH114


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. Check the folder's permissions and free "
        "space, or choose another output."
    )
