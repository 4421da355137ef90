import pickle

import numpy as np

from hpc_qpv.core import memo
from hpc_qpv.core.memo import Memo, memoised


def counted_sum():
    calls = []

    @memoised
    def total(array, factor=1):
        calls.append(factor)
        return factor * array.sum()

    return total, calls


def test_equal_arguments_share_a_result_only_while_a_memo_is_in_use():
    (total, calls), numbers = counted_sum(), np.arange(6.0)
    with Memo().in_use():
        assert [total(numbers), total(numbers.copy())] == [15, 15]
        assert len(calls) == 1
        assert total(numbers, factor=2) == 30
        numbers[-1] = 0
        assert total(numbers) == 10
    assert total(numbers) == 10
    assert len(calls) == 4


def test_a_memo_stays_small_and_is_not_sent_to_other_ranks(monkeypatch):
    monkeypatch.setattr(memo, "MAX_BYTES", 100)
    (total, _), kept = counted_sum(), Memo()
    with kept.in_use():
        assert [total(np.full(5, float(n))) for n in range(4)] == [0, 5, 10, 15]
    assert len(kept.results) == 2
    assert not pickle.loads(pickle.dumps(kept)).results
