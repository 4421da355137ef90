"""What a data file holds, and the data entry that reads one correlator of it."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hpc_qpv.analyses.first_input.proposal import MIN_SAMPLES
from hpc_qpv.config.source import Source
from hpc_qpv.config.tables import Where, flow
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.formats.arrays import repeat_length, unflattened
from hpc_qpv.data.formats.files import DataFile, binary_format, opened, readable, text_of
from hpc_qpv.data.formats.labels import SeveralChannels
from hpc_qpv.data.formats.lines import Lines
from hpc_qpv.data.formats.rows import parse_table
from hpc_qpv.data.formats.stored import Options, Stored
from hpc_qpv.data.formats.table import n_distinct, role_of
from hpc_qpv.data.layout import Axes, profiles_of, recognised_axes, rival_notices
from hpc_qpv.data.reading import matches

MAX_EXAMINED = 40
MAX_CHANNELS = 12
"""The number of a table's channels that are examined."""
MAX_COMPARED = 8
"""The number of a glob's files whose keys are compared."""
PION = re.compile(r"(?<![a-z0-9])(g5|gamma_?5|gamma_value=15|pion|pi|ps)(?![a-z0-9])", re.I)


@dataclass(frozen=True)
class Item:
    """One correlator, or an array of them."""

    selection: dict[str, Any]
    """Its `key` and its `where`, as far as it needs them."""

    shape: tuple[int, ...]
    """The shape of all the files together."""

    axes: Axes
    layout: dict[str, Any]
    """The keys that set its axes, if they differ from the default."""

    guesses: dict[str, Any]
    """Keys that would confirm a guess. They are not set, so that the warning about it stays."""

    doubts: list[Notice]
    """Remarks on guesses that must be set to read the data, so that `run` will not warn of them."""

    description: str
    is_complex: bool
    has_times: bool

    @property
    def name(self) -> str:
        where = self.selection.get("where")
        return " ".join(filter(None, (self.selection.get("key"), where and flow(where))))

    @property
    def n_times(self) -> int:
        return self.shape[self.axes.time]

    @property
    def has_samples(self) -> bool:
        return self.shape[self.axes.config] >= MIN_SAMPLES and self.n_times > 1


@dataclass(frozen=True)
class Inventory:
    file: str
    """The file; or if it holds one configuration, the glob that matches the others too."""

    files: list[Path]
    items: list[Item]
    others: list[str]
    """The names of the correlators that were not examined, or could not be read."""


def pions_first(name: object) -> int:
    """A key to sort by: the pion has the best signal."""
    return -len(PION.findall(str(name)))


def survey(names: Sequence[str], key: str | None = None) -> Inventory:
    """`names` are one file, a glob, or the files that a shell made of a glob."""
    pattern = names[0] if len(names) == 1 else _common_pattern(names)
    if paths := matches(pattern, Source()):
        return _look(pattern, paths, key, one_of_many=True)
    path = Source().resolve(pattern)
    fellows = _sibling_glob(path)
    try:
        alone = _look(pattern, [path], key, one_of_many=False)
    except InputError:
        if fellows is None or _is_complete(path):
            raise
        return survey([fellows], key)
    if fellows is None or any(item.has_samples for item in alone.items) or _is_complete(path):
        return alone
    try:
        return survey([fellows], key)
    except InputError:
        return alone


def _common_pattern(names: Sequence[str]) -> str:
    start = os.path.commonprefix(names).rstrip("0123456789")  # noqa: RUF071
    end = os.path.commonprefix([name[::-1] for name in names]).rstrip("0123456789")[::-1]  # noqa: RUF071
    pattern = f"{glob.escape(start)}*{glob.escape(end)}"
    if {*(matches(pattern, Source()) or ())} != set(map(Path, names)):
        raise InputError("give one data file, or a glob in quotes for one file per configuration")
    return pattern


def _sibling_glob(path: Path) -> str | None:
    """The glob of the files whose names differ from this one in one number, the last that does."""
    stem = re.sub(r"\.(h5|hdf5)$", "", path.name)
    for number in [*re.finditer(r"\d+", stem)][::-1] if path.exists() else ():
        start, end = path.parent / stem[: number.start()], path.name[number.end() :]
        folder_end = os.sep * (number.start() == 0)
        pattern = f"{glob.escape(str(start))}{folder_end}[0-9]*{glob.escape(end)}"
        with suppress(InputError):
            if len(matches(pattern, Source()) or ()) > 1:
                return pattern
    return None


def _is_complete(path: Path) -> bool:
    """Whether its header shows that it is more than one configuration: an average, or several."""
    with suppress(InputError), readable(path):
        if not binary_format(path):
            table = parse_table(Lines.of(text_of(path)))
            numbers = [c for c in table.labels(range(table.width)) if role_of(c.name) == "config"]
            return table.names_errors or any(n_distinct(column.cells) > 1 for column in numbers)
    return False


def _look(file: str, paths: list[Path], key: str | None, *, one_of_many: bool) -> Inventory:
    """One correlator that cannot be read does not hide the others."""
    options = Options(one_of_many=one_of_many, key=key)
    items: list[Item] = []
    errors: list[InputError] = []
    with DataFile() as first, first.contents(paths[0], options) as contents:
        keys = _for_all_files(contents.keys(), paths[1:], options) if key is None else [key]
        examined = set(sorted(keys, key=pions_first)[:MAX_EXAMINED])
        others = [name for name in keys if name not in examined]
        for name in [name for name in keys if name in examined] or [""]:
            try:
                items.append(_item(contents.pick(name or None), len(paths), name))
            except SeveralChannels as error:
                choices = sorted(error.choices, key=pions_first)
                count = max(MAX_CHANNELS - len(items), 0)
                for where in choices[:count]:
                    chosen = replace(options, where=where, key=name or None)
                    with first.contents(paths[0], chosen) as rows:
                        items.append(_item(rows.pick(name or None), len(paths), name, where))
                others += [f"{name} {flow(where)}".lstrip() for where in choices[count:]]
            except InputError as error:
                errors.append(error)
                others.append(name)
        if not items:
            raise errors[0]
    return Inventory(file, paths, items, others)


def _for_all_files(keys: list[str], others: list[Path], options: Options) -> list[str]:
    """With * for the numbers that differ between files, as the time of the source may."""
    pieces = {key: re.split(r"(\d+)", key) for key in keys}
    stars: dict[tuple[str, ...], set[int]] = defaultdict(set)  # by the text around the numbers
    if all(len(own) == 1 for own in pieces.values()):
        return keys
    for path in others[:: max(len(others) // MAX_COMPARED, 1)]:
        with suppress(InputError), opened(path, options) as contents:
            theirs = {key: re.split(r"(\d+)", key) for key in contents.keys()}  # noqa: SIM118
            new = [other for key, other in theirs.items() if key not in pieces]
            for key in pieces.keys() - theirs.keys():
                own = pieces[key]
                alike = (other for other in new if other[::2] == own[::2])
                places = ({i for i, one in enumerate(own) if one != other[i]} for other in alike)
                stars[*own[::2]] |= min(places, key=len, default=set())
    patterns = (
        "".join("*" if i in stars[*own[::2]] else piece for i, piece in enumerate(own))
        for own in pieces.values()
    )
    return list(dict.fromkeys(patterns))


def _flat_length(stored: Stored) -> int | None:
    """The number of times, if one row, one column or two (re and im) hold all configurations."""
    shape = stored.shape
    if stored.knows_configurations or len(shape) > 2:
        return None
    if len(shape) == 1 or 1 in shape:
        return repeat_length(stored.values)
    length = repeat_length(stored.values[:, 0]) if shape[1] == 2 else None
    return length if length and length > 2 else None


def _item(stored: Stored, n_files: int, key: str, where: Where | None = None) -> Item:
    layout: dict[str, Any] = {}
    if n_files == 1 and (length := _flat_length(stored)):
        stored = replace(stored, values=unflattened(stored.values, length))
        layout["n_times"] = length
    if len(stored.shape) == 1:  # one configuration, though not yet known as that
        stored = replace(stored, has_configurations=False)
    config, time = stored.config_axis, None
    profiles = profiles_of(stored)
    if stored.times is None:
        if stored.is_reversed and not stored.knows_configurations:
            config = len(profiles) - 1
        config, time = recognised_axes(stored, profiles, config)
        config = stored.config_axis if stored.knows_configurations else config
    shape = tuple(n * n_files if axis == config else n for axis, n in enumerate(stored.shape))
    others = [axis for axis in range(len(shape)) if axis != config]
    axes = Axes(config, max(others, key=shape.__getitem__) if time not in others else time or 0)
    guesses: dict[str, Any] = {}
    if len(shape) > 2 or config != stored.config_axis:
        layout["config_axis"] = config
        (layout if time in others or len(shape) == 2 else guesses)["time_axis"] = axes.time
    doubts = rival_notices(stored, profiles, axes)
    if doubts and config == int(axes.time == 0) and "time_axis" in layout:
        guesses["config_axis"], doubts = layout.pop("config_axis"), []
    if len(shape) > 2:
        layout["select"] = [0] * (len(shape) - 2)
    if stored.columns and any(notice.code == "columns_guessed" for notice in stored.notices):
        # Errors that fit the samples beside them leave no doubt.
        is_sure = stored.resampled is not None
        (layout if is_sure else guesses)["columns"] = stored.columns.model_dump(exclude_none=True)
    if stored.resampled:
        layout["resampled"] = stored.resampled
    times = stored.times if stored.coordinate is None else stored.coordinate
    is_complex = stored.values.dtype.kind in "cV"
    n_chains = len(set(stored.chains))
    facts = [
        "complex" * is_complex,
        "" if times is None else f"t={times[0]:g}..{times[-1]:g}",
        f"{stored.resampled or 'its'} samples after their mean and error"
        * (stored.resampled is not None),
        f"{n_chains} chains" * (n_chains > 1),
        stored.description,
    ]
    return Item(
        selection={name: one for name, one in (("key", key), ("where", where)) if one},
        shape=shape,
        axes=axes,
        layout=layout,
        guesses=guesses,
        doubts=doubts,
        description=", ".join(filter(None, facts)),
        is_complex=is_complex,
        has_times=stored.times is not None,
    )
