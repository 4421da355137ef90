"""The statistic of two samples, its null distribution and its p-values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpc_qpv.analyses.energy.matrices import ExactMatrix, FourierMatrix, KernelMatrix
from hpc_qpv.analyses.energy.options import EnergyOptions
from hpc_qpv.analyses.energy.statistic import Bootstrapped, ObservedParts, Permuted, Scaled, Sizes
from hpc_qpv.analyses.energy.summary import EnergySummary
from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.jobs import Executor, StageKey, Tally
from hpc_qpv.core.p_values import BootstrapP, RecommendedP, ResampledPValues, Verdict
from hpc_qpv.core.record import Record
from hpc_qpv.core.serialise import to_json
from hpc_qpv.core.streams import generator
from hpc_qpv.core.summary import ReplicaCounts
from hpc_qpv.pvalues import null
from hpc_qpv.pvalues.verdict import Wording, judge, level_of, recommend
from hpc_qpv.tails.sampler import sample_tail
from hpc_qpv.tails.statistic import PlainResamples, Statistic

LARGEST_BATCH = 256
BATCH_WORDS = 2**25
"""Bounds the memory of a batch: 12 bytes a word with Fourier features, and 20 without."""

MIN_PILOT_REPLICAS = 64

# A resample that repeats the observed samples must count as exceeding, whatever the rounding.
ROUNDING_OF_ENTRIES = 1e-13
SINGLE_ROUNDING_OF_SPREAD = 1e-4

WIDER_NULL = 1.2
"""The bootstrap's null may be this much wider than that of permutations, beyond their noise."""

MIGHT_DIFFER = 0.1
"""A wider null matters to the verdict only where the few permutations give a p below this."""

FLAT_KERNEL = 0.01
"""A Gaussian kernel that falls by less than this over the events sees only their means."""

OF_TWO_SAMPLES = Wording(
    rejected="The two samples differ.",
    disfavoured="The two samples probably differ.",
    consistent="The two samples are consistent with one distribution.",
    too_good="The two samples are suspiciously alike: check that they share no events.",
)


@dataclass(frozen=True)
class _NullJob:
    resamples: PlainResamples
    threshold: float
    edges: Floats
    keep: bool

    @property
    def grain(self) -> int:
        return self.resamples.grain

    def __call__(self, start: int, stop: int) -> Tally:
        values = self.resamples.values(start, stop)
        counts = {
            "exceeding": np.array([np.count_nonzero(values >= self.threshold)]),
            "histogram": null.histogram(values, self.edges),
        }
        return Tally(counts, {"statistic": values} if self.keep else {})


def analyse(pool: Floats, sizes: Sizes, options: EnergyOptions, executor: Executor) -> Record:
    """`pool` holds the first sample's events, and then the second's."""
    matrix = kernel_matrix(pool, options)
    parts = executor.run(StageKey("statistic"), ObservedParts(matrix, sizes), matrix.n_parts).rows[
        "parts"
    ]
    u_form, b_form, matrix_sum = matrix.forms_from(parts.sum(axis=0))
    observed, mean_entry = float(sizes.statistic(u_form, b_form)), matrix_sum / sizes.total**2

    statistic = null_statistic(matrix, sizes, matrix_sum, options)
    batch = min(max(BATCH_WORDS // statistic.n_words, 1), LARGEST_BATCH)
    # The bins come from replicas of their own, so that raising the count leaves them as they are.
    job = PlainResamples(statistic, options.seed, "pilot", batch)
    pilot = executor.run(StageKey("pilot"), job, max(batch, MIN_PILOT_REPLICAS)).rows["values"]
    threshold = observed - ROUNDING_OF_ENTRIES * abs(mean_entry)
    threshold -= SINGLE_ROUNDING_OF_SPREAD * pilot.std() if options.features else 0.0

    resamples = PlainResamples(statistic, options.seed, "null", batch)
    edges = null.histogram_edges(pilot, observed)
    bootstrap, arrays = _plain_p(resamples, threshold, edges, options.replicas, executor)
    weaknesses = _scale_notices(options, mean_entry, sizes)
    notices, tail = _approximations(options) + weaknesses, None
    if isinstance(statistic, Bootstrapped):
        job = replace(job, statistic=Permuted(matrix, sizes, matrix_sum))
        permuted = executor.run(StageKey("pilot", "permuted"), job, len(pilot)).rows["values"]
        notices += (widened := _duplicate_notices(pilot, permuted))
        weaknesses += widened if np.mean(permuted >= threshold) < MIGHT_DIFFER else []
    if options.tail:
        sampled = sample_tail(statistic, threshold, options.tail, options.seed, executor)
        tail, arrays, notices = sampled.p, arrays | sampled.arrays, notices + sampled.notices
    elif bootstrap.exceeding < null.FEW_EXCEEDING:
        message = (
            f"Only {bootstrap.exceeding} of {options.replicas:,} replicas reach the observed T. "
            "Add --tail (tail=True in Python) to measure so small a p."
        )
        notices.append(Notice("few_exceeding", message))

    recommended = recommend(bootstrap, tail)
    summary = EnergySummary(
        verdict=_verdict(recommended, bootstrap, weaknesses),
        p=ResampledPValues(recommended=recommended, bootstrap=bootstrap, tail=tail),
        statistic=observed,
        n_events=(sizes.n, sizes.m),
        n_dimensions=pool.shape[1],
        kernel=options.kernel,
        delta=None if options.kernel == "distance" else options.delta,
        resampling=options.resampling,
        features=options.features,
        subsample=options.subsample,
        approximate=bool(options.features or options.subsample),
        replicas=ReplicaCounts(done=options.replicas, failed=0),
        warnings=notices,
    )
    return Record("energy", to_json(summary), arrays)


def _verdict(p: RecommendedP, bootstrap: BootstrapP, weaknesses: list[Notice]) -> Verdict:
    """A test that has lost power can still show a difference, but not that there is none."""
    differ = level_of(p.value) in ("rejected", "disfavoured")
    objections = [] if differ else [notice.message for notice in weaknesses]
    return judge(p, bootstrap, OF_TWO_SAMPLES, objections)


def kernel_matrix(pool: Floats, options: EnergyOptions) -> KernelMatrix:
    if not options.features:
        return ExactMatrix(pool, options.kernel, options.delta)
    normal = generator(options.seed, "features").standard_normal((pool.shape[1], options.features))
    return FourierMatrix(pool, normal / (2 * np.pi * options.delta))


def null_statistic(
    matrix: KernelMatrix, sizes: Sizes, matrix_sum: float, options: EnergyOptions
) -> Statistic:
    if k := options.subsample:
        return Scaled(matrix, Sizes(min(k, sizes.n), min(k, sizes.m)), sizes)
    if options.resampling == "permutation":
        return Permuted(matrix, sizes, matrix_sum)
    return Bootstrapped(matrix, sizes)


def _plain_p(
    resamples: PlainResamples, threshold: float, edges: Floats, count: int, executor: Executor
) -> tuple[BootstrapP, dict[str, Any]]:
    keep = null.keeps_values(count, asked=None)
    job = _NullJob(resamples, threshold, edges, keep)
    tally = executor.run(StageKey("null", rows="statistic" if keep else ""), job, count)
    arrays = null.histogram_arrays(tally.counts["histogram"], edges)
    arrays |= {f"null/{name}": rows for name, rows in tally.rows.items()}
    return null.p_from_counts(int(tally.counts["exceeding"][0]), count), arrays


def _approximations(options: EnergyOptions) -> list[Notice]:
    notices = []
    if options.features:
        message = (
            f"An approximation: T and its null use {options.features:,} random Fourier features "
            "in place of the Gaussian kernel. The p-value is valid for that kernel, but another "
            "seed draws another one."
        )
        notices.append(Notice("energy_fourier_features", message))
    if options.subsample:
        message = (
            f"An approximation: the null is scaled from samples of {options.subsample:,} events. "
            "Its far tail is the last part to settle, so check a small p with twice as many."
        )
        notices.append(Notice("energy_scaled_null", message))
    return notices


def _duplicate_notices(drawn: Floats, permuted: Floats) -> list[Notice]:
    """An event drawn twice adds ψ(e, e), which the observed T never holds."""
    noise = 1 + 3 / np.sqrt(len(drawn))
    if not drawn.std() > WIDER_NULL * noise * permuted.std() > 0:
        return []
    message = (
        f"Events that are drawn twice make the null {drawn.std() / permuted.std():.1f} times as "
        "wide as that of permutations, so small p-values come out too large. Use --resampling "
        "permutation, which is exact."
    )
    return [Notice("energy_duplicates", message)]


def _scale_notices(options: EnergyOptions, mean_entry: float, sizes: Sizes) -> list[Notice]:
    if options.kernel != "gaussian":
        return []
    neighbours = sizes.total * (1 + mean_entry) - 1
    if neighbours < 1:
        finding = "so small that an event has less than one neighbour: the test has little power"
    elif -mean_entry < FLAT_KERNEL:
        finding = "so large against the events' spread that the test compares only their means"
    else:
        return []
    message = f"delta = {options.delta:g} is {finding}. Change it, or rescale the events."
    return [Notice("energy_delta", message)]
