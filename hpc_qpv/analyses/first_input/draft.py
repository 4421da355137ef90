"""The commented input that init writes."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_qpv.analyses.first_input.plateau import propose_fit
from hpc_qpv.analyses.first_input.ranges import Trial
from hpc_qpv.analyses.first_input.survey import Inventory, Item, pions_first
from hpc_qpv.config.load import load_settings
from hpc_qpv.config.schema import SCHEMA_FILE
from hpc_qpv.config.source import Source
from hpc_qpv.config.tables import flow
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.load import Data
from hpc_qpv.estimates.load import load_data

MOST_TRIED = 4
COMMENT_COLUMN = 30
GUESS = "a guess: check it, then set it to end the warning"
COMMENTS = {
    "where": "one of the channels in the table",
    "config_axis": "recognised from the numbers: check it",
    "time_axis": "recognised from the numbers: check it",
    "select": "the indices on the other axes",
    "states": "one state fits no range without a bias",
    "part": "the real part is only noise",
    "fold": "the mean of t and period - t",
    "model": "or a formula, such as A * exp(-m*t)",
    "oscillating": "a state that carries (-1)**t",
}
COVARIANCES = {
    "correlated": "or uncorrelated, svdcut, shrinkage, ...",
    "uncorrelated": "the samples are so skewed that they would bias a correlated fit",
}


@dataclass(frozen=True)
class FirstInput:
    item: Item
    entry: dict[str, Any]
    """The keys that select the correlator, but for the file."""

    trial: Trial
    notices: list[Notice]


def propose(found: Inventory) -> FirstInput:
    """Of the longest correlators, pions first, the first to which a simple model gives a mass."""
    longest = max(item.n_times for item in found.items)
    items = [item for item in found.items if item.n_times == longest]
    items.sort(key=lambda item: pions_first(f"{item.name} {item.description}"))
    proposals, errors = [], []
    for item in items[:MOST_TRIED]:
        try:
            proposals.append(_propose_item(found.file, item))
        except InputError as error:
            errors.append(error)
        if proposals and all(_merit(proposals[-1].trial)):
            break
    if not proposals:
        raise InputError(str(errors[0]))
    return max(proposals, key=lambda one: _merit(one.trial))


def _merit(trial: Trial) -> tuple[bool, bool]:
    return trial.is_acceptable, trial.fit["model"] != "constant"


def _propose_item(file: str, item: Item) -> FirstInput:
    entry = {**item.selection, **item.layout}
    data = _load(file, entry)
    if item.is_complex:
        imaginary = _load(file, {**entry, "part": "imag"})
        if _size(imaginary) > 10 * _size(data):
            entry, data = {**entry, "part": "imag"}, imaginary
    trial = propose_fit(data.correlators["data"])
    return FirstInput(item, entry, trial, [*item.doubts, *data.notices])


def _load(file: str, entry: dict[str, Any]) -> Data:
    fit = {"data": {"model": "exp"}}
    return load_data(*load_settings({"data": {"data": {"file": file, **entry}}, "fit": fit}))


def _size(data: Data) -> float:
    samples = data.correlators["data"].samples
    return float(np.abs(np.where(np.isfinite(samples), samples, 0).mean(axis=0)).max())


def input_text(found: Inventory, first_input: FirstInput, folder: Path) -> str:
    """The input, to be saved in `folder`."""
    item, trial = first_input.item, first_input.trial
    key = first_input.entry.get("key", "")
    name = _name(key, key.rpartition("/")[2], re.split(r"[.*?\[]", Path(found.file).name)[0])
    comments = COMMENTS | {
        "period": "the data is symmetric"
        if "fold" in trial.data
        else "it looks folded already: check it",
        "range": f"inclusive; {_range_remark(trial)}",
    }

    if item.doubts:
        comments["config_axis"] = "a guess: another axis looks the same, so check it"

    def lines(keys: dict[str, Any]) -> list[str]:
        return [_line(f"    {k}: {flow(one)}", comments.get(k)) for k, one in keys.items()]

    text = [
        f"# yaml-language-server: $schema={SCHEMA_FILE.as_uri()}",
        "# A first input, proposed from the data. Check every line before you quote a result.",
        "data:",
        f"  {name}:",
        *lines({"file": _relative(found.file, folder), **first_input.entry, **trial.data}),
        *(_line(f"    # {k}: {flow(one)}", GUESS) for k, one in item.guesses.items()),
        *[_line("    # first_t: 0", "the time of the first column")] * (not item.has_times),
        "fit:",
        f"  {name}:",
        *lines(trial.fit),
    ]
    if trial.fit["model"] != "constant" and "states" not in trial.fit:
        text.append(_line("    # states: 2", "lets the range start earlier"))
    text.append(_line(f"covariance: {trial.covariance}", COVARIANCES[trial.covariance]))
    text += ["bootstrap:", _line("  replicas: auto", "as many as the p-value needs")]
    return "\n".join(text) + "\n"


def _range_remark(trial: Trial) -> str:
    if not trial.is_acceptable:
        return "no simple model fits any range"
    if trial.fit["model"] == "constant":
        return "the longest that fits: vary it"
    if trial.is_settled:
        return "it starts where excited states have died out: vary it"
    return "excited states may still bias the mass: vary it"


def _name(*texts: str) -> str:
    """A name that formulas can use, from the first text that gives one."""
    names = (re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_") for text in texts)
    return next((name for name in names if name.isidentifier() and 1 < len(name) <= 24), "corr")


def _relative(file: str, folder: Path) -> str:
    path, folder = Source().resolve(file).absolute(), folder.absolute()
    if ".." in path.parts or ".." in folder.parts or not path.is_relative_to(folder):
        return str(path)
    relative = str(path.relative_to(folder))
    return os.curdir + os.sep + relative if relative.startswith("~") else relative


def _line(line: str, comment: str | None) -> str:
    return f"{line:{COMMENT_COLUMN - 2}}  # {comment}" if comment else line
