"""Project the large workload, with 1e6 replicas and 1,000 × 1e5 outer ones, to many ranks.

    python -m benchmarks.projection

It is a model, not a measurement. One rank runs the job with few inner replicas, which leaves the
serial work and every array as they are, and gives the cost of a replica and of an outer ensemble's
own fit. The real share-out is then played through with those costs. The start of MPI on many nodes,
their file system and their network are not in it, apart from an assumed time for each message.
"""

import math
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.scaling import SERIAL_PHASES, default_launcher, input_file, print_table, time_run
from hpc_qpv.fitting.refit import BATCH
from hpc_qpv.parallel.rounds import Pace

REPLICAS, OUTER, INNER = 1_000_000, 1_000, 100_000
RANKS = (64, 128, 256, 512, 4096)
MESSAGE_SECONDS = 1e-3
"""Assumed for each level of the tree, down and up: it covers adding the outer histograms."""


def stage_seconds(count: int, ranks: int, piece_seconds: Callable[[int, int], float]) -> float:
    pace, start, seconds = Pace(BATCH, ranks), 0, 0.0
    while start < count:
        current = pace.next_round(start, count)
        hands = (current.pieces(rank) for rank in range(ranks))
        slowest = max(sum(piece_seconds(*piece) for piece in hand) for hand in hands)
        pace.observe(current, slowest)
        seconds += slowest + 2 * math.ceil(math.log2(ranks)) * MESSAGE_SECONDS
        start = current.stop
    return seconds


def main() -> None:
    counts = {"replicas": REPLICAS, "outer": OUTER, "inner": BATCH}
    overrides = [f"bootstrap.{key}={count}" for key, count in counts.items()]
    with tempfile.TemporaryDirectory() as folder:
        path, output = input_file("large", Path(folder)), Path(folder, "result.h5")
        timing = time_run(default_launcher(), 1, path, overrides, output)
    replica = timing.phases["null"] / REPLICAS
    ensemble = max(timing.phases["outer"] / OUTER - BATCH * replica, 0.0)
    # The two short stages are mostly set-up, which every rank repeats.
    short = timing.phases["pilot"] + timing.phases["errors"]
    alone = (REPLICAS + OUTER * INNER) * replica + OUTER * ensemble + short

    def outer_piece(start: int, stop: int) -> float:
        return (stop - start) * replica + ((stop - 1) // INNER - start // INNER + 1) * ensemble

    serial, rows = timing.serial_seconds, []
    for ranks in RANKS:
        stages = short + stage_seconds(OUTER * INNER, ranks, outer_piece)
        stages += stage_seconds(REPLICAS, ranks, lambda start, stop: (stop - start) * replica)
        rows.append(
            {
                "ranks": ranks,
                "projected seconds": serial + stages,
                "efficiency of the stages": alone / (ranks * stages),
                "of the whole command": (serial + alone) / (ranks * (serial + stages)),
            }
        )
    parts = ", ".join(f"{phase} {timing.phases[phase]:.2f}" for phase in SERIAL_PHASES)
    print(f"Measured: {1e6 * replica:.1f} µs a replica, {1e3 * ensemble:.1f} ms an outer ensemble.")
    print(f"Serial: {serial:.2f} s ({parts}), a fraction {serial / (serial + alone):.1e} of")
    print(f"the {serial + alone:.0f} s that one rank would take.\n")
    print_table(rows)


if __name__ == "__main__":
    main()
