"""Making any text safe to show, whoever wrote it and whatever the output's encoding."""

import sys
import unicodedata
from typing import TextIO

_SPELLINGS = {
    "²": "^2", "³": "^3", "±": "+-", "×": "x", "−": "-", "–": "-", "—": "-", "≤": "<=", "≥": ">=",
    "≈": "~", "≠": "!=", "≫": ">>", "≪": "<<", "⟨": "<", "⟩": ">", "…": "...", "·": "*",
    "√": "sqrt", "→": "->", "∞": "inf", "‘": "'", "’": "'", "“": '"', "”": '"', "µ": "u",
    "†": "(!)", "‡": "(!!)",
}  # fmt: skip

# Control, format (which can reverse the text), surrogate, and line and paragraph separators.
_HIDDEN = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def visible(text: str) -> str:
    """`text` on one line, with control characters written as escapes such as \\x1b."""
    if text.isprintable():
        return text
    return "".join(_escape(c) if unicodedata.category(c) in _HIDDEN else c for c in text)


def encodable(text: str, encoding: str) -> str:
    """`text` with what `encoding` lacks spelt out in ASCII: χ² becomes chi^2."""
    return "".join(
        c if c.encode(encoding, "ignore") else _SPELLINGS.get(c) or greek_name(c) or _escape(c)
        for c in text
    )


def print_plainly(text: str, file: TextIO | None = None) -> None:
    """Print lines that may hold users' names, whatever the encoding of `file` or stdout."""
    file = file or sys.stdout
    lines = "\n".join(map(visible, text.split("\n")))
    print(encodable(lines, getattr(file, "encoding", None) or "utf-8"), file=file, flush=True)


def greek_name(character: str) -> str | None:
    """Such as "chi" or "Gamma"; None for anything but a plain Greek letter."""
    match unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", "SMALL", "LETTER", name] if "α" <= character <= "ω":
            return name.lower()
        case ["GREEK", "CAPITAL", "LETTER", name] if "Α" <= character <= "Ω":
            return name.capitalize()
    return None


def _escape(character: str) -> str:
    return character.encode("unicode_escape").decode("ascii")
