"""Migrations of the stages in formats 1 and 2."""

import json
import re

from hpc_qpv.core.arrays import Ints
from hpc_qpv.core.jobs import StageKey, Tally
from hpc_qpv.core.record import Outcome, Record
from hpc_qpv.parallel.ledger import Stage
from hpc_qpv.store.packing import error_from

_NAME = re.compile(
    r"((?P<within>points \d+)/)?(?P<phase>[^ +]*)(\+(?P<rows>\S+))?"
    r"( with (?P<replicas>\d+) replicas)?( (?P<part>.*?))?( \((?P<steps>\d+) steps\))?"
)


def stage_key(name: str) -> StageKey:
    """Parse a stage's name in format 1, such as `points 3/null+q2` or `tail (4000 steps)`."""
    if not (match := _NAME.fullmatch(name)):
        raise ValueError(f"{name!r} names no stage")
    found = match.groupdict("")
    if found["phase"] == "points":
        # What follows the plus is here a digest of the fits' counts, not a kind of rows.
        return StageKey("points", part=found["rows"])
    sizes = tuple((size, int(found[size])) for size in ("replicas", "steps") if found[size])
    return StageKey(found["phase"], found["part"], sizes, found["rows"], found["within"])


def migrated(key: StageKey, stage: Stage) -> Stage:
    """Both formats stored each fit of a scan as a count, under its index."""
    if key.phase != "points":
        return stage
    outcomes = {int(index): _outcome(words) for index, words in stage.tally().counts.items()}
    return Stage(stage.done, (Tally(outcomes=outcomes),))


def _outcome(words: Ints) -> Outcome:
    """A line of JSON, and then the resampled values, of which the record keeps none."""
    head = json.loads(words.tobytes().partition(b"\n")[0])
    return Record("fit", head["summary"], {}) if "summary" in head else error_from(head)
