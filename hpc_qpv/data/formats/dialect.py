"""How the lines of a text table spell and separate their numbers."""

import csv
import math
import re
from dataclasses import dataclass

from hpc_qpv.config.fields import shown
from hpc_qpv.core.diagnostics import InputError

UNSIGNED = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
SIGNED = rf"([-+]?)({UNSIGNED})"
NUMBER = re.compile(rf"[-+]?{UNSIGNED}(?:[-+]{UNSIGNED}j)?|na|n/a|null|none|\*+", re.I | re.ASCII)
MISSING = re.compile(r"|na|n/a|null|none|\*+", re.IGNORECASE)
"""Fortran prints stars for a number that overflows its field."""
PAIR = re.compile(r"\(\s*([^\s,;()]+)\s*(?:[,;]\s*|\s)\+?([^\s,;()]+)\s*\)")
RESPELLINGS = (
    (re.compile(r"(?<=[\d.])\*\^(?=[-+]?\d)"), "e"),  # 1.5*^-3
    (re.compile(r"([.,]\d*)[dDqQ]([-+]?\d+)\b"), r"\1e\2"),  # 1.0D-03
    (re.compile(r"(?<=\d)[dD](?=[-+]\d)"), "e"),  # 1D-03
    (re.compile(r"(\.\d+)([-+][1-3]\d\d)(?![\w.])"), r"\1e\2"),  # 1.0-103
    (re.compile(r"(?<=\d)-(?=\d*\.\d+(?:[eE][-+]?\d+)?(?![\dj.eE]))"), " -"),  # fields that touch
)
PLAIN_CHARACTERS = str.maketrans({"\u2212": "-", "[": " ", "]": " ", "|": " "})
ANY_SEPARATOR = re.compile(r"""[\s,;"'()]+""")
GROUPED = {
    "point": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    "comma": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
IMAGINARY = (
    re.compile(rf"(?<=[\d.]) ?([-+]) ?i ?\*? ?(?:\( ?{SIGNED} ?\)|{SIGNED})", re.I),
    re.compile(rf"(?<=[\d.]) ?([-+]) ?{SIGNED} ?\*?(?:im|i)\b()()", re.I),
)
"""1+i(2) and 1+i*2; then 1+2i, 1 + 2*I and Julia's 1 + 2im."""


def with_j(line: str) -> str:
    """With each complex number in one piece, as Python writes it."""
    for pattern in IMAGINARY if "i" in line or "I" in line else ():
        line = pattern.sub(_as_imaginary, line)
    return line


def _as_imaginary(match: re.Match[str]) -> str:
    signs = "".join(filter(None, match.group(1, 2, 4)))
    return f"{'-' if signs.count('-') % 2 else '+'}{match[3] or match[5]}j"


def is_plain(line: str) -> bool:
    """The quick way for the usual line: numbers that Python reads, between white space."""
    try:
        return bool([float(word) for word in line.split()]) and "_" not in line and line.isascii()
    except ValueError:
        return False


def respell(line: str) -> str:
    """The line with its numbers as Python writes them; (re,im) becomes one complex number."""
    if is_plain(line):
        return line
    line = line.translate(PLAIN_CHARACTERS)
    line = with_j(line)
    for pattern, replacement in RESPELLINGS:
        line = pattern.sub(replacement, line)
    if "(" in line:
        line = PAIR.sub(r"(\1+\2j)", line).replace("+-", "-")
    return line


def words(line: str) -> list[str]:
    """The line's fields under any dialect, good for telling numbers from text."""
    return [word for word in ANY_SEPARATOR.split(respell(line)) if word]


def is_number(word: str) -> bool:
    return bool(NUMBER.fullmatch(word) or GROUPED["comma"].fullmatch(word))


def is_data(line: str) -> bool:
    if is_plain(line):
        return True
    found = words(line)
    return bool(found) and all(map(is_number, found))


@dataclass(frozen=True)
class Dialect:
    separator: str | None = None
    """None for any white space."""

    decimal: str = "point"
    grouped: bool = False
    """Whether thousands are marked, as in 1,234.5."""

    def fields(self, line: str) -> list[str]:
        line = line.rstrip(",; \t")
        if self.separator is None:
            if not any(mark in line for mark in ",\"'"):
                return line.split()
            return re.sub(r""",\s|\s,|(?<=[\dj)]),(?=[A-Za-z]{2})|["']""", " ", line).split()
        if '"' not in line:
            return [field.strip(" \t'") for field in line.split(self.separator)]
        try:
            row = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            row = line.split(self.separator)
        return [field.strip() for field in row]

    def row(self, line: str, number: int) -> list[complex]:
        if self.decimal == "point" and "_" not in line:
            try:
                return list(map(float, line.split(self.separator)))
            except ValueError:
                pass
        try:
            return [self.number(field) for field in self.fields(respell(line))]
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None

    def number(self, field: str) -> complex:
        text = field.strip("()")
        if self.grouped and GROUPED[self.decimal].fullmatch(text):
            text = text.replace("," if self.decimal == "point" else ".", "")
        if self.decimal == "comma":
            if "." in text:
                raise InputError(f"{shown(field)} has a point among decimal commas; use one mark")
            text = text.replace(",", ".")
        if MISSING.fullmatch(text):
            return math.nan
        if not NUMBER.fullmatch(text):
            raise InputError(
                f"{shown(field)} is not a number; write a number there, or start the line with #"
            )
        return complex(text) if text[-1] in "jJ" else float(text)


def recognise(sample: list[str], decimal: str | None) -> Dialect:
    """The dialect of some lines of data; `decimal` is the decimal mark, if the user set one."""
    lines = [respell(line).rstrip(",; \t") for line in sample]
    # A comma that ends every line separates, and so do the others.
    is_open = decimal is None and all(line.rstrip().endswith(",") for line in sample)
    separator = _separator([f"{line},." if is_open else line for line in lines], decimal)
    fields = [field for line in lines for field in Dialect(separator).fields(line)]
    for mark, pattern in GROUPED.items():
        both_marks = (field for field in fields if "," in field and "." in field)
        if decimal in (None, mark) and any(map(pattern.fullmatch, both_marks)):
            return Dialect(separator, mark, grouped=True)
    if decimal:
        return Dialect(separator, decimal, grouped=decimal == "point" and "." not in "".join(lines))
    commas, points = (sum(mark in field for field in fields) for mark in ",.")
    return Dialect(separator, "comma" if commas > points else "point")


def _separator(lines: list[str], decimal: str | None) -> str | None:
    text = "\n".join(lines)
    if ";" in text:
        return ";"
    if "," not in text or re.search(r"""[\w."')][ \t]+[-+\w."'(]""", text):
        return None
    if '"' in text:
        return ","
    # One unbroken run of digits and commas in each line: do the commas separate?
    one_comma = all(re.fullmatch(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in lines)
    leading_zeros = "." not in text and re.search(r",0\d", text)
    if one_comma and (decimal == "comma" or (leading_zeros and decimal is None)):
        return None
    if decimal == "comma" or (leading_zeros and decimal is None):
        raise InputError(
            "commas seem to mark decimals and to separate the numbers as well; save the file "
            "with semicolons or tabs between them, or set decimal: point for whole numbers"
        )
    if one_comma and decimal is None:
        raise InputError(
            f"{shown(lines[0])} may be two numbers or one with a decimal comma; "
            "set decimal: point for two, or decimal: comma for one"
        )
    return ","
