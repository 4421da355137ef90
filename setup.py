"""Compile each module of cython_kernels/ once per SIMD variant; the rest is in pyproject.toml."""

import os
import platform
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("cython_kernels")

# Login and compute nodes differ, so every variant is built and one is picked at run time.
VARIANT_FLAGS = {"portable": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    VARIANT_FLAGS["avx2"] = ["-mavx2", "-mfma"]
    VARIANT_FLAGS["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"]

COMMON_FLAGS = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
}


def extensions(variant: str) -> list[Extension]:
    modules = [
        Extension(
            f"hpc_qpv.kernels._{source.stem}_{variant}",
            [str(source)],
            include_dirs=[str(SOURCES)],
            depends=[str(header) for header in SOURCES.glob("*.h")],
            extra_compile_args=COMMON_FLAGS + VARIANT_FLAGS[variant],
        )
        for source in sorted(SOURCES.glob("*.pyx"))
    ]
    return cythonize(
        modules,
        build_dir=f"build/{variant}",
        include_path=[str(SOURCES)],
        compiler_directives=DIRECTIVES,
        quiet=True,
    )


setup(
    ext_modules=[module for variant in VARIANT_FLAGS for module in extensions(variant)],
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 6)}},
)
