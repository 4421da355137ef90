"""What the verdicts and the warnings of a scan's fits say together."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from hpc_qpv.analyses.scan.summary import ModelAverage
from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.findings import NO_VERDICT
from hpc_qpv.core.p_values import Level, Verdict
from hpc_qpv.core.summary import FitSummary

Placed = Mapping[int, tuple[str, FitSummary]]
"""By index, each fit with a description of its settings."""
Shares = Mapping[int, float]
"""By index, the weights of the fits in one average."""

MAX_WITHHELD = 0.5
"""An average has no verdict if fits without one carry more of its weight than this."""
MAX_LIGHT_WEIGHT = 0.1
"""Fits with at most this total weight hardly affect an average, and their warnings are ignored."""

EXPECTED_IN_A_SCAN = ("few_exceeding", "ghost_replicas", "old_defaults")
"""Warnings that stay with their fit. Most scans include bad fits on purpose, and the scan itself
says under which defaults it was made."""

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


def judge_scan(fits: Placed, shares: Shares) -> Verdict | None:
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
    if carried["consistent"] > MAX_LIGHT_WEIGHT:
        # The weights seek out a low q², so a few fits that are too good are to be expected.
        carried["consistent"] += carried["too_good"]
        carried["too_good"] = 0.0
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
    of_data: Sequence[Notice], fits: Placed, quoted: Shares, averages: Sequence[Shares]
) -> list[Notice]:
    """The data's warnings, and once each code of the fits that carry weight in some average.

    Where nothing is averaged, all fits count. A warning keeps its effects, and so passes to later
    results, only if the fits that have it carry weight in the `quoted` numbers.
    """
    is_in_doubt = sum(quoted[i] for i in quoted if is_withheld(fits[i][1])) > MAX_WITHHELD
    shared = {(one.code, one.message): one for one in of_data}
    notices: list[Notice] = []
    for key, having in _by_code(fits, quoted, shared).items():
        first, notice = next(iter(having.items()))
        withholding = _weight(quoted, (i for i, one in having.items() if one.withholds_verdict))
        affecting = _weight(quoted, (i for i, one in having.items() if one.affects_values))
        notice = replace(
            notice,
            withholds_verdict=is_in_doubt and withholding > MAX_LIGHT_WEIGHT,
            affects_values=affecting > MAX_LIGHT_WEIGHT,
            quantities=tuple({name: None for one in having.values() for name in one.quantities}),
        )
        weight = max((_weight(shares, having) for shares in averages), default=1.0)
        # Each fit's quoted error already allows for heavy tails, which light fits often have.
        least = MAX_WITHHELD if notice.code == "heavy_tailed_errors" else MAX_LIGHT_WEIGHT
        if key in shared:
            shared[key] = notice
        elif weight > least and not _is_for_other_models(having, len(fits)):
            part = f" with {weight:.0%} of the weight" * (len(averages) == 1 and weight < 0.995)
            where = f"In {len(having)} of {len(fits)} fits{part}, first at {fits[first][0]}"
            notices.append(replace(notice, message=f"{where}: {notice.message}"))
    return [*shared.values(), *notices]


def _by_code(
    fits: Placed, quoted: Shares, of_data: Container[tuple[str, str]]
) -> dict[tuple[str, str], dict[int, Notice]]:
    """The fits with each warning, by falling weight.

    The data's warnings are also told apart by message.
    """
    common = set.intersection(*(set(fit.reported) for _, fit in fits.values()))
    found: dict[tuple[str, str], dict[int, Notice]] = defaultdict(dict)
    for index in sorted(fits, key=lambda index: -quoted.get(index, 0.0)):
        for notice in _notable(fits[index][1], common):
            key = (notice.code, notice.message)
            found[key if key in of_data else (notice.code, "")].setdefault(index, notice)
    return found


def _weight(shares: Shares, indices: Iterable[int]) -> float:
    return math.fsum(shares.get(index, 0.0) for index in indices)


def _notable(fit: FitSummary, common: Collection[str]) -> Iterator[Notice]:
    """`common` are the quantities that every fit has. A further state may well be unsteady."""
    expected = {*EXPECTED_IN_A_SCAN}
    if fit.verdict is not None and fit.verdict.level == "rejected":
        expected.add("fit_off_the_data")
    if not any(fit.quantities[name].is_heavy_tailed for name in common):
        expected.add("heavy_tailed_errors")
    return (notice for notice in fit.warnings if notice.code not in expected)


def _is_for_other_models(having: Mapping[int, Notice], count: int) -> bool:
    """Whether only some fits leave a definition unused, which is not a mistake."""
    notices = {(one.code, one.message) for one in having.values()}
    is_everywhere = len(having) == count and len(notices) == 1
    return not is_everywhere and all(code == "unused_definition" for code, _ in notices)
