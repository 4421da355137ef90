"""The lines of a text file that hold something, with their numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

COMMENT_MARKS = ("#", "%", "!", "//")
COMMENT = re.compile(r"#.*|(?<!\S)(?:%|!|//).*")
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|NUM!|VALUE!|REF!|NULL!|NAME\?)")
QUOTED_LINES = re.compile(r'(?:"[^"\n]*"(?:\n+|\Z))++')
"""What a spreadsheet saves of text that was pasted into one column."""
FILLER = " \t\f\v,;\"'`[]|"
SAMPLE_LINES = 24


@dataclass(frozen=True)
class Lines:
    """Lines that hold more than comments and separators."""

    texts: list[str]
    numbers: list[int]
    """The number of each line in its file, from 1."""

    titles: tuple[str, ...] = ()
    """The text above the lines, in which to look for a header."""

    open_ended: bool = False
    """The last has no line end, as in a file that was cut off."""

    comments: Mapping[int, str] = field(default_factory=dict)
    """The lines that hold only a comment, by their numbers."""

    @classmethod
    def of(cls, text: str) -> Self:
        comments = {}
        if QUOTED_LINES.fullmatch(text):
            text = text.replace('"', "")
        if any(mark in text for mark in COMMENT_MARKS):
            text = SPREADSHEET_ERROR.sub("nan", text)
            comments = {
                number: line.lstrip("#%!/ \t")
                for number, line in enumerate(text.split("\n"), 1)
                if line.lstrip().startswith(COMMENT_MARKS)
            }
            text = COMMENT.sub("", text)
        lines = text.split("\n")
        numbers = [number for number, line in enumerate(lines, 1) if line.strip(FILLER)]
        open_ended = bool(numbers) and numbers[-1] == len(lines)
        titles = tuple(title for at, title in comments.items() if numbers and at < numbers[0])
        return cls([lines[number - 1] for number in numbers], numbers, titles, open_ended, comments)

    @property
    def open_line(self) -> int | None:
        """The number of the last line, if it has no line end."""
        return self.numbers[-1] if self.open_ended else None

    def sample(self) -> list[str]:
        """A few lines from all over the file."""
        return self.texts[:: max(1, len(self.texts) // SAMPLE_LINES)]

    def from_line(self, start: int) -> Self:
        titles = (*self.titles, *self.texts[:start])
        return replace(self, texts=self.texts[start:], numbers=self.numbers[start:], titles=titles)
