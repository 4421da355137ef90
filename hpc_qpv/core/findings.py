"""What a method returns, and which of a result's warnings pass to the results made from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from hpc_qpv.core.diagnostics import Notice
from hpc_qpv.core.serialise import from_json

Arrays = dict[str, NDArray[Any]]

NO_VERDICT = "No verdict."
"""How the text of a withheld verdict begins."""


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What one method adds to a result. Each method's subclass holds its part of the summary."""

    arrays: Arrays = field(default_factory=dict)
    """By their paths in the output file."""
    notices: list[Notice] = field(default_factory=list)


def joined(findings: Iterable[Finding | None]) -> Finding:
    """The arrays and notices of all the methods that ran."""
    total = Finding()
    for finding in filter(None, findings):
        total.arrays.update(finding.arrays)
        total.notices.extend(finding.notices)
    return total


def stored_notices(summary: Mapping[str, Any]) -> list[Notice]:
    """The warnings in the JSON summary of any release, each with its effect."""
    verdict, notices = summary.get("verdict"), []
    for stored in summary.get("warnings", ()):
        notice = from_json(Notice, stored)
        if verdict and "withholds_verdict" not in stored:
            # The second release quoted these warnings in the verdict, and no others.
            withholds = notice.message in verdict["text"]
            was_answered = notice.withholds_verdict and not withholds
            affects = notice.affects_values and not was_answered
            notice = replace(notice, withholds_verdict=withholds, affects_values=affects)
        notices.append(notice)
    return notices


def inherited_notices(summary: Mapping[str, Any], origin: str) -> list[Notice]:
    """The warnings that any result made from this one must carry. `origin` names this one."""
    notices = [
        notice
        for notice in stored_notices(summary)
        if notice.withholds_verdict or notice.affects_values
    ]
    verdict = summary.get("verdict") or {}
    if verdict.get("level") == "withheld" and not any(one.withholds_verdict for one in notices):
        reason = verdict["text"].removeprefix(NO_VERDICT).strip()
        notices.append(Notice("earlier_verdict_withheld", reason, withholds_verdict=True))
    return [
        notice
        if notice.origin
        else replace(notice, message=f"In {origin}: {notice.message}", origin=origin)
        for notice in notices
    ]
