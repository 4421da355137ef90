"""The course of a tail measurement: pre-run, refinement, burn-in, measurement."""

import math

import numpy as np

from hpc_qpv.core.arrays import Floats
from hpc_qpv.core.diagnostics import FitError
from hpc_qpv.core.jobs import Executor, StageKey
from hpc_qpv.core.streams import generator
from hpc_qpv.tails.bias import Bias
from hpc_qpv.tails.bins import Bins
from hpc_qpv.tails.chains import Advance, TailChains, Walk
from hpc_qpv.tails.result import TailResult, tail_result
from hpc_qpv.tails.statistic import PlainResamples, Statistic, random_words

PRE_RUN = 1024
GROUP = 32
"""The chains that step together: they fill the widest batch of SIMD lanes."""

MIN_CHAINS = 8
SHORTEST_CHAIN = 3000
SHORTEST_CHAIN_DEPTH = 16.0
SHORTEST_WALK = 100

# A round trip to the depth d is a random walk of about 5 d² steps. In steps per d², we want:
MEASUREMENT_STEPS = 100  # in all, or the chains are not sent that deep
REFINEMENT_STEPS = 30  # in all, which fixes log f to about ±0.5

FIRST_FRACTION = 0.1
TARGET_ACCEPTANCE = 0.5
SETTLED = 3.0
"""The mismatch K between one round's bias and the next at which the refinement ends."""

# A stage ends in a checkpoint, so it is cut to about ten seconds of one group's work.
STAGE_COST = 3e11
STAGE_STEPS = 20_000


def sample_tail(
    statistic: Statistic, observed: float, steps: int, seed: int, executor: Executor
) -> TailResult:
    """P(statistic ≥ observed), from about `steps` measured steps of all chains together."""
    run = _Run(statistic, steps, seed, executor)
    sample = run.pre_run()
    bin_count = min(max(math.isqrt(steps) // 3, 40), 120)
    bins = Bins.spanning(sample[~np.isnan(sample)], observed, bin_count)
    bias = run.refine(Bias.from_straw(bins, sample, math.sqrt(steps / MEASUREMENT_STEPS)))
    return tail_result(run.measure(bias), bias, run.evaluations)


def chain_layout(steps: int, depth: float) -> tuple[int, int]:
    """The number of groups, and of chains in each: as many as can each make some round trips."""
    # Faster than d²: deep in the tail a chain also takes longer to forget how it got there.
    length = SHORTEST_CHAIN * max(depth / SHORTEST_CHAIN_DEPTH, 1.0) ** 3
    affordable = max(MIN_CHAINS, int(steps / length))
    if affordable < GROUP:
        return 1, affordable
    # More steps also buy longer chains, so that where they start matters ever less.
    return min(affordable // GROUP, round(math.sqrt(steps / 50_000))), GROUP


class _Run:
    """One measurement, and what it carries from stage to stage."""

    def __init__(self, statistic: Statistic, steps: int, seed: int, executor: Executor) -> None:
        self.statistic, self.steps, self.seed, self.executor = statistic, steps, seed, executor
        self.random = generator(seed, "tail starts")
        self.fraction = FIRST_FRACTION
        self.evaluations = 0
        self.rounds: list[Walk] = []

    def pre_run(self) -> Floats:
        stage = "tail pre-run"
        job = PlainResamples(self.statistic, self.seed, stage, GROUP)
        sample = self.executor.run(StageKey("tail", "pre-run"), job, PRE_RUN).rows["values"]
        self.evaluations += PRE_RUN
        good = sample[~np.isnan(sample)]
        if len(good) < 3 or good.min() == good.max():
            raise FitError(
                f"The statistic has no tail to sample: of {PRE_RUN} resamples, "
                f"{PRE_RUN - len(good)} failed and the rest do not vary. Run without the tail."
            )
        return sample

    def refine(self, bias: Bias) -> Bias:
        """Improve the bias until it settles, or has cost as much as the measurement will."""
        layout = chain_layout(self.steps, 0.0)
        spent = 0
        while True:
            # Rounds lengthen with the depth and with the steps spent, so they are always few.
            scale = max(REFINEMENT_STEPS * bias.depth**2, spent)
            length = max(SHORTEST_WALK, round(scale / (4 * math.prod(layout))))
            phase = f"refinement {len(self.rounds) + 1}"
            walk = self._advance(phase, bias, self._starts(bias, layout), length)
            self.rounds.append(walk)
            used, bias = bias, bias.refined(walk.proposals)
            # The share of rejections grows no faster than the square root of the step.
            change = ((1 - TARGET_ACCEPTANCE) / max(1 - walk.acceptance, 0.01)) ** 2
            self.fraction = min(self.fraction * min(max(change, 0.5), 2.0), 1.0)
            spent = self.evaluations - PRE_RUN
            known = bias.measured and spent >= REFINEMENT_STEPS * bias.depth**2
            if (known and bias.mismatch(used) < SETTLED) or spent >= self.steps:
                return bias

    def measure(self, bias: Bias) -> Walk:
        layout = chain_layout(self.steps, bias.depth)
        length = max(SHORTEST_WALK, math.ceil(self.steps / math.prod(layout)))
        burn_in = self._advance("burn-in", bias, self._starts(bias, layout), length // 10 + 1)
        return self._advance("measurement", bias, TailChains.at(burn_in.end.words), length)

    def _starts(self, bias: Bias, layout: tuple[int, int]) -> TailChains:
        """Chains spread evenly in depth, as in equilibrium, from where earlier rounds ended."""
        count, n_words = math.prod(layout), self.statistic.n_words
        if not self.rounds:
            return TailChains.at(
                random_words(self.random, count, n_words).reshape(*layout, n_words)
            )
        words = [row for walk in self.rounds for group in walk.end.words for row in group]
        ends = np.concatenate([walk.end_bins.ravel() for walk in self.rounds])
        level = np.where(ends == bias.bins.failed, 0, 1 + bias.log_weight[ends].astype(int))
        chance = 1 / np.bincount(level)[level]
        chosen = self.random.choice(len(words), count, p=chance / chance.sum())
        return TailChains.at(np.array([words[k] for k in chosen]).reshape(*layout, n_words))

    def _advance(self, phase: str, bias: Bias, chains: TailChains, length: int) -> Walk:
        longest = min(max(int(STAGE_COST / (GROUP * self.statistic.cost)), 10), STAGE_STEPS)
        first, *others = (min(longest, length - done) for done in range(0, length, longest))
        walk = self._stage(phase, bias, chains, first)
        for number, part in enumerate(others, start=2):
            name = f"{phase}, part {number} of {len(others) + 1}"
            walk = self._stage(name, bias, walk.end, part).after(walk)
        return walk

    def _stage(self, name: str, bias: Bias, chains: TailChains, length: int) -> Walk:
        # Other steps mean other chains, which must not be taken from this one's checkpoint.
        # For the same reason, a change to the sampler's course needs new names for its stages.
        stage = f"tail {name} ({self.steps} steps)"
        job = Advance(
            self.statistic,
            bias.bins,
            bias.log_weight,
            self.fraction,
            chains,
            length,
            self.seed,
            stage,
        )
        self.evaluations += chains.peak.size * (length + 1)
        key = StageKey("tail", name, (("steps", self.steps),))
        return Walk.of(self.executor.run(key, job, len(chains.words)))
