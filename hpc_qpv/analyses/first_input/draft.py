"""The commented input that init writes."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_qpv.analyses.first_input.proposal import (
    FLOWED_ENERGY,
    Proposal,
    propose_fit,
    propose_series,
)
from hpc_qpv.analyses.first_input.survey import Inventory, Item, pions_first
from hpc_qpv.config.load import load_settings
from hpc_qpv.config.schema import SCHEMA_FILE
from hpc_qpv.config.source import Source
from hpc_qpv.config.tables import flow
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.load import Data
from hpc_qpv.data.source_time import find_source, peaks_differ
from hpc_qpv.estimates.load import load_data

MAX_TRIED = 4
COMMENT_COLUMN = 34
GUESS = "a guess: check it, then set it to end the warning"
COMMENTS = {
    "where": "one of the channels in the table",
    "config_axis": "recognised from the numbers: check it",
    "time_axis": "recognised from the numbers: check it",
    "select": "the indices on the other axes",
    "source_time": "the data peaks there",
    "antiperiodic": "it changes sign across the boundary",
    "exclude": "these configurations are all NaN",
    "sign": "the data is negative",
    "part": "the real part is only noise",
    "model": "or a formula, such as A * exp(-m*t)",
    "oscillating": "a state that carries (-1)**t",
    "covariance": "or uncorrelated, svdcut, shrinkage, ...",
}
FOLDS = {
    "even": {"period": "the data is symmetric", "fold": "(C(t) + C(period - t)) / 2"},
    "odd": {"period": "the data is antisymmetric", "fold": "(C(t) - C(period - t)) / 2"},
    None: {"period": "it looks folded already: check it"},
}
PRIORS = {
    "E0": "[centre, width of the logarithm]",
    "dE*": "the gaps between states",
    "Ao0": "[centre, width]",
}
SCATTERED = Notice(
    "source_not_at_zero",
    "its configurations peak at different times, as in absolute time. Give source_time as a list, "
    "with one time for each configuration.",
)


@dataclass(frozen=True)
class FirstInput:
    item: Item
    entry: dict[str, Any]
    """The keys that select the correlator, but for the file."""

    proposal: Proposal
    notices: list[Notice]


def propose(found: Inventory) -> FirstInput:
    """Choose the first correlator that a simple model gives a mass: longest first, pions first."""
    longest = max(item.n_times for item in found.items)
    items = [item for item in found.items if item.n_times == longest]
    items.sort(key=lambda item: pions_first(f"{item.name} {item.description}"))
    items.sort(key=lambda item: not FLOWED_ENERGY.search(item.name))
    proposals, errors = [], []
    for item in items[:MAX_TRIED]:
        try:
            proposals.append(_propose_item(found.file, item))
        except InputError as error:
            errors.append(error)
        if proposals and all(_merit(proposals[-1].proposal)):
            break
    if not proposals:
        raise InputError(str(errors[0]))
    return max(proposals, key=lambda one: _merit(one.proposal))


def _merit(proposal: Proposal) -> tuple[bool, bool]:
    return proposal.is_acceptable, proposal.fit.get("model") != "constant"


def _propose_item(file: str, item: Item) -> FirstInput:
    entry = {**item.selection, **item.layout}
    data = _load(file, entry)
    if item.is_complex:
        imaginary = _load(file, {**entry, "part": "imag"})
        if _size(imaginary) > 10 * _size(data):
            entry, data = {**entry, "part": "imag"}, imaginary
    if empty := _empty_configurations(data.correlators["data"]):
        entry["exclude"] = empty
        data = _load(file, entry)
    correlator = data.correlators["data"]
    if correlator.coordinate is not None:
        return FirstInput(
            item, entry, propose_series(correlator, item.name), [*item.doubts, *data.notices]
        )
    doubts = [*item.doubts, *[SCATTERED] * peaks_differ(correlator.samples)]
    if np.ptp(correlator.times) < len(correlator.times) and (at := find_source(correlator.samples)):
        entry["source_time"] = int(correlator.times[at])
        data = _load(file, entry)
        if any(notice.code == "boundary_sign" for notice in data.notices):
            entry["antiperiodic"] = True
            data = _load(file, entry)
    proposal = propose_fit(data.correlators["data"])
    return FirstInput(item, entry, proposal, [*doubts, *data.notices, *proposal.notices])


def _empty_configurations(correlator: Correlator) -> list[Any]:
    """The configurations that are all NaN, in the form that `exclude` takes."""
    is_empty, chains = np.isnan(correlator.samples).all(axis=1), correlator.chain_of_row
    by_chain = [
        correlator.configurations[is_empty & (chains == chain)].tolist()
        for chain in range(len(correlator.chains))
    ]
    return by_chain if by_chain[1:] and is_empty.any() else by_chain[0]


def _load(file: str, entry: dict[str, Any]) -> Data:
    fit = {"data": {"model": "exp"}}
    return load_data(*load_settings({"data": {"data": {"file": file, **entry}}, "fit": fit}))


def _size(data: Data) -> float:
    samples = data.correlators["data"].samples
    return float(np.abs(np.where(np.isfinite(samples), samples, 0).mean(axis=0)).max())


def input_text(found: Inventory, first_input: FirstInput, folder: Path) -> str:
    """The input, to be saved in `folder`."""
    item, proposal = first_input.item, first_input.proposal
    key = first_input.entry.get("key", "")
    name = _name(key, key.rpartition("/")[2], re.split(r"[.*?\[]", Path(found.file).name)[0])
    comments = COMMENTS | FOLDS[proposal.data.get("fold")]
    if item.doubts:
        comments["config_axis"] = "a guess: another axis looks the same, so check it"
    entry = {"file": _relative(found.file, folder), **first_input.entry, **proposal.data}
    has_origin = item.has_times or "source_time" in entry or not proposal.fit
    text = [
        f"# yaml-language-server: $schema={SCHEMA_FILE.as_uri()}",
        "# A first input, proposed from the data. Check every line before you quote a result.",
        "data:",
        f"  {name}:",
        *_lines(entry, 4, comments),
        *(_line(f"    # {k}: {flow(one)}", GUESS) for k, one in item.guesses.items()),
        *[_line("    # first_t: 0", "the time of the first column")] * (not has_origin),
        *(
            _fit_lines(name, proposal)
            if proposal.fit
            else _function_lines(name, proposal.functions)
        ),
    ]
    return "\n".join(text) + "\n"


def _fit_lines(name: str, proposal: Proposal) -> list[str]:
    comments = COMMENTS | proposal.facts
    text = ["fit:", f"  {name}:", *_lines(proposal.fit, 4, comments)]
    if proposal.notices:
        text.append("# The effective mass reaches no plateau, so the mass depends on the priors.")
    if "states" in proposal.fit:
        text.append(_line("parameters:", "mild priors, about a trial fit to this data"))
        text += _lines(proposal.parameters, 2, PRIORS | proposal.facts)
    elif proposal.parameters:
        text += [_line("parameters:", "starting values"), *_lines(proposal.parameters, 2, {})]
    text += _lines({"covariance": proposal.covariance}, 0, comments)
    text += ["bootstrap:", _line("  replicas: auto", "as many as the p-value needs")]
    if proposal.scan:
        text.append(_line("scan:", "scan averages over these; run makes only the fit above"))
        text += _lines(proposal.scan, 2, {})
    return text


def _function_lines(name: str, functions: dict[str, str]) -> list[str]:
    formulas = {key: formula.format(name=name) for key, formula in functions.items()}
    return [_line("functions:", "an example; nothing is fitted"), *_lines(formulas, 2, {})]


def _lines(keys: dict[str, Any], indent: int, comments: dict[str, str]) -> list[str]:
    return [_line(f"{' ' * indent}{k}: {flow(one)}", comments.get(k)) for k, one in keys.items()]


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
