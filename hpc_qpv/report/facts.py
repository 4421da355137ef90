"""What was fitted and how, in a few lines: the models, the samples, the covariance, the priors."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hpc_qpv.config.covariance_kinds import KINDS
from hpc_qpv.core.summary import CovarianceSummary, EnsembleSummary, FitSummary
from hpc_qpv.report.notation import counted, plain, with_error
from hpc_qpv.report.outline import Fact

_LONGEST_FORMULA = 60
_MAX_LINES = 8
_PRIORS = {
    "held": "centres held fixed for the p-value",
    "drawn": "centres drawn for the p-value, like measurements",
}
WHERE_THE_REST_IS: Fact = ("details", "hpc-qpv show RESULT --full")


def subject(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 4 else f"{len(names)} entries"


def listed(label: str, lines: Sequence[str]) -> list[Fact]:
    """Facts that share one label; only the first of very many."""
    if len(lines) > _MAX_LINES:
        lines = [*lines[: _MAX_LINES - 1], f"and {len(lines) - _MAX_LINES + 1} more"]
    return [("" if index else label, line) for index, line in enumerate(lines)]


def briefly(formula: str) -> str:
    """On one line, and cut short if it is long. The report has it whole."""
    text = " ".join(formula.split())
    if len(text) <= _LONGEST_FORMULA:
        return text
    return f"{text[: _LONGEST_FORMULA - 12].rsplit(' ', 1)[0]} …"


def describe_fit(name: str, times: Sequence[int] | None, entry: Mapping[str, Any]) -> str:
    """One entry of the input's `fit`, with its first and last time."""
    model, step = entry["model"], entry.get("step", 1)
    text = f"{name}, t = {times[0]}..{times[1]}" if times else name
    text += f" in steps of {step}" if step > 1 else ""
    text += f", where {briefly(entry['keep'])}: " if entry.get("keep") else ": "
    text += briefly(model) if isinstance(model, str) else f"the function {model['name']}"
    if entry.get("states", 1) > 1:
        text += f", {entry['states']} states"
    if entry.get("oscillating"):
        text += f", {entry['oscillating']} oscillating"
    return text + (", plus a constant" if entry.get("constant") else "")


def constants(settings: Mapping[str, Any], varied: Sequence[str] = ()) -> list[Fact]:
    """The numbers under `define`, on which the meaning of a formula rests."""
    numbers = [
        f"{name} = {value:g}"
        for name, value in settings.get("define", {}).items()
        if isinstance(value, int | float) and f"define.{name}" not in varied
    ]
    return [("where", ", ".join(numbers))] if numbers else []


def data_facts(fit: FitSummary, in_full: bool = True) -> list[Fact]:
    lines = [
        (f"{name}: " if len(fit.ensembles) > 1 else "")
        + ", ".join(_samples(ensemble, fit.bin, in_full))
        for name, ensemble in fit.ensembles.items()
    ]
    return listed("data", lines)


def has_priors(settings: Mapping[str, Any]) -> bool:
    """A summary's `prior_q2` does not tell, as it also holds the errors in x."""
    entries = settings.get("parameters", {}).values()
    return any(isinstance(entry["prior"], list) or entry["log_prior"] for entry in entries)


def prior_facts(fits: Sequence[FitSummary], settings: Mapping[str, Any]) -> list[Fact]:
    choices = dict.fromkeys(fit.priors for fit in fits if fit.prior_q2 is not None)
    return listed("priors", [_PRIORS[choice] for choice in choices if has_priors(settings)])


def treatment(covariance: CovarianceSummary) -> str:
    """What happens to the modes that `modes_cut` counts."""
    return "raised" if KINDS[covariance.kind].raises_modes else "cut"


def describe_covariance(covariance: CovarianceSummary) -> str:
    parts = [covariance.kind]
    if covariance.modes_cut:
        parts.append(f"{counted(covariance.modes_cut, 'mode')} {treatment(covariance)}")
    if covariance.shrinkage is not None:
        parts.append(f"λ = {plain(covariance.shrinkage, 3)}")
    if covariance.frozen:
        parts.append("frozen: the p-value ignores its noise")
    if covariance.condition is not None:
        parts.append(f"condition number {plain(covariance.condition, 2)}")
    return ", ".join(parts)


def _samples(ensemble: EnsembleSummary, bin_size: int, in_full: bool) -> Iterator[str]:
    if ensemble.exact:
        yield "no samples, so the covariance is taken as exact"
        return
    count = counted(ensemble.n_samples, "bin" if bin_size > 1 else "sample")
    count += f" of {bin_size}" if bin_size > 1 else ""
    count += f" in {len(ensemble.chains)} chains" if len(ensemble.chains) > 1 else ""
    yield count + (f" ({ensemble.dropped:,} more dropped)" if ensemble.dropped else "")
    if ensemble.effective_samples is not None:
        yield f"{plain(ensemble.effective_samples, 3)} effective after reweighting"
    blocks = f"blocks of {ensemble.block}" if ensemble.block > 1 else "no blocks"
    if ensemble.block_reason and in_full:
        yield f"{blocks}, chosen as {ensemble.block_reason}"
    else:
        yield blocks + (" (automatic)" if ensemble.block_reason else "")
        yield f"τ_int = {with_error(ensemble.tau_int, ensemble.tau_int_error, digits=2)}"
