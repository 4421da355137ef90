"""One rank's work in a round, and its report to rank 0."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from hpc_qpv import kernels
from hpc_qpv.core.diagnostics import QpvError
from hpc_qpv.core.jobs import Tally, merge
from hpc_qpv.parallel.dealer import Dealer
from hpc_qpv.parallel.failures import FAILURES, as_qpv_error
from hpc_qpv.parallel.rounds import Piece
from hpc_qpv.parallel.team import Team


@dataclass(frozen=True)
class Report:
    """What some ranks did in a round. With an error, the tally is incomplete."""

    tally: Tally = field(default_factory=Tally)
    pieces: tuple[Piece, ...] = ()
    """In the order of the tally's rows."""
    slowest_seconds: float = 0.0
    variants: frozenset[str] = frozenset()
    """The SIMD variants of the ranks that had work."""
    error: QpvError | None = None


def combine(reports: Sequence[Report]) -> Report:
    return Report(
        merge([report.tally for report in reports]),
        tuple(piece for report in reports for piece in report.pieces),
        max(report.slowest_seconds for report in reports),
        frozenset().union(*(report.variants for report in reports)),
        next((report.error for report in reports if report.error), None),
    )


def work_through(pieces: Iterable[Piece], do: Callable[[int, int], Tally], rank: int) -> Report:
    """A failure of `do` ends the work, and becomes part of the report."""
    began, report = time.perf_counter(), Report()
    for piece in pieces:
        try:
            tally, variants = do(*piece), frozenset([kernels.chosen_variant()])
            own = Report(tally, (piece,), time.perf_counter() - began, variants)
            report = combine([report, own])
        except FAILURES as error:
            return Report(error=as_qpv_error(error, rank))
    return report


def work_on_request(team: Team, do: Callable[[int, int], Tally]) -> Report:
    """On the other ranks, while rank 0 is in `deal`."""

    def requested() -> Iterator[Piece]:
        last = (0, 0.0)
        while piece := team.ask_rank_0(last):
            began = time.perf_counter()
            yield piece
            last = (piece[1] - piece[0], time.perf_counter() - began)

    report = work_through(requested(), do, team.launched_rank)
    if report.error:
        team.tell_rank_0(None)
    return report


def deal(team: Team, dealer: Dealer, show: Callable[[int], None]) -> Report:
    """On rank 0: answer requests until every rank has been sent away, or has failed."""
    began, working, is_spoilt = time.perf_counter(), team.size - 1, False
    while working:
        rank, last = team.next_request()
        is_spoilt |= last is None
        piece = None if is_spoilt else dealer.deal(time.perf_counter() - began, *last)
        if last is not None:
            team.reply(rank, piece)
        working -= piece is None
        show(dealer.done)
    return Report()
