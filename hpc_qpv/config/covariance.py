"""The keys under `covariance`."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import field_validator, model_validator

from hpc_qpv.config.covariance_kinds import CORRELATED, KINDS, Kind
from hpc_qpv.config.fields import AnyCase, ArrayOrText, Count, Positive, Refusal, Section, canonical
from hpc_qpv.core.diagnostics import listing

if TYPE_CHECKING:
    KindName = str
else:
    KindName = Literal[*KINDS]

COVARIANCE_OPTIONS = {
    option: tuple(kind.name for kind in KINDS.values() if option in kind.options)
    for taker in KINDS.values()
    for option in taker.options
}
"""The kinds that take each option."""


class Covariance(Section):
    """How the covariance becomes the weights of q².

    `covariance: svdcut` is short for `{kind: svdcut}`.
    """

    kind: Annotated[KindName, AnyCase] = CORRELATED.name
    """The treatment of the covariance matrix."""
    threshold: Positive | None = None
    """For cutoff, mcm and svdcut: the eigenvalue at which to cut."""
    drop: Count | None = None
    """For cutoff and mcm, in place of `threshold`: the number of lowest modes to remove."""
    weight: ArrayOrText = None
    """For shrinkage: λ or ledoit_wolf. For fixed: W in q² = |W r|², as a formula in t, a list,
    a matrix or a file."""
    matrix: ArrayOrText = None
    """For fixed, in place of `weight`: the covariance of the mean, as a matrix or a file."""
    frozen: bool = False
    """Use the data's covariance matrix on every replica, instead of estimating it again on each."""
    per_block: bool = True
    """For svdcut: cut each independent block, such as an ensemble, against its own largest
    eigenvalue, as gvar does. Otherwise all are cut against the largest of all."""

    @property
    def traits(self) -> Kind:
        return KINDS[self.kind]

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"kind": value}

    @field_validator("weight")
    @classmethod
    def _ledoit_wolf_in_any_case(cls, weight: Any) -> Any:
        named = isinstance(weight, str) and canonical(weight) == "ledoit_wolf"
        return "ledoit_wolf" if named else weight

    @model_validator(mode="after")
    def _options_suit_the_kind(self) -> Self:
        taken = self.traits.options
        given = [key for key in COVARIANCE_OPTIONS if getattr(self, key) is not None]
        for key in given:
            if key not in taken:
                kinds = listing(COVARIANCE_OPTIONS[key])
                raise Refusal(f"the kind {self.kind} takes no {key}; it is for {kinds}", key)
        if len(given) > 1:
            raise Refusal(f"give {given[0]} or {given[1]}, not both", given[1])
        if self.traits.needs_option and not given:
            raise Refusal(f"the kind {self.kind} needs {' or '.join(taken)}", "kind")
        if self.traits.raises_modes and (self.threshold or 0) > 1:
            raise Refusal("it is a fraction of the largest eigenvalue, so at most 1", "threshold")
        if self.traits.shrinks and not _is_shrinkage(self.weight):
            raise Refusal("expected a number from 0 to 1, or ledoit_wolf", "weight")
        return self


def _is_shrinkage(weight: Any) -> bool:
    if isinstance(weight, int | float):
        return 0 <= weight <= 1
    return weight is None or (isinstance(weight, str) and weight == "ledoit_wolf")
