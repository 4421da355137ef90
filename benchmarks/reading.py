"""Reading time against size, beside a bare NumPy or h5py read of the same files.

Reading is linear if the time for each number is the same at a tenth of the size.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from hpc_qpv.config.load import load_settings
from hpc_qpv.estimates.load import load_data

TIMES = 128


def correlator(count: int) -> np.ndarray:
    noise = np.random.default_rng(1).normal(size=(count, TIMES))
    return np.exp(-0.1 * np.arange(TIMES)) * (1 + 0.1 * noise)


def write_long_form(folder: Path, samples: np.ndarray) -> str:
    numbers, times = np.indices(samples.shape).reshape(2, -1)
    np.savetxt(folder / "long.txt", np.c_[10 * numbers, times, samples.ravel()], "%d %d %.16e")
    return "long.txt"


def write_matrix(folder: Path, samples: np.ndarray) -> str:
    np.savetxt(folder / "matrix.txt", samples, "%.16e")
    return "matrix.txt"


def write_text_files(folder: Path, samples: np.ndarray) -> str:
    for number, row in enumerate(samples):
        np.savetxt(folder / f"pion.{number}.txt", np.c_[range(TIMES), row], "%d %.16e")
    return "pion.*.txt"


def write_hadrons_files(folder: Path, samples: np.ndarray) -> str:
    for number, row in enumerate(samples):
        with h5py.File(folder / f"pion.{number}.h5", "w") as file:
            file["meson/meson_0/corr"] = (row + 0j).view([("re", "f8"), ("im", "f8")])
    return "pion.*.h5"


def read_bare(folder: Path, pattern: str) -> None:
    for path in folder.glob(pattern):
        if path.suffix == ".h5":
            with h5py.File(path) as file:
                file["meson/meson_0/corr"][()]
        else:
            np.loadtxt(path)


def read_ours(folder: Path, pattern: str) -> np.ndarray:
    key = "meson/meson_0/corr" if pattern.endswith(".h5") else None
    entry = {"file": folder / pattern, "key": key}
    settings, source = load_settings({"data": {"c": entry}, "fit": {"c": {"model": "exp"}}})
    return load_data(settings, source).correlators["c"].samples


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def labelled_table_seconds(scale: float) -> list[float]:
    """For one entry and for twenty, of a table of 15 MB with twenty channels."""
    channels = [(gamma, px) for gamma in ("g5", "g1", "g2", "g3", "id") for px in range(4)]
    samples = correlator(max(int(150 * scale), 8))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.txt")
        rows = (
            f"{1000 + 10 * i} {gamma} {px} {t} {value:.7e} {value / 100:.7e}\n"
            for gamma, px in channels
            for (i, t), value in np.ndenumerate(samples)
        )
        path.write_text("cfg gamma px t re im\n" + "".join(rows))
        entries = [
            (f"{g}_{px}", {"file": path, "where": {"gamma": g, "px": px}}) for g, px in channels
        ]
        inputs = ({"data": dict(entries[:n]), "fit": {"g5_0": {"model": "exp"}}} for n in (1, 20))
        return [cpu_seconds(partial(load_data, *load_settings(one))) for one in inputs]


CASES = [
    ("long-form text", write_long_form, 10_000),
    ("text matrix", write_matrix, 10_000),
    ("text file per configuration", write_text_files, 5_000),
    ("HDF5 file per configuration", write_hadrons_files, 5_000),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on every size")
    scale = parser.parse_args().scale
    print(f"| {TIMES} times | Configurations | CPU s | ns per number | Against a bare read |")
    print("|---|---|---|---|---|")
    for name, write, full in CASES:
        for count in (int(scale * full / 10), int(scale * full)):
            samples = correlator(count)
            with tempfile.TemporaryDirectory() as temporary:
                folder = Path(temporary)
                pattern = write(folder, samples)
                np.testing.assert_array_equal(read_ours(folder, pattern), samples)
                ours = cpu_seconds(partial(read_ours, folder, pattern))
                bare = cpu_seconds(partial(read_bare, folder, pattern))
            each = 1e9 * ours / samples.size
            print(f"| {name} | {count:,} | {ours:.2f} | {each:,.0f} | {ours / bare:.1f}× |")
    one, twenty = labelled_table_seconds(scale)
    print(f"\nA labelled table: 1 entry {one:.2f} s, 20 entries {twenty:.2f} s")


if __name__ == "__main__":
    main()
