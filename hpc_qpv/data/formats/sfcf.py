"""The text output of sfcf: a [run] for each configuration, then its [correlator] sections."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from hpc_qpv.data.formats.blocks import Block, stack
from hpc_qpv.data.formats.lines import Lines
from hpc_qpv.data.formats.stored import Contents, Stored

CONFIGURATION = re.compile(r"n(\d{1,15})$")


def read_sfcf(text: str) -> Contents:
    lines = Lines.of(text)
    blocks: dict[str, list[Block]] = defaultdict(list)
    run, timed = "", True
    parts: list[str] = []
    block: Block | None = None
    for line, number in zip(lines.texts, lines.numbers, strict=True):
        word, *values = line.split() or [""]
        if word.startswith("["):
            parts, block = [], None
        elif block is not None:
            block.add(line if timed else f"0 {line}", number)
        elif word == "gauge_name":
            run = " ".join(values)
        elif word in ("corr_t", "corr"):
            block, timed = Block(number, run), word == "corr_t"
            blocks["/".join(parts)].append(block)
        else:
            parts += values if word in ("name", "quarks") else [f"{word}={','.join(values)}"]
    return Contents.of({key: partial(_stored, found, lines) for key, found in blocks.items()})


def _stored(blocks: list[Block], lines: Lines) -> Stored:
    matches = [CONFIGURATION.search(block.run) for block in blocks]
    numbers = np.array([int(match[1]) for match in matches if match], np.int64)
    return replace(stack(blocks, lines), numbers=numbers if all(matches) else None)
