"""Names that are more likely typing errors than parameters, and definitions that nothing uses."""

from collections.abc import Collection, Mapping

from hpc_qpv.config.fields import suggestion
from hpc_qpv.config.fit import SHORTHANDS
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.diagnostics import InputError, Notice, listing
from hpc_qpv.model.definitions import Definitions, split_name
from hpc_qpv.model.syntax import sum_indices
from hpc_qpv.problem.parameters import ParameterTable
from hpc_qpv.problem.terms import Term

_LIKE_A_SHORTHAND = ("con", "exp", "cos", "sin", "three")


def check_new_name(term: Term, name: str, table: ParameterTable, definitions: Definitions) -> None:
    if definition := definitions.find(name, ()):
        message = f"{name} is a parameter of the model {term.entry.model}. Rename this."
        raise InputError(message, ("define", definition.key))
    if name not in table and (hint := _likely_mistake(term, name, definitions)):
        message = f"{hint} If {name} is a parameter, list it under parameters."
        raise InputError(message, term.setting("model"))


def check_not_coordinate(term: Term, name: str, terms: list[Term], table: ParameterTable) -> None:
    """A coordinate that one entry forgets to give would otherwise be fitted as a parameter."""
    owner = next((other.key for other in terms if name in other.coordinates), None)
    if owner is not None and name not in table:
        raise InputError(
            f"{name} is a coordinate of {owner}, which this entry does not give. Add it under x. "
            f"If {name} is a parameter here, list it under parameters.",
            term.setting("model"),
        )


def _likely_mistake(term: Term, name: str, definitions: Definitions) -> str | None:
    """Why a name that nobody declared is unlikely to be meant as a parameter."""
    if name == "period":
        return f"it uses period, but {term.name} has none. Set period under data."
    if name in ("T", "Nt", "NT"):
        return f"{name!r} is not known. The lattice's extent in time is called period."
    if name == "x":
        return "it uses x, which this entry does not give. Add the key x."
    if name == term.entry.model and name.lower().startswith(_LIKE_A_SHORTHAND):
        return f"{name!r} is not one of the models {listing(SHORTHANDS)}."
    stem, _, last = name.rpartition("_")
    indices = {*definitions.index_names, *sum_indices(str(term.entry.model))} - {"t"}
    if stem and last in indices and last not in (term.operators or ()):
        return (
            f"{name} is one name for all {last}. For a separate parameter each, write "
            f"{stem}[{last}]."
        )
    stem, numbers = split_name(name)
    if general := definitions.find(stem, numbers):
        return f"{name} is not {general.key} under define; for that, write {stem}{numbers}."
    return None


def check_declared(
    terms: list[Term],
    used: Mapping[str, Collection[str]],
    of_shorthands: Collection[str],
    table: ParameterTable,
) -> None:
    """Where `parameters` lists any name of a formula, a name that it lacks is a mistake."""
    own = [(term, name) for term in terms for name in used[term.name] if name not in of_shorthands]
    if any(name in table for _, name in own):
        for term, name in own:
            if name not in table:
                choices = [*table.names(), *term.given()]
                raise InputError(
                    f"{name!r} is not known. {suggestion(name, choices)}Add it under "
                    f"parameters, or use one of {listing(choices)}.",
                    term.setting("model"),
                )


def unused_definitions(settings: Settings, definitions: Definitions) -> list[Notice]:
    """A misspelt constant, as from --set, would otherwise be ignored silently."""
    used = definitions.used_by(settings.formulas())
    unused = [key for key in settings.define if key not in used]
    message = f"No formula uses {listing(unused)} under define. Check the spelling, or remove it."
    return [Notice("unused_definition", message)] if unused else []
