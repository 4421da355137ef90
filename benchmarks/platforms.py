"""Does the gallery give the same numbers with another compiler, and on aarch64 under qemu?

    python -m benchmarks.platforms clang aarch64

Each platform gets a copy of the checkout under build/platforms, with kernels of its own. On Debian
they need `apt-get install clang qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross`, and aarch64
also micromamba, for a Python from conda-forge. Run it where Cython and setuptools are installed.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
COPIED = ("hpc_qpv", "cython_kernels", "benchmarks", "setup.py", "pyproject.toml", "README.md")
LIBRARIES = (
    *("cloudpickle", "h5py", "jinja2", "mpi4py", "numpy", "pydantic", "rich", "ruamel.yaml"),
    *("scipy", "threadpoolctl"),
)
QUICK = {"bootstrap": {"replicas": 400}, "errors": {"replicas": 200}, "calibration": False}
MAX_APART = 0.01
"""For values and errors, in units of the error. For p it is four replicas."""


def gallery_numbers(gallery: Path) -> dict[str, list[float]]:
    """For each quantity its value and error, and for each fit its p-value."""
    from ruamel.yaml import YAML

    import hpc_qpv

    numbers = {}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(shutil.copytree(gallery, Path(folder, "gallery")))
        inputs = {path: YAML(typ="safe").load(path) for path in sorted(Path().glob("*.yaml"))}
        for path, settings in inputs.items():
            if "steps" in settings:
                settings["defaults"] = settings.get("defaults", {}) | QUICK
                summaries = hpc_qpv.run(settings)["steps"]
            else:
                summaries = {"": hpc_qpv.run(settings | QUICK | {"output": f"{path.stem}.qpv.h5"})}
            for step, summary in summaries.items():
                if p := summary.get("p"):
                    numbers[f"{path.stem}/{step}: p"] = [p["bootstrap"]["value"], 1]
                for name, one in summary["quoted"].items():
                    numbers[f"{path.stem}/{step}: {name}"] = [one["value"], one["error"]]
    return numbers


def with_clang(_folder: Path) -> tuple[dict[str, str], list[str], list[Path]]:
    """The variables for the build, the command that starts Python, and where its libraries are."""
    return {"CC": "clang", "LDSHARED": "clang -shared"}, [sys.executable], []


def on_aarch64(folder: Path) -> tuple[dict[str, str], list[str], list[Path]]:
    python, libraries = folder / "python", folder / "libraries"
    if not python.exists():
        create = ["micromamba", "create", "-qy", "-c", "conda-forge", "--platform=linux-aarch64"]
        subprocess.run([*create, "-p", python, f"python={PYTHON}"], check=True)
    if not libraries.exists():
        install = [sys.executable, "-m", "pip", "install", "-q", "--only-binary=:all:"]
        platforms = [f"--platform=manylinux{tag}_aarch64" for tag in ("_2_28", "_2_27", "2014")]
        pinned = [f"{name}=={version(name)}" for name in LIBRARIES]
        subprocess.run([*install, *platforms, "--target", libraries, *pinned], check=True)
    variables = {
        "CC": f"aarch64-linux-gnu-gcc -I{python}/include/python{PYTHON}",
        "LDSHARED": "aarch64-linux-gnu-gcc -shared",
        "SETUPTOOLS_EXT_SUFFIX": f".cpython-{PYTHON.replace('.', '')}-aarch64-linux-gnu.so",
    }
    emulated = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", f"{python}/bin/python"]
    return variables, emulated, [libraries]


PLATFORMS = {"clang": with_clang, "aarch64": on_aarch64}


def numbers_from(python: list[str], folder: Path, libraries: list[Path]) -> dict[str, list[float]]:
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [folder, *libraries]))}
    command = [*python, "-m", "benchmarks.platforms", "--print", str(ROOT / "inputs/gallery")]
    return json.loads(subprocess.check_output(command, cwd=folder, env=variables))


def numbers_on(platform: str) -> dict[str, list[float]]:
    folder = ROOT / "build/platforms" / platform
    source = folder / "source"
    source.mkdir(parents=True, exist_ok=True)
    for name in COPIED:
        if (ROOT / name).is_dir():
            ignored = shutil.ignore_patterns("*.so", "__pycache__")
            shutil.copytree(ROOT / name, source / name, ignore=ignored, dirs_exist_ok=True)
        else:
            shutil.copy2(ROOT / name, source)
    variables, python, libraries = PLATFORMS[platform](folder)
    build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
    subprocess.run(build, cwd=source, env=os.environ | variables, check=True)
    return numbers_from(python, source, libraries)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platforms", nargs="*", help=f"of {', '.join(PLATFORMS)}; default: all")
    parser.add_argument("--print", type=Path, help="only print the numbers of this gallery")
    args = parser.parse_args()
    if args.print:
        print(json.dumps(gallery_numbers(args.print)))
        return
    own, agree = numbers_from([sys.executable], ROOT, []), True
    for platform in args.platforms or PLATFORMS:
        other = numbers_on(platform)
        apart = {
            name: max(abs(a - b) for a, b in zip(pair, other[name], strict=True)) / (pair[1] or 1)
            for name, pair in own.items()
        }
        worst = max(apart, key=apart.__getitem__)
        print(f"{platform}: {len(own)} numbers differ by {apart[worst]:.1e} at most ({worst})")
        agree &= all(distance <= MAX_APART for distance in apart.values())
    sys.exit(0 if agree else f"Some differ by more than {MAX_APART} of their error.")


if __name__ == "__main__":
    main()
