"""How a fit treats the ensembles whose covariance is given, and what it says of them."""

from collections.abc import Mapping

from hpc_qpv.config.fields import listing
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.summary import EnsembleSummary
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.data.selection import Selection
from hpc_qpv.problem.blocking import Choice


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
        # The shares of priors and of the choice of fit are normal by definition, not by neglect.
        given = [
            name
            for name, part in parts.items()
            if any(source.kind in ("values", "untraced") for source in part.sources.values())
        ]
        if not given:
            return []
        message = (
            f"{listing(given, 6)}: errors without samples behind them (values, or results of older "
            "releases) are taken as exact. Their covariance stays frozen, and the null comes from "
            "normal draws."
        )
    else:
        message = (
            f"{names}: the covariance of the {len(one.samples)} bootstrap means is taken as exact "
            "and stays frozen. The null comes from normal combinations of the recentred rows, so "
            "p leaves out the covariance's own noise, and runs low if the configurations were few."
        )
    return [Notice("exact_covariance", message)]
