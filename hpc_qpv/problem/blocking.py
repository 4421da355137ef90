"""The block length of each ensemble, and the warnings on it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from hpc_qpv.autocorrelation.blocks import (
    BlockChoice,
    block_notices,
    choose_block,
    survey_autocorrelation,
)
from hpc_qpv.core.diagnostics import InputError, Notice, SettingPath, listing
from hpc_qpv.core.summary import EnsembleSummary
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.selection import Selection


@dataclass(frozen=True)
class Choice:
    selection: Selection
    summary: EnsembleSummary
    autocorrelated: bool
    notices: list[Notice]


def choose_blocks(
    selection: Selection,
    correlators: Mapping[str, Correlator],
    block: int | str | dict[str, int] | None,
) -> Choice:
    """Apply the setting bootstrap.block, and judge it by the measured autocorrelation."""
    correlator, name = selection.correlator(correlators), selection.name
    _need_two_blocks(selection, correlator, ("bin",) if selection.bin > 1 else ("data",))
    samples, chains = selection.samples(correlators)
    survey = survey_autocorrelation(samples, chains, correlator.lattice)
    measured = choose_block(survey, name)
    autocorrelated = bool(of_single_samples := block_notices(survey, name, 1))
    given = block.get(name, 1) if isinstance(block, dict) else block
    is_too_short = any(notice.code == "block_too_short" for notice in of_single_samples)
    is_chosen = given == "auto" or (given is None and is_too_short)
    if is_chosen:
        length, notices = measured.block, list(measured.notices)
        notices += [] if given else [_chosen_notice(name, measured)]
    else:
        length = int(given or 1)
        notices = block_notices(survey, name, length)
    selection = replace(selection, block=length)
    _need_two_blocks(selection, correlator, ("bootstrap", "block"))
    kept = [chain // length * length for chain in chains if chain >= length]
    dropped = len(correlator.samples) - sum(kept) * selection.bin
    if dropped:
        message = (
            f"The last {dropped} of {len(correlator.samples)} samples{_of(name)} are left out of "
            "all fits, so that each chain is a whole number of bins and blocks."
        )
        notices.append(Notice("samples_dropped", message))
    summary = EnsembleSummary(
        n_samples=sum(kept),
        chains=kept,
        block=length,
        block_reason=measured.reason if is_chosen else None,
        dropped=dropped,
        tau_int=measured.tau_int,
        tau_int_error=measured.tau_int_error,
    )
    return Choice(selection, summary, autocorrelated, notices)


def _chosen_notice(name: str, choice: BlockChoice) -> Notice:
    message = (
        f"The samples{_of(name)} are autocorrelated and no block is given, so blocks of "
        f"{choice.block} were chosen: {choice.reason}."
    )
    return Notice("block_chosen", message)


def _need_two_blocks(selection: Selection, correlator: Correlator, setting: SettingPath) -> None:
    whole = selection.bin * selection.block
    if sum(chain // whole for chain in correlator.chains) >= 2:
        return
    count = f"{len(correlator.samples)} samples{_of(selection.name)}"
    if whole == 1:
        raise InputError(f"{count} cannot be resampled. Measure more configurations.", setting)
    raise InputError(
        f"{count} make fewer than two groups of {whole}, so there is nothing to resample. "
        "Lower bin or bootstrap.block.",
        setting,
    )


def _of(ensemble: str) -> str:
    return "" if ensemble == "default" else f" of {ensemble}"


def exact_choice(selection: Selection, correlators: Mapping[str, Correlator]) -> Choice:
    """There are no blocks to choose, since the order of the rows means nothing."""
    count = len(selection.correlator(correlators).samples)
    summary = EnsembleSummary(
        n_samples=count,
        chains=[count],
        block=1,
        block_reason=None,
        dropped=0,
        tau_int=0.5,
        tau_int_error=0.0,
        exact=True,
    )
    return Choice(selection, summary, False, _exact_notices(selection, correlators))


def _exact_notices(selection: Selection, correlators: Mapping[str, Correlator]) -> list[Notice]:
    one = selection.correlator(correlators)
    parts = {correlators[name].part_of or name: correlators[name] for name, _ in selection.columns}
    names = listing(parts, 6)
    if one.noise:
        # Priors and the choice of fit are normal by definition, so they need no warning.
        given = [
            name
            for name, part in parts.items()
            if any(source.kind in ("values", "untraced") for source in part.sources.values())
        ]
        if not given:
            return []
        message = (
            f"{listing(given, 6)}: errors without samples behind them (values, or results of "
            "older releases) are taken as exact. Their covariance stays frozen, and the null "
            "distribution comes from normal draws."
        )
    else:
        message = (
            f"{names}: the covariance of the {len(one.samples)} bootstrap means is taken as exact "
            "and stays frozen. The null distribution comes from normal combinations of the "
            "recentred rows, so p leaves out the covariance's own noise, and is too small if "
            "there were few configurations. If you have the measurements, fit those."
        )
    return [Notice("exact_covariance", message)]
