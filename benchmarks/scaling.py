"""Strong and weak scaling of the `run` command: a table, scaling.csv and scaling.png.

    python -m benchmarks.scaling large --ranks 1 2 4 8 --set bootstrap.replicas=2000000

Strong scaling keeps the job; weak scaling multiplies `replicas` and `outer` by the number of ranks.
A project, or a fit with automatic replicas, has only the strong kind.
Each time is that of the whole command, launch included, and the least of the repeats.
"""

import csv
import json
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks import workloads
from hpc_qpv.analyses.project import plan
from hpc_qpv.engine.project import Project
from hpc_qpv.report.outline import Plot
from hpc_qpv.report.style import GREY, save_plot
from hpc_qpv.store.folder import read_result

WORKLOADS = {"small": workloads.small, "large": workloads.large}
SERIAL_PHASES = {"launch": "0.8", "read": "0.6", "analysis": "0.4"}
"""With their greys in the plot."""


@dataclass(frozen=True)
class Timing:
    ranks: int
    phases: dict[str, float]
    """As in the summary; `launch` is the rest: starting Python and MPI, writing and exiting."""

    @property
    def seconds(self) -> float:
        return sum(self.phases.values())

    @property
    def serial_seconds(self) -> float:
        return sum(self.phases.get(phase, 0.0) for phase in SERIAL_PHASES)

    @property
    def stage_seconds(self) -> float:
        return self.seconds - self.serial_seconds


def input_file(workload: str, scratch: Path) -> Path:
    return saved(WORKLOADS[workload](), scratch) if workload in WORKLOADS else Path(workload)


def saved(settings: dict[str, Any], scratch: Path) -> Path:
    """An input file for settings that hold their samples."""
    for name, entry in settings["data"].items():
        np.save(scratch / f"{name}.npy", entry.pop("samples"))
        entry["file"] = f"{name}.npy"
    path = scratch / "input.yaml"
    path.write_text(json.dumps(settings))
    return path


def time_run(launcher: str, ranks: int, path: Path, overrides: list[str], output: Path) -> Timing:
    command = [
        *shlex.split(launcher),
        str(ranks),
        sys.executable,
        "-m",
        "hpc_qpv",
        "run",
        str(path),
    ]
    command += [f"--set={pair}" for pair in (*overrides, f"output={output}")]
    shutil.rmtree(output, ignore_errors=True)
    output.unlink(missing_ok=True)
    began = time.perf_counter()
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - began
    if result.returncode:
        sys.exit(f"{shlex.join(command)} failed:\n{result.stderr}")
    phases = dict(read_result(output).summary["timing"])
    if output.is_dir():
        phases["steps"] = phases.pop("analysis")  # they overlap, so it has no serial phases
    return Timing(ranks, {"launch": seconds - phases.pop("total"), **phases})


def measure(args: Namespace, scratch: Path) -> dict[str, list[Timing]]:
    path = input_file(args.workload, scratch)
    planned = plan(path, args.set)
    counts = None if isinstance(planned, Project) else planned.settings.bootstrap

    def best(ranks: int, *overrides: str) -> Timing:
        output = scratch / "result"
        run = partial(time_run, args.launcher, ranks, path, [*args.set, *overrides], output)
        return min((run() for _ in range(args.repeats)), key=lambda timing: timing.seconds)

    ranks = sorted(set(args.ranks))
    study = {"strong": [best(count) for count in ranks]}
    if counts and counts.replicas != "auto":
        sizes = {"replicas": counts.replicas, "outer": counts.outer_loop[0]}
        study["weak"] = [
            best(count, *(f"bootstrap.{key}={size * count}" for key, size in sizes.items()))
            for count in ranks
        ]
    return study


def table_rows(mode: str, timings: list[Timing]) -> list[dict[str, Any]]:
    """Speed-ups count the run on the fewest ranks as perfect."""
    first, rows = timings[0], []
    for timing in timings:
        scale = first.ranks if mode == "strong" else timing.ranks
        speed_up = scale * first.seconds / timing.seconds
        rows.append(
            {
                "scaling": mode,
                "ranks": timing.ranks,
                "seconds": timing.seconds,
                "speed-up": speed_up,
                "efficiency": speed_up / timing.ranks,
                "speed-up of the stages": scale * first.stage_seconds / timing.stage_seconds,
                "serial share": timing.serial_seconds / timing.seconds,
                **timing.phases,
            }
        )
    return rows


def print_table(rows: list[dict[str, Any]]) -> None:
    print("| " + " | ".join(rows[0]) + " |")
    print("|" + "---|" * len(rows[0]))
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row.values())
        print("| " + " | ".join(cells) + " |")


def draw(study: dict[str, list[Timing]], figure: Figure) -> None:
    speed_up, efficiency, *phase_axes = figure.subplots(2, 2).flat
    ranks = [timing.ranks for timing in study["strong"]]
    speed_up.loglog(ranks, ranks, ":", color=GREY, label="ideal")
    for (mode, timings), axes in zip(study.items(), phase_axes, strict=False):
        rows = table_rows(mode, timings)
        speed_up.plot(ranks, [row["speed-up"] for row in rows], "o-", label=mode)
        efficiency.semilogx(ranks, [row["efficiency"] for row in rows], "o-", label=mode)
        below = np.zeros(len(ranks))
        for phase in timings[0].phases:
            seconds = [timing.phases[phase] for timing in timings]
            colour = SERIAL_PHASES.get(phase)
            axes.bar(list(map(str, ranks)), seconds, bottom=below, label=phase, color=colour)
            below += seconds
        axes.set(xlabel="ranks", ylabel="seconds", title=f"{mode} scaling (grey: serial)")
    for axes, name in ((speed_up, "speed-up"), (efficiency, "efficiency")):
        axes.set_xticks(ranks, map(str, ranks))
        axes.minorticks_off()
        axes.set(xlabel="ranks", ylabel=name)
        axes.legend()
    speed_up.set_yticks(ranks, map(str, ranks))
    efficiency.set_ylim(0, 1.1)
    axes_with_bars = phase_axes[len(study) - 1]
    axes_with_bars.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
    phase_axes[-1].set_visible(len(study) > 1)


def default_launcher() -> str:
    beside_python = shutil.which("mpirun", path=Path(sys.executable).parent)
    return shlex.join([beside_python or "mpirun", "-n"])


def main() -> None:
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workload", help="small, large, or the input file of a fit or a project")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--launcher", default=default_launcher(), help="the ranks follow it")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("build/scaling"), help="a folder")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=args.out) as scratch:
        study = measure(args, Path(scratch).resolve())

    rows = [row for mode, timings in study.items() for row in table_rows(mode, timings)]
    print_table(rows)
    with (args.out / "scaling.csv").open("w", newline="") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    plot = Plot("scaling", "Scaling", "", partial(draw, study), (8.0, 6.0))
    save_plot(plot, args.out / "scaling.png")


if __name__ == "__main__":
    main()
