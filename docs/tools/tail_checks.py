"""Check the far tails against plain resamples and exact results, for the validation page."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from hpc_qpv.analyses.energy.matrices import ExactMatrix
from hpc_qpv.analyses.energy.statistic import Bootstrapped, Sizes
from hpc_qpv.core.jobs import InlineExecutor
from hpc_qpv.core.streams import stream_key
from hpc_qpv.fitting.refit import Refitter
from hpc_qpv.pvalues.tail import NullQ2, tail_p
from hpc_qpv.report.outline import Plot
from hpc_qpv.report.style import BLUE, GREEN, GREY, INK, RED, save_plot
from hpc_qpv.tails.result import TailResult
from hpc_qpv.tails.sampler import sample_tail
from hpc_qpv.tails.statistic import PlainResamples
from tests.analyses.energy.plain import cubes
from tests.tails.enumeration import ExactNull, fit_input, normal_samples, problem_and_fit
from tests.tails.statistics_with_known_tails import Gamma, Heads

FIGURES = Path(__file__).resolve().parents[1] / "figures"
PLAIN = 10_000_000
MIN_COUNTS = 10


def plain_values(values_of_range) -> np.ndarray:
    return np.concatenate([values_of_range(at, at + 80_000) for at in range(0, PLAIN, 80_000)])


def plain_density(values: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    counts = np.histogram(values, edges)[0].astype(float)
    counts[counts < 2] = np.nan
    scale = len(values) * np.diff(edges)
    return counts / scale, np.sqrt(counts) / scale


def pulls(tail: TailResult, plain: np.ndarray) -> np.ndarray:
    """Of the density, in the bins where the plain resamples have enough counts."""
    density, error = plain_density(plain, tail.arrays["tail/edges"])
    both = np.hypot(error, tail.arrays["tail/density_error"])
    enough = (density / error) ** 2 >= MIN_COUNTS
    return np.where(enough, (tail.arrays["tail/density"] - density) / both, np.nan)


def decades(tail: TailResult) -> float:
    density = tail.arrays["tail/density"]
    return np.log10(np.nanmax(density) / density[density > 0][-1])


def draw_density(figure: Figure, tail: TailResult, plain: np.ndarray, symbol: str) -> None:
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[4, 1])
    edges, steps = tail.arrays["tail/edges"], tail.summary["steps"]
    centres = (edges[1:] + edges[:-1]) / 2
    for values, colour in ((plain[:steps], GREEN), (plain, BLUE)):
        density, error = plain_density(values, edges)
        top.plot(centres, density, color=colour, lw=0.8, label=f"{len(values):,} plain resamples")
        top.fill_between(centres, density - error, density + error, color=colour, alpha=0.2, lw=0)
    density, error = tail.arrays["tail/density"], tail.arrays["tail/density_error"]
    label = f"{steps:,} biased steps"
    top.errorbar(centres, density, error, fmt="o", color=RED, ms=2, lw=0.7, label=label)
    top.set(yscale="log", ylabel="density", ylim=(density[density > 0].min() / 5, None))
    top.legend()
    bottom.axhspan(-1, 1, color=GREY, alpha=0.3, lw=0)
    bottom.plot(centres, pulls(tail, plain), "o", color=RED, ms=2)
    bottom.set(xlabel=symbol, ylabel="pull", ylim=(-4, 4))


def save(name: str, draw) -> None:
    save_plot(Plot(name, "", "", draw, (4.4, 3.3)), FIGURES / f"{name}.png")


def describe(label: str, tails: list[TailResult], plain: np.ndarray) -> None:
    spans = np.quantile([decades(tail) for tail in tails], [0, 0.5, 1]).round(1)
    pooled = np.concatenate([pulls(tail, plain) for tail in tails])
    evaluations, trips = (
        np.median([tail.summary[key] for tail in tails]) for key in ("evaluations", "round_trips")
    )
    print(
        f"{label}: {evaluations:,.0f} evaluations, {trips:.0f} round trips, decades {spans}, "
        f"rms pull {np.sqrt(np.nanmean(pooled**2)):.2f} in {np.isfinite(pooled).sum()} bins",
        flush=True,
    )


def compare(name: str, symbol: str, tails: list[TailResult], plain: np.ndarray) -> None:
    save(name, partial(draw_density, tail=tails[0], plain=plain, symbol=symbol))
    describe(f"{name}, as drawn", tails[:1], plain)
    describe(f"{name}, {len(tails)} seeds", tails, plain)


def figure_2() -> None:
    pool = np.vstack(cubes(200, 200, seed=1))
    statistic = Bootstrapped(ExactMatrix(pool, "gaussian", 0.5), Sizes(200, 200))
    plain = plain_values(PlainResamples(statistic, 1, "null", 256).values)
    run = partial(sample_tail, statistic, 0.020, executor=InlineExecutor())
    tails = [run(steps=25_000, seed=seed) for seed in range(1, 11)]
    compare("tails-cube", "T", tails, plain)
    describe("25,000 in all", [run(steps=17_000, seed=seed) for seed in range(1, 11)], plain)


def pure_gauge(path: Path) -> None:
    columns = {"t": 0, "value": 1, "config": 6}
    problem, fit = problem_and_fit(
        {
            "data": {"c": {"file": str(path), "columns": columns, "period": 64}},
            "fit": {"c": {"range": [10, 53], "model": "A * (exp(-m*t) + exp(-m*(period - t)))"}},
            "parameters": {"A": 0.3, "m": 0.3},
        }
    )
    replicas = partial(Refitter(problem).null(fit).replicas, stream_key(1, "null"))
    plain = plain_values(lambda start, stop: replicas(start, stop).q2)
    for q2 in (fit.q2, 130.0, 160.0, 190.0):
        run = partial(tail_p, problem, replace(fit, q2=q2), 200_000, executor=InlineExecutor())
        tail, count = run(seed=1).summary, np.count_nonzero(plain >= q2)
        print(f"| {q2:.2f} | {count} of {PLAIN:,} | {tail['value']:.3e} ± {tail['error']:.1e} |")
    compare("tails-pure-gauge", "q²", [run(seed=seed) for seed in range(1, 6)], plain)


def draw_enumerated(figure: Figure, exact: ExactNull, tail: TailResult) -> None:
    axes, order = figure.subplots(), np.argsort(-exact.q2)
    axes.step(exact.q2[order], np.cumsum(exact.chance[order]), color=INK, lw=0.8, where="post",
              label="every resample, enumerated")  # fmt: skip
    edges, survival = tail.arrays["tail/edges"], tail.arrays["tail/survival"]
    axes.errorbar(edges, survival, tail.arrays["tail/survival_error"], fmt="o", color=RED, ms=2,
                  lw=0.7, label="biased chains")  # fmt: skip
    axes.set(xlabel="q²", ylabel="p", yscale="log", xlim=(0, 1.1 * edges[-1]), ylim=(1e-8, 2))
    axes.legend()


def coverage(seeds: int) -> None:
    samples = normal_samples(1, block=4, times=3)
    exact = ExactNull.of(samples)
    blocks = NullQ2(*problem_and_fit(fit_input(samples, bootstrap={"block": 4})))
    cases = [
        *(("q² of 10 blocks", blocks, exact.threshold(p), exact.tail) for p in (1e-4, 1e-7)),
        *(("heads of 100 coins", Heads(), heads, Heads().tail) for heads in (75, 84)),
        *(
            ("sum of 40 exponentials", Gamma(), stats.gamma.isf(p, 40), Gamma().tail)
            for p in (2.87e-7, 1e-12)
        ),
    ]
    print("| Statistic | Exact p | Values | Mean / exact | Scatter | Quoted | Within 1σ | 2σ |")
    for name, statistic, observed, truth in cases:
        run = partial(sample_tail, statistic, observed, 200_000, executor=InlineExecutor())
        found = [p for seed in range(seeds) if (p := run(seed=seed).summary)["value"]]
        value, error = np.transpose([(p["value"], p["error"]) for p in found]) / truth(observed)
        within = [np.mean(np.abs(value - 1) < k * error) for k in (1, 2)]
        print(
            f"| {name} | {truth(observed):.1e} | {len(found)} | {value.mean():.3f} "
            f"| {value.std():.1%} | {error.mean():.1%} | {within[0]:.0%} | {within[1]:.0%} |",
            flush=True,
        )
    tail = sample_tail(blocks, exact.threshold(1e-7), 200_000, 1, InlineExecutor())
    save("tails-enumerated", partial(draw_enumerated, exact=exact, tail=tail))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corr_pure", type=Path, help="corr_pure.dat of the AnalysisToolbox")
    args = parser.parse_args()
    figure_2()
    pure_gauge(args.corr_pure)
    coverage(seeds=100)


if __name__ == "__main__":
    main()
