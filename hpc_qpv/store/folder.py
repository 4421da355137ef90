"""A project's output: a file for each step, a summary, and the results that were superseded."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.core.key import Key, digest_of
from hpc_qpv.core.record import Record
from hpc_qpv.store.disk import draft_of, exists, write_bytes
from hpc_qpv.store.file_format import FileContents, Origin
from hpc_qpv.store.output import check_writable, checkpoint_of
from hpc_qpv.store.reading import DamagedFile, read_origin, read_record

# No step has a dot in its name, so none of these can be a step's file or folder.
SUMMARY = "summary.h5"
SUPERSEDED = "superseded.results"
OVERWRITING = "overwrite.unfinished"
STEP_SUFFIX = ".qpv.h5"

NO_EARLIER_RESULT = "it had no result"


@dataclass(frozen=True)
class Found:
    """What the folder holds for a step."""

    reason: str
    """Why it runs; or where a current result came from, if it was not in place."""
    is_current: bool = False
    superseded: Path | None = None
    """A result with other counts, whose stages still hold."""


@dataclass(frozen=True)
class ResultFolder:
    path: Path
    overwrite: bool = False

    def file_of(self, step: str) -> Path:
        return self.path / f"{step}{STEP_SUFFIX}"

    def check_writable(self) -> None:
        with self._writing():
            if exists(self.path) and not self.path.is_dir():
                raise InputError(f"The output {self.path} is a file. A project needs a folder.")
        check_writable(self.path / SUMMARY if exists(self.path) else self.path, ())

    def begin(self, steps: Collection[str]) -> None:
        """The old summary goes first, so that it never stands beside newer results."""
        self.check_writable()
        with self._writing():
            self.path.mkdir(exist_ok=True)
            if exists(self.path / SUMMARY):
                for step in self._summarised_steps().difference(steps):
                    self.retire(step)
                (self.path / SUMMARY).unlink(missing_ok=True)
            # A job that is requeued repeats --overwrite, and must keep what it has redone.
            if self.overwrite and not exists(self.path / OVERWRITING):
                (self.path / OVERWRITING).touch()

    def finish(self, record: Record) -> None:
        contents = FileContents(Origin("", record.defaults_version), {}, (), record)
        with self._writing(), draft_of(self.path / SUMMARY) as draft:
            write_bytes(draft, contents.image())
            draft.replace(self.path / SUMMARY)
            (self.path / OVERWRITING).unlink(missing_ok=True)

    def make_way(self, step: str, key: Key) -> Found:
        """Leave in the step's place only the result and the checkpoint of this key, if any."""
        with self._writing():
            self.file_of(step).parent.mkdir(exist_ok=True)
            self._change_checkpoint(step, key)
            return self._change_result(step, key)

    def retire(self, step: str) -> None:
        """Move an outdated result aside, so that it is not mistaken for the present input's."""
        with self._writing():
            if exists(file := self.file_of(step)):
                _move(file, self._shelf(step) / _shelved_name(_key_of(file)))

    def _change_result(self, step: str, key: Key) -> Found:
        file, shelf = self.file_of(step), self._shelf(step)
        if not exists(file):
            reason = NO_EARLIER_RESULT
        elif (stored := _key_of(file)) is None:
            reason = "its result could not be used"
        elif not (reason := key.changes_since(stored, with_counts=True)):
            if not self.overwrite or self._is_redone(file):
                return Found("", is_current=True)
            reason = "--overwrite was given"
        self.retire(step)
        if self.overwrite:
            return Found(reason)
        if exists(shelf / _shelved_name(key)):
            _move(shelf / _shelved_name(key), file)
            return Found(f"restored from {SUPERSEDED}", is_current=True)
        alike = shelf.glob(f"{key.digest[:16]}.*.h5")
        longest = max(alike, key=lambda one: one.stat().st_size, default=None)
        return Found(reason, superseded=longest)

    def _change_checkpoint(self, step: str, key: Key) -> None:
        checkpoint, shelf = checkpoint_of(self.file_of(step)), self._shelf(step)
        if exists(checkpoint) and (stored := _key_of(checkpoint)) and stored.digest != key.digest:
            _move(checkpoint, shelf / f"{stored.digest[:16]}.checkpoint")
        if not exists(checkpoint) and exists(own := shelf / f"{key.digest[:16]}.checkpoint"):
            _move(own, checkpoint)

    def _is_redone(self, file: Path) -> bool:
        return file.stat().st_mtime_ns > (self.path / OVERWRITING).stat().st_mtime_ns

    def _shelf(self, step: str) -> Path:
        return self.path / SUPERSEDED / step

    def _summarised_steps(self) -> set[str]:
        try:
            record = read_record(self.path / SUMMARY, groups=())
        except DamagedFile:
            return set()
        if record.kind != "project":
            raise InputError(
                f"{self.path / SUMMARY} is not the summary of a project. Move it away."
            )
        return set(filter(stays_inside, record.summary["graph"]))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            reason = error.strerror or error
            message = (
                f"Cannot write in {self.path}: {reason}. Check the folder's permissions and free "
                "space, or choose another output."
            )
            raise InputError(message) from None


@dataclass(frozen=True)
class StoredSteps(Mapping[str, Record]):
    """The results of a project's steps, each read when it is asked for."""

    folder: ResultFolder
    timings: Mapping[str, object]
    """Each step's timing in the project's summary. It tells one run's file from another's."""

    @classmethod
    def of(cls, folder: Path, project: Record) -> "StoredSteps":
        steps = project.summary["steps"].items()
        timings = {name: one["timing"] for name, one in steps if "timing" in one}
        inside = {name: one for name, one in timings.items() if stays_inside(name)}
        return cls(ResultFolder(folder.absolute()), inside)

    def __getitem__(self, step: str) -> Record:
        timing, file = self.timings[step], self.folder.file_of(step)
        if (record := read_record(file)).summary["timing"] != timing:
            raise InputError(f"{file} is newer than the project's summary. Run the project again.")
        return record

    def __contains__(self, step: object) -> bool:
        return step in self.timings

    def __iter__(self) -> Iterator[str]:
        return iter(self.timings)

    def __len__(self) -> int:
        return len(self.timings)


def read_result(path: Path) -> Record:
    """A result file, or a project's folder."""
    if path.is_dir() and not exists(path := path / SUMMARY):
        raise InputError(
            f"{path.parent} is a folder with no summary of a project. If the project was stopped, "
            "run it again to finish it."
        )
    record = read_record(path)
    if record.kind != "project":
        return record
    return replace(record, steps=StoredSteps.of(path.parent, record))


def _key_of(file: Path) -> Key | None:
    with suppress(DamagedFile):
        return read_origin(file).key
    return None


def _shelved_name(key: Key | None) -> str:
    return f"{key.digest[:16]}.{digest_of(key.counts)[:8]}.h5" if key else "unusable.h5"


def _move(file: Path, to: Path) -> None:
    to.parent.mkdir(parents=True, exist_ok=True)
    file.replace(to)


def stays_inside(step: str) -> bool:
    return all(part and not part.startswith(".") for part in step.split("/"))
