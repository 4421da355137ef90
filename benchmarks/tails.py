"""The evaluations that a 5σ p-value to 10% takes, with the biased bootstrap and with the plain."""

import argparse
import time

import numpy as np
from scipy import stats

from benchmarks import workloads
from hpc_qpv.analyses.energy.matrices import ExactMatrix
from hpc_qpv.analyses.energy.statistic import Bootstrapped, Sizes
from hpc_qpv.analyses.fit.step import analysis_of
from hpc_qpv.core.jobs import InlineExecutor
from hpc_qpv.parallel.threads import one_thread
from hpc_qpv.pvalues.tail import NullQ2
from hpc_qpv.tails.sampler import sample_tail
from hpc_qpv.tails.statistic import PlainResamples, Statistic

FIVE_SIGMA = stats.norm.sf(5)
PLAIN_EVALUATIONS = 1 / (FIVE_SIGMA * 0.1**2)


def statistics() -> dict[str, Statistic]:
    analysis = analysis_of(workloads.small())
    events = np.random.default_rng(1).random((400, 3))
    return {
        "q², small workload": NullQ2(analysis.problem, analysis.fit),
        "T, 200 + 200 events": Bootstrapped(ExactMatrix(events, "gaussian", 0.5), Sizes(200, 200)),
    }


def five_sigma_value(statistic: Statistic) -> float:
    """Read off the tail of a run that aims well beyond it."""
    bulk = PlainResamples(statistic, 0, "bulk", 256).values(0, 10_000)
    one_percent, one_permille = np.quantile(bulk, [0.99, 0.999])
    far = one_permille + 5 * (one_permille - one_percent)
    arrays = sample_tail(statistic, far, 400_000, 0, InlineExecutor()).arrays
    known = arrays["tail/survival"] > 0
    depth = -np.log(arrays["tail/survival"][known])
    return float(np.interp(-np.log(FIVE_SIGMA), depth, arrays["tail/edges"][known]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=400_000)
    parser.add_argument("--seeds", type=int, default=8)
    args = parser.parse_args()
    print(f"The plain bootstrap needs {PLAIN_EVALUATIONS:.2g} evaluations.\n")
    print("| Statistic | σ | Quoted error | Scatter | Evaluations | Fewer by | CPU seconds |")
    print("|---|---|---|---|---|---|---|")
    for name, statistic in statistics().items():
        observed, began = five_sigma_value(statistic), time.process_time()
        runs = [
            sample_tail(statistic, observed, args.steps, seed, InlineExecutor()).summary
            for seed in range(1, args.seeds + 1)
        ]
        seconds = (time.process_time() - began) / args.seeds
        p, error, count = ([run[key] for run in runs] for key in ("value", "error", "evaluations"))
        print(
            f"| {name} | {stats.norm.isf(np.mean(p)):.2f} | {np.mean(error) / np.mean(p):.1%} "
            f"| {np.std(p, ddof=1) / np.mean(p):.1%} | {np.mean(count):,.0f} "
            f"| {PLAIN_EVALUATIONS / np.mean(count):.0f}× | {seconds:.1f} |"
        )


if __name__ == "__main__":
    with one_thread():
        main()
