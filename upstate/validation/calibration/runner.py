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

_CELLS = 2**18  # cycles, over all the replicates of a block
_LARGEST_BLOCK = 2000  # replicates
_SLOW_SHARE = 20  # replicates in a task when each is handled alone
_SAVE_EVERY = 2.0  # seconds

Cell = tuple[FromModel | FromGenerator, Scheme]


class Task(NamedTuple):
    """Name replicates `begin` to `end` of one cell, in the block that is simulated with them."""

    cell: int
    block: range
    begin: int
    end: int


@dataclass(frozen=True)
class Study:
    """Run a coverage study: simulate records with a known truth, and apply each method to them.

    A cell is a source of records with a scheme of observing them. Each has so many `replicates`.
    """

    cells: list[Cell]
    methods: dict[str, Any]
    question: Question
    replicates: int
    seed: int

    @property
    def heavy(self) -> bool:
        """Tell whether any method is a model or a function, which takes one record at a time."""
        return not all(isinstance(method, str) for method in self.methods.values())

    def tasks(self) -> list[Task]:
        """Cut each cell's replicates into blocks, and return the tasks that cover them, in order.

        Blocks depend on the records' size alone, so all methods and workers see the same.
        """
        tasks = []
        for index, (_, scheme) in enumerate(self.cells):
            size = int(np.clip(_CELLS // scheme.counts.sum(), 1, _LARGEST_BLOCK))
            for first in range(0, self.replicates, size):
                block = range(first, min(first + size, self.replicates))
                step = _SLOW_SHARE if self.heavy else size
                tasks += [Task(index, block, k, min(k + step, block.stop)) for k in block[::step]]
        return tasks

    def perform(self, task: Task) -> tuple[Array, Array, dict[str, str]]:
        """Simulate a task's replicates, and apply every method to them.

        Return the `tally.sums`, shaped (sum, method, level, point); the estimates and limits less
        the truth, by method, for the replicates that are kept; and each failing method's first
        error.
        """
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
            room = max(tally.KEPT - task.begin, 0)
            kept.append((answers - truth[:, None, :, None])[:room])
            if errors:
                reasons[name] = errors[0]
        return np.stack(totals, axis=1), np.array(kept), reasons

    def run(
        self, client: Any, workers: int | None, checkpoint: PathLike | None, progressbar: bool
    ) -> Progress:
        """Perform the tasks, on local workers or a Dask client, and return their summed results.

        With a `checkpoint` file, resume from it, and save to it every few seconds and on any exit.
        """
        state = self._no_progress()
        if checkpoint is not None:
            settings = self._settings()
            state.resume(checkpoint, settings)
        tasks, saved = self.tasks()[state.done :], time.monotonic()
        pool = pools.for_study(client, self.heavy)
        results = cores.run(self.perform, tasks, pool, workers=workers, quiet=True)
        replicates = sum(task.end - task.begin for task in tasks)
        try:
            with progress.bar("Simulating", replicates, progressbar) as advance:
                for task, (totals, intervals, errors) in zip(tasks, results, strict=True):
                    kept = slice(task.begin, task.begin + intervals.shape[1])
                    state.kept[:, task.cell, kept] = intervals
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

    def _no_progress(self) -> Progress:
        """Return the state before any task: sums of 0, and NaN for the intervals to be kept."""
        shape = (len(self.question.levels), self.question.measure.size)
        kept = min(tally.KEPT, self.replicates)
        return Progress(
            np.zeros((tally.SUMS, len(self.methods), len(self.cells), *shape)),
            np.full((len(self.methods), len(self.cells), kept, *shape, 3), np.nan),
            {},
        )

    def _settings(self) -> Any:
        """Describe the settings that a checkpoint must share with this study to be resumed."""
        return describe(
            {
                "source and design": self.cells,
                "methods": self.methods,
                **self.question.settings,
                "replicates": self.replicates,
                "seed": self.seed,
            }
        )
