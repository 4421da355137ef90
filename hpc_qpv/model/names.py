"""Users' names as identifiers, and the data that a formula names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

from hpc_qpv.config.entry import GevpEntry, series_names
from hpc_qpv.config.python import as_formula
from hpc_qpv.config.settings import Settings
from hpc_qpv.core.diagnostics import InputError, Notice, SettingPath
from hpc_qpv.model.definitions import Definitions, with_operators
from hpc_qpv.model.formula import Formula

_SIGNS = {"+": "p", "-": "m", "−": "m", "*": "star", "'": "prime", "′": "prime", ".": "_"}
_WORD_WITH_PLACEHOLDER = re.compile(r"(?<![\w}])(?!\d)(?:\w|\{[ij]\})*\{[ij]\}(?:\w|\{[ij]\})*")


def spelt_out(name: str) -> str:
    """The name as a part of an identifier: π stays π, and K+ becomes Kp."""

    def spelt(sign: str) -> str:
        # Python would read some letters as others, such as ϕ as φ.
        is_kept = f"_{sign}".isidentifier() and unicodedata.normalize("NFKC", sign) == sign
        return sign if is_kept and sign.isalnum() else _SIGNS.get(sign, f"u{ord(sign):x}")

    return "_".join("".join(map(spelt, part)) for part in name.split("_"))


def identifiers(names: Iterable[str], setting: SettingPath) -> dict[str, str]:
    """A distinct part of an identifier for each name.

    Whatever is not an ASCII letter or digit becomes an underscore. Names that would then be alike,
    such as π and ρ, are spelt out.
    """
    plain = {name: re.sub(r"\W", "_", name, flags=re.ASCII) for name in names}
    counts = Counter(plain.values())
    found = {name: own if counts[own] == 1 else spelt_out(name) for name, own in plain.items()}
    owners: dict[str, str] = {}
    for name, own in found.items():
        if (other := owners.setdefault(own, name)) != name:
            message = f"{other} and {name} would both be {own} in a parameter's name. Rename one."
            raise InputError(message, setting)
    return found


class DataNames:
    """The series under `data`, as formulas name them."""

    def __init__(self, settings: Settings) -> None:
        self._entries = entries = settings.data
        self.entry_of = {own: name for name in entries for own in series_names(name, entries)}
        """For each series, the entry that gives it."""
        self.series_of = {spelt_out(own): own for own in self.entry_of}
        """For each name that a formula may use, its series."""
        self.series_of |= {own: own for own in self.entry_of}
        self.definitions = Definitions.read(settings.define).without(self.entry_of)

    def formula(self, text: str, setting: SettingPath, operators: Sequence[str] = ()) -> Formula:
        """A formula of data, for the matrix element with these operators."""
        spelt = [spelt_out(operator) for operator in operators]

        def filled(word: re.Match[str]) -> str:
            # On its own, a placeholder may stand for a number such as -0.5.
            return with_operators(word[0], operators if word[0] in ("{i}", "{j}") else spelt)

        text = with_operators(_WORD_WITH_PLACEHOLDER.sub(filled, text), operators)
        return Formula(text, setting, True, self.definitions.of_element(operators))

    def used_by(self, texts: Iterable[str], operators: Sequence[str] = ()) -> list[str]:
        """The series that formulas name, directly or through `define`, in the order of first use.

        A text may also be a plain reference, NAME or NAME[t], whatever signs the name has. A
        malformed formula names nothing: it is refused where it is built.
        """
        names = []
        for text in map(as_formula, texts):
            names += [text, text.rpartition("[")[0].strip()]
            with suppress(InputError):
                names += self.formula(text, (), operators).names
        return [*{self.series_of[name]: None for name in names if name in self.series_of}]

    def sources(self, name: str) -> list[str]:
        """The entries from which this one is made directly."""
        entry = self._entries[name]
        if isinstance(entry, GevpEntry):
            return [entry.gevp]
        pairs = [[entry.operators[i] for i in place] for place in entry.elements(name).values()]
        series = [own for pair in pairs or [[]] for own in self.used_by(entry.formulas, pair)]
        return [*dict.fromkeys(filter(None, [*map(self.entry_of.get, series), entry.weight]))]

    def all_sources(self, names: Iterable[str]) -> set[str]:
        """The entries from which these are made, directly or through others."""
        found: set[str] = set()
        pending = list(names)
        while pending:
            new = set(self.sources(pending.pop())) - found
            found |= new
            pending += new
        return found


def merged_names(settings: Settings) -> list[Notice]:
    """Formulas are parsed as Python is, which reads some letters as others, such as ϕ as φ."""
    texts = [*settings.formulas(), *settings.data, *map(str, settings.define.items())]
    spellings: dict[str, set[str]] = {}
    for word in re.findall(r"\w+", " ".join(texts)):
        spellings.setdefault(unicodedata.normalize("NFKC", word), set()).add(word)
    in_formulas = set(re.findall(r"\w+", " ".join(settings.formulas())))
    return [
        Notice(
            "names_merged",
            f"In formulas, {' and '.join(sorted(words))} are read as the same name, {read}. If "
            "they are meant to differ, rename one.",
            affects_values=True,
        )
        for read, words in spellings.items()
        if len(words) > 1 and (words - {read}) & in_formulas
    ]


def entries_in_formulas(settings: Settings) -> set[str]:
    """The entries that are used in some other way than by being fitted."""
    names = DataNames(settings)
    series = names.used_by([*settings.functions.values(), *settings.data_references()])
    sources = {source for name in settings.data for source in names.sources(name)}
    return sources | {names.entry_of[own] for own in series}
