"""The entries `each`: formulas that are evaluated on every configuration."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from hpc_qpv.config.entry import EachEntry, series_names
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import InputError, listing
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.derived.derivation import Derivation, derivations
from hpc_qpv.derived.expressions import Expressions, Series
from hpc_qpv.model.undefined import why_undefined


def on_each_configuration(
    settings: Settings, measured: Mapping[str, Correlator]
) -> dict[str, Correlator]:
    """The correlators that these entries give."""
    formulas, expressions = derivations(settings, EachEntry), Expressions(measured, settings.data)
    for name, derivation in formulas.items():
        _check_sources(derivation, settings)
        expressions.add(name, derivation.setting, partial(derivation.series, expressions))
    made = {}
    for name, derivation in formulas.items():
        series = expressions[name]
        layout = _common_layout(derivation, formulas, measured)
        values = expressions.evaluate([series.at(t) for t in series.times], lambda column: column)
        _check_defined(derivation, expressions, series, values)
        made[name] = replace(
            layout,
            samples=np.broadcast_to(values, (len(layout.samples), len(series.times))).copy(),
            times=np.array(series.times),
            origin=f"the formula of {name}",
            period=series.period,
            coordinate=series.coordinates,
        )
    return made


def _check_defined(
    derivation: Derivation, expressions: Expressions, series: Series, values: Floats
) -> None:
    """A series may be undefined at times that nothing uses, but a single number may not."""
    rows = np.flatnonzero(~np.isfinite(values))
    if len(series.times) == 1 and values.ndim == 2 and len(rows):
        on_first = partial(expressions.evaluate, taken=lambda column: column[rows[0]])
        raise InputError(
            f"it is undefined on {len(rows)} of {len(values)} configurations, first on row "
            f"{rows[0]}. {why_undefined(series.at(series.times[0]), on_first)} With derived in "
            "place of each it would act on the means, which scatter less.",
            derivation.setting,
        )


def _check_sources(derivation: Derivation, settings: Settings) -> None:
    for name, entry in settings.data.items():
        if not set(series_names(name, settings.data)) & set(derivation.sources):
            continue
        if entry.weight is not None:
            raise InputError(
                f"{name} is reweighted, which acts on means. Move reweight to this entry, or use "
                "derived in place of each.",
                derivation.setting,
            )
        if not entry.has_configurations:
            message = f"{name} has no value on each configuration. Use derived in place of each."
            raise InputError(message, derivation.setting)


def _common_layout(
    derivation: Derivation, formulas: Mapping[str, Derivation], measured: Mapping[str, Correlator]
) -> Correlator:
    sources = [
        _common_layout(formulas[name], formulas, measured) if name in formulas else measured[name]
        for name in derivation.sources
    ]
    if len(labels := dict.fromkeys(source.ensemble for source in sources)) > 1:
        raise InputError(
            f"it mixes the ensembles {listing(labels)}, which share no configurations. Use derived "
            "in place of each.",
            derivation.setting,
        )
    return sources[0]
