"""Compile each module of cython_kernels/ once per SIMD variant; the rest is in pyproject.toml."""

import os
import re
import subprocess
import tempfile
from functools import cache
from itertools import pairwise
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

SOURCES = Path("cython_kernels")
GENERATED = Path("build/generated")
PACKAGE = "hpc_qpv.kernels"
SHARED = f"{PACKAGE}._shared"  # Cython's own support code, compiled once for all modules

# Login and compute nodes differ, so every variant is built and one is picked at run time.
# Each names its whole instruction set, as a site's compiler wrapper may have named another.
# A flag that the compiler rejects is left out, and so is a variant that needs it.
BASELINE = ["-march=x86-64", "-mtune=generic", "-mno-sse3"]
AVX2 = ["-mavx2", "-mfma"]
LANES = {"avx512": 8, "avx2": 4, "portable": 2}
INSTRUCTIONS = {
    "avx512": [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl"],
    "avx2": AVX2,
    "portable": [],
}

# The kernels rely on NaN, on infinity and on sums taken in the order written.
IEEE = [
    *("-fno-fast-math", "-fno-unsafe-math-optimizations", "-fno-associative-math"),
    *("-fno-reciprocal-math", "-fno-finite-math-only"),
]
COMMON_FLAGS = [*BASELINE, *IEEE, "-fno-math-errno", "-ffp-contract=fast", "-O3", "-g0"]
# A tile of products must be unrolled in full to stay in registers. Its loops are vectors already.
TILED_FLAGS = {"fit": ["-fno-tree-vectorize", "--param=max-completely-peeled-insns=600"]}

# Inherited flags that choose instructions or arithmetic. At the link, fast math would also make
# the whole process flush small numbers to zero.
OVERRULED = re.compile(
    r"-m(arch|tune|cpu|fpmath)=.*|-m(no-)?(s?sse|avx|amx|fma|f16c|bmi|lzcnt|movbe|popcnt|adx).*"
    r"|-a?x(Host|HOST|[A-Z][A-Z0-9,.-]+)|-Ofast|-fast|-ffast-math|-funsafe-math-optimizations"
    r"|-f?fp-model=.*|-fsingle-precision-constant"
)
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
}


class Probe:
    """Asks the compiler which flags it takes, as its name and the machine's do not tell."""

    def __init__(self, command: list[str]) -> None:
        # Clang only warns of a flag that it ignores. But a site's own flags may warn, too.
        self.command = command
        if self.compiles(["-Werror"]):
            self.command = [*command, "-Werror"]
        self.spelling = cache(self._spelling)

    def compiles(self, flags: list[str], test: str = "1") -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(f"#if !({test})\n#error\n#endif\nint probe;\n")
            command = [*self.command, *flags, "-c", source, "-o", source.with_suffix(".o")]
            return subprocess.run(command, capture_output=True, check=False).returncode == 0

    def accepted(self, flags: list[str]) -> list[str]:
        return [word for flag in flags for word in self.spelling(flag)]

    def _spelling(self, flag: str) -> list[str]:
        """In a universal2 build, the flags of x86 go to that half alone."""
        has_x86_half = ("-arch", "x86_64") in pairwise(self.command)
        spellings = [[flag], *[["-Xarch_x86_64", flag]] * has_x86_half]
        return next(filter(self.compiles, spellings), [])


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        # Not an option of setup(), which an editable install would reset.
        self.parallel = self.parallel or min(os.cpu_count() or 1, 6)
        for name in ("compiler_so", "linker_so"):
            command = getattr(self.compiler, name)
            self.compiler.set_executable(name, [w for w in command if not OVERRULED.fullmatch(w)])
        probe = Probe(self.compiler.compiler_so)
        if not probe.compiles([]):
            raise CompileError(f"{' '.join(probe.command)} cannot compile C; set CC and CFLAGS")
        if not probe.compiles(probe.accepted(IEEE), "!defined(__FAST_MATH__)"):
            raise CompileError("this compiler insists on fast arithmetic; set CC to gcc or clang")
        self.compiler.set_executable("linker_so", [*self.compiler.linker_so, *probe.accepted(IEEE)])
        lacking = tuple(
            name for name, own in INSTRUCTIONS.items() if not all(map(probe.spelling, own))
        )
        self.extensions[:] = [one for one in self.extensions if not one.name.endswith(lacking)]
        for extension in self.extensions:
            extension.extra_compile_args = probe.accepted(extension.extra_compile_args)
        super().build_extensions()


def translated() -> list[Extension]:
    """The modules as C, which is the same for every variant."""
    modules = [
        Extension(f"{PACKAGE}.{source.stem}", [str(source)]) for source in SOURCES.glob("*.pyx")
    ]
    return cythonize(
        [*modules, Extension(SHARED, [str(GENERATED / "_shared.c")])],
        build_dir=str(GENERATED),
        include_path=[str(SOURCES)],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SHARED,
        quiet=True,
    )


def variant_of(module: Extension, variant: str) -> Extension:
    """The module under a name of its own, by a C file that only renames its entry point."""
    stem = module.name.rpartition(".")[2]
    name, source = f"_{stem}_{variant}", Path(module.sources[0])
    renaming = source.with_name(f"{name}.c")
    text = f'#define PyInit_{stem} PyInit_{name}\n#include "{source.name}"\n'
    if not renaming.exists() or renaming.read_text() != text:
        renaming.write_text(text)
    return Extension(
        f"{PACKAGE}.{name}",
        [str(renaming)],
        include_dirs=[str(SOURCES)],
        depends=[str(source), *map(str, SOURCES.glob("*.h"))],
        extra_compile_args=[
            *COMMON_FLAGS,
            f"-DVARIANT_LANES={LANES[variant]}",
            *INSTRUCTIONS[variant],
            *TILED_FLAGS.get(stem, []),
        ],
    )


def extensions() -> list[Extension]:
    """The slowest to compile come first, which evens out a parallel build."""
    GENERATED.mkdir(parents=True, exist_ok=True)
    modules = {module.name: module for module in translated()}
    shared = modules.pop(SHARED)
    shared.extra_compile_args = [*COMMON_FLAGS, "-O1"]
    by_size = sorted(modules.values(), key=lambda module: -Path(module.sources[0]).stat().st_size)
    return [*(variant_of(module, name) for module in by_size for name in LANES), shared]


if __name__ == "__main__":
    setup(ext_modules=extensions(), cmdclass={"build_ext": BuildKernels})
