"""The account of the work done: what a checkpoint holds, and what a finished output keeps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from hpc_qpv.core.arrays import Ints
from hpc_qpv.core.jobs import StageKey, Tally, merge


@dataclass(frozen=True)
class Stage:
    """The tally of the indices 0 ≤ i < done, with its rows still in the parts that came in."""

    done: int = 0
    parts: tuple[Tally, ...] = ()
    milestones: Mapping[int, dict[str, Ints]] = field(default_factory=dict)
    """The counts at each smaller `done` that was asked for: a sum cannot be taken apart again."""

    def extended(self, stop: int, tally: Tally) -> "Stage":
        """Counts are added at once, so a stage without rows does not grow with its length."""
        if not self.done:
            return Stage(stop, (tally,))
        *earlier, last = self.parts
        joined = merge([replace(last, rows={}), replace(tally, rows={})])
        earlier += [Tally(rows=last.rows)] if last.rows else []
        return Stage(stop, (*earlier, replace(joined, rows=tally.rows)), self.milestones)

    def continues_with(self, tally: Tally) -> bool:
        return not self.done or self.parts[-1].rows.keys() == tally.rows.keys()

    def tally(self) -> Tally:
        return self.parts[0] if len(self.parts) == 1 else merge(self.parts)

    def joined(self) -> "Stage":
        return replace(self, parts=(self.tally(),))

    def without_rows(self) -> "Stage":
        return replace(self, parts=(replace(self.tally(), rows={}),))

    def up_to(self, count: int) -> "Stage":
        """The longest stored prefix of at most `count` indices."""
        if self.done <= count:
            return self
        stop = max((done for done in self.milestones if done <= count), default=0)
        if not stop:
            return Stage()
        whole = self.tally()
        rows = {name: part[:stop] for name, part in whole.rows.items()}
        outcomes = {index: one for index, one in whole.outcomes.items() if index < stop}
        passed = {done: counts for done, counts in self.milestones.items() if done < stop}
        return Stage(stop, (Tally(self.milestones[stop], rows, outcomes),), passed)

    def having_passed(self, shorter: "Stage") -> "Stage":
        """Add a prefix of the same work, and its milestones, to the milestones."""
        reached = {shorter.done: shorter.parts[-1].counts} if shorter.done else {}
        return replace(self, milestones={**self.milestones, **shorter.milestones, **reached})


StagesByKey = dict[StageKey, Stage]


class Ledger:
    """The stages of this command, and those that earlier ones finished or left in a checkpoint."""

    def __init__(
        self, finished: StagesByKey | None = None, saved: StagesByKey | None = None
    ) -> None:
        self.stages: StagesByKey = {}
        self.variants: set[str] = set()
        """The SIMD variants that had a part in the work. Each rounds in its own way."""
        self._finished = finished or {}
        self._saved = saved or {}

    def begin(self, key: StageKey, count: int) -> Stage:
        """Enter the longest known start of a stage, which this command may have run before."""
        own = self.stages.get(key, Stage())
        if key in self.stages and count <= own.done:
            raise ValueError(f"the stage {key} was run twice")
        starts = [own, *(stage.up_to(count) for stage in self._stored(key))]
        self.stages[key] = max(starts, key=lambda stage: stage.done).having_passed(own)
        return self.stages[key]

    def worth_saving(self) -> StagesByKey:
        """This command's stages, and all that the checkpoint holds beyond them."""
        # Joining the rows here spares each later checkpoint the many parts.
        self.stages = {key: stage.joined() for key, stage in self.stages.items()}
        further = {
            key: saved.having_passed(own)
            for key, own in self.stages.items()
            if (saved := self._saved.get(key, Stage())).done > own.done
        }
        return self._saved | self.stages | further

    def has_unused_work(self) -> bool:
        """Whether the checkpoint held work that this command's stages do not make up for."""
        kept = [*self.stages.items(), *self._finished.items()]
        return not all(
            any(key.supersedes(other) and stage.done >= saved.done for key, stage in kept)
            for other, saved in self._saved.items()
            if saved.done
        )

    def _stored(self, key: StageKey) -> Iterator[Stage]:
        for stages in (self._finished, self._saved):
            if key in stages:
                yield stages[key]
            if not key.rows:
                with_rows = (other for other in stages if other.rows)
                same = (other for other in with_rows if replace(other, rows="") == key)
                yield from (stages[other].without_rows() for other in same)
