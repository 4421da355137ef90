import re

import numpy as np
import pytest

from hpc_qpv.config.document import parse_yaml
from hpc_qpv.config.load import load_settings
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.estimates.load import load_data


def pion(count=12, times=6, seed=0, period=None):
    """Noisy samples of a decaying correlator, symmetric in the mean if it has a period."""
    t = np.arange(times)
    mean = np.exp(-0.4 * t) + (np.exp(-0.4 * (period - t)) if period else 0)
    return 2.5 * mean * (1 + 0.05 * np.random.default_rng(seed).normal(size=(count, times)))


def text(rows, separator=" ", spell=repr):
    return "".join(separator.join(spell(float(x)) for x in row) + "\n" for row in rows)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def load_all(entries, **others):
    fit = {next(iter(entries)): {"model": "exp"}}
    settings, source = load_settings({"data": entries, "fit": fit, **others})
    with source.locate():
        return load_data(settings, source)


def load(file=None, **keys):
    return load_all({"c": {"file": file, **keys}})


def read(file=None, **keys):
    return load(file, **keys).correlators["c"]


def codes(data):
    return {notice.code for notice in data.notices}


def refusal(file=None, **keys):
    with pytest.raises(InputError) as caught:
        load(file, **keys)
    return str(caught.value)


def hint(message):
    """The settings that a message first tells its reader to set."""
    pair = r"(\w+): (\{[^{}]*\}|\[[^\]]*\]|[\w-]+)"
    first = re.search(rf"\b[Ss]et ({pair}(?:, {pair})*)", message)[1]
    return parse_yaml(f"{{{first}}}", "the hint").value
