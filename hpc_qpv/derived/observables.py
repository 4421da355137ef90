"""The data entries as functions of the measured means: plain columns and derived data."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from hpc_qpv.config import limits
from hpc_qpv.config.entry import DerivedEntry, GevpEntry, entries_of, series_names
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.arrays import Floats, Ints
from hpc_qpv.core.diagnostics import InputError, Notice
from hpc_qpv.data.correlator import Correlator
from hpc_qpv.derived.derivation import derivations
from hpc_qpv.derived.each import on_each_configuration
from hpc_qpv.derived.expressions import Column, Expressions, Series
from hpc_qpv.derived.gevp import Gevp
from hpc_qpv.derived.reweighting import reweightings
from hpc_qpv.model.graph import Node, Value
from hpc_qpv.model.names import DataNames
from hpc_qpv.model.program import Program
from hpc_qpv.model.undefined import why_undefined

__all__ = ["Column", "Observables"]


class Observables:
    def __init__(self, settings: Settings, measured: Mapping[str, Correlator]) -> None:
        self._entries = entries = settings.data
        correlators = {**measured, **on_each_configuration(settings, measured)}
        self.reweightings = reweightings(entries, correlators)
        self.correlators = correlators | {
            name: one.products(correlators[name]) for name, one in self.reweightings.items()
        }
        """All that are averaged, including those of `each`, and wC for a reweighted C."""

        self.gevp_states = {
            name: series_names(name, entries) for name in entries_of(entries, GevpEntry)
        }
        """For each entry `gevp`, the names of its states."""

        self._derivations = derivations(settings, DerivedEntry)
        self._gevps: dict[str, Gevp] = {}
        """The GEVPs, by the names of their states."""
        self._expressions = self._all_series(settings)

    @property
    def notices(self) -> list[Notice]:
        """The warnings on the points that have been compiled so far."""
        of_gevps = (
            notice for one in dict.fromkeys(self._gevps.values()) for notice in one.notices()
        )
        return [*self._expressions.calls.notices, *of_gevps]

    def __contains__(self, name: str) -> bool:
        return name in self._expressions.names

    def is_correlator(self, name: str) -> bool:
        """Whether it is a sum over states, and so has an effective mass."""
        return name in self.correlators or any(name in own for own in self.gevp_states.values())

    def times(self, name: str) -> Ints:
        return np.array(self._expressions[name].times)

    def coordinate(self, name: str) -> Floats | None:
        """Where each of its times lies, as a flow time does; None if t is all that it has."""
        return self._expressions[name].coordinates

    def period(self, name: str) -> int | None:
        return self._expressions[name].period

    def places(self, name: str) -> Mapping[int, float]:
        """For each of its times, the coordinate over which interp runs."""
        return self._expressions[name].places

    def means(self, points: Sequence[Column]) -> Floats:
        """The means over all samples."""
        return self._at_means([self._expressions[name].at(t) for name, t in points])

    def why_undefined(self, point: Column) -> str:
        return why_undefined(self._expressions[point[0]].at(point[1]), self._at_means)

    def adopt(self, values: Sequence[Value], data: Mapping[Node, Column]) -> list[Column]:
        """Points for some values of another graph, whose inputs `data` stand for other points."""
        expressions = self._expressions
        inputs = {node: expressions[name].at(t) for node, (name, t) in data.items()}
        copies = expressions.graph.copy(values, inputs)
        name = f"functions ({len([*expressions.names])})"
        series = Series(range(len(copies)), None, copies.__getitem__)
        expressions.add(name, ("functions",), lambda: series)
        return [(name, t) for t in series.times]

    def compile(
        self, points: Sequence[Column], first: Sequence[str] = ()
    ) -> tuple[list[Column], Program | None]:
        """The measured columns behind the points, by ensemble, and the way from them to the
        points; None where the columns are the points. The ensembles `first` come first."""
        costs = [
            self._gevps[name].derivatives_of_a_point for name, _ in points if name in self._gevps
        ]
        if sum(costs) > limits.GEVP_DERIVATIVES:
            raise InputError(
                f"{len(costs)} points of a GEVP need {sum(costs):,} derivatives, and the limit is "
                f"{limits.GEVP_DERIVATIVES:,}. Fit fewer states or times together, or use fewer "
                "operators.",
                ("fit",),
            )
        values = [self._expressions[name].at(t) for name, t in points]
        return self._expressions.compile(values, first)

    def _at_means(self, values: Sequence[Value]) -> Floats:
        return self._expressions.evaluate(values, lambda samples: samples.mean(axis=0))

    def _all_series(self, settings: Settings) -> Expressions:
        expressions = Expressions(self.correlators, self._entries, settings.tracing)
        for name, reweighting in self.reweightings.items():
            expressions.add(name, ("data", name), partial(reweighting.series, name, expressions))
        for name, derivation in self._derivations.items():
            expressions.add(name, derivation.setting, partial(derivation.series, expressions))
        for name, states in self.gevp_states.items():
            gevp = Gevp(name, self._entries, expressions, DataNames(settings).all_sources([name]))
            self._gevps |= dict.fromkeys(states, gevp)
            for number, state in enumerate(states):
                expressions.add(state, ("data", name, "gevp"), partial(gevp.state, number))
        # A mistake in an entry is reported even if nothing uses it.
        for name in (*self._derivations, *(own[0] for own in self.gevp_states.values())):
            expressions[name]
        return expressions
