"""Cut a coverage study into tasks, run them, and add up what they find."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.saving.writing import PathLike
from upstate.inference import cores, pools, progress
from upstate.validation.calibration import tally
from upstate.validation.calibration.checkpoint import Progress, describe
from upstate.validation.calibration.methods import Question
from upstate.validation.calibration.sources import FromGenerator, FromModel, Scheme

_CELLS = 2**18
_SLOW_SHARE = 20  # replicates in a task when each is handled alone
_SAVE_EVERY = 2.0  # seconds

Cell = tuple[FromModel | FromGenerator, Scheme]


class Task(NamedTuple):
    """Replicates `begin` to `end` of one cell, out of the block that is simulated with them."""

    cell: int
    block: range
    begin: int
    end: int


@dataclass(frozen=True)
class Study:
    cells: list[Cell]
    methods: dict[str, Any]
    question: Question
    replicates: int
    seed: int

    @property
    def heavy(self) -> bool:
        return not all(isinstance(method, str) for method in self.methods.values())

    def tasks(self) -> list[Task]:
        """Blocks depend on the records' size alone, so all methods and workers see the same."""
        tasks = []
        for index, (_, scheme) in enumerate(self.cells):
            size = int(np.clip(_CELLS // scheme.counts.sum(), 1, 2000))
            for first in range(0, self.replicates, size):
                block = range(first, min(first + size, self.replicates))
                step = _SLOW_SHARE if self.heavy else size
                tasks += [Task(index, block, k, min(k + step, block.stop)) for k in block[::step]]
        return tasks

    def perform(self, task: Task) -> tuple[Array, Array, dict[str, str]]:
        source, scheme = self.cells[task.cell]
        rng = np.random.default_rng([self.seed, task.cell, task.block.start])
        data, truth = source.simulate(scheme, len(task.block), rng)
        if task.end - task.begin < len(task.block):
            share = slice(task.begin - task.block.start, task.end - task.block.start)
            data, truth = data.isel(replicate=share), truth[share]
        seeds = [[self.seed, task.cell, k, 1] for k in range(task.begin, task.end)]
        totals, kept = [], []
        reasons: dict[str, str] = {}
        for name, method in self.methods.items():
            errors: list[str] = []
            answers = self.question.ask(method, data, seeds, errors)
            totals.append(tally.sums(answers, truth, self.question.levels))
            kept.append((answers - truth[:, None, :, None])[: max(tally.KEPT - task.begin, 0)])
            reasons |= {name: errors[0]} if errors else {}
        return np.stack(totals, axis=1), np.array(kept), reasons

    def run(
        self, client: Any, workers: int | None, checkpoint: PathLike | None, progressbar: bool
    ) -> Progress:
        shape = (len(self.question.levels), self.question.measure.size)
        kept = min(tally.KEPT, self.replicates)
        state = Progress(
            np.zeros((tally.SUMS, len(self.methods), len(self.cells), *shape)),
            np.full((len(self.methods), len(self.cells), kept, *shape, 3), np.nan),
            {},
        )
        if checkpoint is not None:
            settings = describe(
                {
                    "source and design": self.cells,
                    "methods": self.methods,
                    **self.question.settings,
                    "replicates": self.replicates,
                    "seed": self.seed,
                }
            )
            state.resume(checkpoint, settings)
        tasks, saved = self.tasks()[state.done :], time.monotonic()
        pool = pools.for_study(client, self.heavy)
        results = cores.run(self.perform, tasks, pool, workers=workers, quiet=True)
        try:
            with progress.bar(
                "Simulating", sum(t.end - t.begin for t in tasks), progressbar
            ) as advance:
                for task, (totals, intervals, errors) in zip(tasks, results, strict=True):
                    state.kept[:, task.cell, task.begin : task.begin + intervals.shape[1]] = (
                        intervals
                    )
                    summed = state.totals.copy()
                    summed[:, :, task.cell] += totals
                    # One assignment, so that an interruption cannot count a task twice.
                    state = Progress(summed, state.kept, errors | state.errors, state.done + 1)
                    advance(task.end - task.begin)
                    if checkpoint is not None and time.monotonic() - saved > _SAVE_EVERY:
                        state.save(checkpoint, settings)
                        saved = time.monotonic()
        finally:
            if checkpoint is not None:
                state.save(checkpoint, settings)
        return state
