import math

import numpy as np
import pytest

from hpc_qpv.parallel.rounds import ROUND_SECONDS, Pace, Round
from hpc_qpv.parallel.team import children_of, parent_of

RANKS = [1, 2, 3, 7, 512, 4096]


def simulate(count, grain, ranks, cost_before, start=0):
    """The rounds of a stage, each with its slowest rank's time, for a cumulative cost."""
    pace = Pace(grain, ranks)
    while start < count:
        current = pace.next_round(start, count)
        slowest = max(
            sum(cost_before(b) - cost_before(a) for a, b in current.pieces(rank))
            for rank in range(ranks)
        )
        pace.observe(current, slowest)
        start = current.stop
        yield current, slowest


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(
    ("start", "length", "grain", "turns"),
    [
        (0, 1, 32, 1),
        (5, 511, 1, 1),
        (7, 4097, 1, 3),
        (13, 1_000_003, 32, 16),
        (2**40, 99_991, 8, 5),
    ],
)
def test_a_round_deals_every_index_once_and_evenly(ranks, start, length, grain, turns):
    current = Round(start, start + length, grain, ranks, turns)
    hands = [current.pieces(rank) for rank in range(ranks)]
    loads = [sum(b - a for a, b in hand) for hand in hands]
    dealt = np.concatenate([np.arange(a, b) for hand in hands for a, b in hand])

    np.testing.assert_array_equal(current.in_index_order(dealt), np.arange(start, start + length))
    assert max(loads) - min(loads) < 2 * grain
    assert hands[0][0][0] == start


@pytest.mark.parametrize("ranks", RANKS)
def test_the_tree_reaches_every_rank_in_order_with_few_messages(ranks):
    def subtree(rank):
        children = children_of(rank, ranks)
        assert len(children) <= math.ceil(math.log2(ranks))
        assert all(parent_of(child) == rank for child in children)
        return [rank, *(below for child in children for below in subtree(child))]

    assert subtree(0) == list(range(ranks))


@pytest.mark.parametrize("ranks", [2, 512, 4096])
def test_cheap_indices_take_few_rounds_and_keep_the_ranks_busy(ranks):
    count, seconds_each = 100_000_007, 1e-6
    rounds = list(simulate(count, 32, ranks, lambda index: index * seconds_each))
    seconds = sum(slowest for _, slowest in rounds)

    assert len(rounds) <= 6 + seconds / ROUND_SECONDS
    assert max(slowest for _, slowest in rounds) <= 1.3 * ROUND_SECONDS
    assert count * seconds_each / ranks / seconds > 0.99


def test_scattered_retries_cost_little_more_than_their_own_scatter():
    """One replica in a thousand costs a hundred times the rest, on 512 ranks.

    The yardstick is one equal split, with no round in which to stop or save.
    """
    costs = 12e-6 * np.where(np.random.default_rng(1).random(10_000_000) < 1e-3, 100, 1)
    before = np.concatenate([[0], np.cumsum(costs)])
    seconds = sum(slowest for _, slowest in simulate(len(costs), 32, 512, before.__getitem__))
    assert seconds < 1.05 * max(share.sum() for share in np.array_split(costs, 512))


def test_a_costly_stretch_is_spread_over_the_ranks():
    costs = np.where(np.arange(1600) < 400, 10, 1)

    def imbalance(turns):
        current = Round(0, 1600, 1, 4, turns)
        loads = [sum(costs[a:b].sum() for a, b in current.pieces(rank)) for rank in range(4)]
        return max(loads) / np.mean(loads)

    assert imbalance(16) == 1
    assert imbalance(1) > 3


def test_slow_indices_come_several_to_a_round_but_fit_the_time_left():
    pace = Pace(1, 2)
    pace.observe(pace.next_round(0, 1000), 2.0)
    assert len(pace.next_round(2, 1000).pieces(0)) == 8
    assert pace.next_round(2, 1000, seconds_left=5.0).pieces(0) == [(2, 3)]
