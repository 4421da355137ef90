"""setup.py's choice of flags, against stand-ins for compilers that reject some."""

import runpy
import sys
from unittest.mock import MagicMock

import pytest

from tests.conftest import ROOT

UNIVERSAL = (
    """case " $* " in *" -Xarch_x86_64 "*) exit 0;; *" -march="*|*" -mavx"*) exit 1;; esac"""
)
ONLY_WARNS = """case " $* " in *"-Werror --param"*) exit 1;; esac"""


@pytest.fixture
def accepted(tmp_path, monkeypatch):
    for name in ("Cython.Build", "setuptools", "setuptools.command.build_ext", "setuptools.errors"):
        monkeypatch.setitem(sys.modules, name, MagicMock(build_ext=object))  # only builds have them
    probe = runpy.run_path(str(ROOT / "setup.py"))["Probe"]

    def by(script, *own):
        (tmp_path / "cc").write_text(script)
        flags = ["-march=x86-64", "-O3", "--param=a=1"]
        return " ".join(probe(["sh", str(tmp_path / "cc"), *own]).accepted(flags))

    return by


def test_only_the_flags_that_the_compiler_takes_are_used(accepted):
    assert accepted("exit 0") == "-march=x86-64 -O3 --param=a=1"
    assert accepted(ONLY_WARNS) == "-march=x86-64 -O3"
    assert accepted(UNIVERSAL, "-arch", "arm64") == "-O3 --param=a=1"
    both = ("-arch", "arm64", "-arch", "x86_64")
    assert accepted(UNIVERSAL, *both) == "-Xarch_x86_64 -march=x86-64 -O3 --param=a=1"
