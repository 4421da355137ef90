"""What the verdicts and the warnings of a scan's fits say together."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from hpc_qpv.analyses.scan.summary import ModelAverage
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.findings import NO_VERDICT
from hpc_qpv.core.p_values import Level, Verdict
from hpc_qpv.core.summary import FitSummary

Placed = Mapping[int, tuple[str, FitSummary]]
"""By index, each fit with its place in words."""

MAX_WITHHELD = 0.5
"""An average has no verdict if fits without one carry more of its weight than this."""
MIN_AFFECTED = 0.05
"""A warning bears on an average's values if the fits that have it carry this much weight."""

EXPECTED_IN_A_SCAN = ("few_exceeding", "ghost_replicas", "old_defaults")
"""Warnings that stay with their fit. Most scans include bad fits on purpose, and the scan itself
says under which defaults it was made."""
EXPECTED_OF_A_REJECTED_FIT = ("fit_off_the_data",)

# From the most favourable. A fit without a verdict may be good, so it ranks above a bad one.
_RANKED: dict[Level, str] = {
    "consistent": "consistent with the data",
    "too_good": "suspiciously good",
    "withheld": "without a verdict",
    "disfavoured": "disfavoured",
    "rejected": "rejected",
}
_BY_FALLING_P: tuple[Level, ...] = ("too_good", "consistent", "disfavoured", "rejected")


def is_withheld(fit: FitSummary) -> bool:
    return fit.verdict is not None and fit.verdict.level == "withheld"


def is_in_doubt(average: ModelAverage) -> bool:
    return (average.withheld_weight or 0.0) > MAX_WITHHELD


def judge_scan(fits: Placed, shares: Mapping[int, float]) -> Verdict | None:
    """The verdict of the median fit by weight; with no weights, that of the most favourable."""
    verdicts = {index: fit.verdict for index, (_, fit) in fits.items() if fit.verdict}
    if any(fit.verdict is None and fit.dof for _, fit in fits.values()) or not verdicts:
        return None
    counts = Counter(verdict.level for verdict in verdicts.values())
    levels = [level for level in _RANKED if counts[level]]
    tally = ", ".join(f"{counts[level]:,} {_RANKED[level]}" for level in levels)
    text = f"{len(fits):,} {'fit' if len(fits) == 1 else 'fits'}: {tally}."
    carried: dict[Level, float] = dict.fromkeys(_RANKED, 0.0)
    for index in shares.keys() & verdicts.keys():
        carried[verdicts[index].level] += shares[index]
    level = _median_level(carried) if any(carried.values()) else levels[0]
    if carried[level] and len(levels) > 1:
        text += f" Those {_that_are(level)} carry {carried[level]:.0%} of the weight."
    if level != "withheld":
        return Verdict(level=level, text=text)
    withheld = (index for index, verdict in verdicts.items() if verdict.level == "withheld")
    heaviest = max(withheld, key=lambda index: shares.get(index, 0.0))
    reason = verdicts[heaviest].text.removeprefix(NO_VERDICT).strip()
    return Verdict(level=level, text=f"{NO_VERDICT} {text} At {fits[heaviest][0]}: {reason}")


def _that_are(level: Level) -> str:
    return _RANKED[level] if level == "withheld" else f"that are {_RANKED[level]}"


def _median_level(carried: Mapping[Level, float]) -> Level:
    if carried["withheld"] > MAX_WITHHELD * sum(carried.values()):
        return "withheld"
    rest = sum(carried[level] for level in _BY_FALLING_P) / 2
    for level in _BY_FALLING_P:
        if (rest := rest - carried[level]) <= 0:
            break
    return level


def joint_notices(
    of_data: Sequence[Notice], fits: Placed, shares: Mapping[int, float]
) -> list[Notice]:
    """The data's warnings, and each code of the fits once.

    `shares` are the weights in the quoted numbers. A warning keeps its effects, and so passes to
    later results, only if the fits that have it carry weight.
    """
    is_in_doubt = math.fsum(shares[i] for i in shares if is_withheld(fits[i][1])) > MAX_WITHHELD
    shared = {(one.code, one.message): one for one in of_data}
    found: dict[tuple[str, str], dict[int, Notice]] = defaultdict(dict)
    for index in sorted(fits, key=lambda index: -shares.get(index, 0.0)):
        for notice in _notable(fits[index][1]):
            key = (notice.code, notice.message)
            found[key if key in shared else (notice.code, "")].setdefault(index, notice)
    notices: list[Notice] = []
    for key, having in found.items():
        first, notice = next(iter(having.items()))
        weights = [(shares.get(index, 0.0), one) for index, one in having.items()]
        withholding = math.fsum(share for share, one in weights if one.withholds_verdict)
        affecting = math.fsum(share for share, one in weights if one.affects_values)
        notice = replace(
            notice,
            withholds_verdict=is_in_doubt and withholding >= MIN_AFFECTED,
            affects_values=affecting >= MIN_AFFECTED,
        )
        if key in shared:
            shared[key] = notice
        elif notice.code != "unused_definition" or _is_same_in_all(having, len(fits)):
            weight = math.fsum(share for share, _ in weights)
            part = f" with {weight:.0%} of the weight" * (
                len(shares) > 1 and len(having) < len(fits)
            )
            where = f"In {len(having)} of {len(fits)} fits{part}, first at {fits[first][0]}"
            notices.append(replace(notice, message=f"{where}: {notice.message}"))
    return [*shared.values(), *notices]


def _notable(fit: FitSummary) -> Iterator[Notice]:
    is_rejected = fit.verdict is not None and fit.verdict.level == "rejected"
    expected = EXPECTED_IN_A_SCAN + EXPECTED_OF_A_REJECTED_FIT * is_rejected
    return (notice for notice in fit.warnings if notice.code not in expected)


def _is_same_in_all(having: Mapping[int, Notice], count: int) -> bool:
    """A definition that only some models use is no slip."""
    return len(having) == count and len({one.message for one in having.values()}) == 1
