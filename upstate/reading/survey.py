"""Find all the questions that a table raises, by answering each on trial and reading on."""

from collections.abc import Callable
from dataclasses import dataclass, field

import xarray as xr

from upstate.data.notes import add_caution
from upstate.errors import DataError, UpstateWarning, collect_warnings, offering, warn
from upstate.reading.advice import as_call, proposal
from upstate.reading.arguments import Arguments
from upstate.reading.options import Options
from upstate.reading.stages import Reading
from upstate.reading.table import BadRows

_MOST_TRIED = 2  # choices of one question: the likeliest come first, and each costs a reading
_MOST_QUESTIONS = 8
_DROP = {"bad_rows": "drop"}

Read = Callable[[Options], Reading]


@dataclass
class Survey:
    """Hold what came of reading a table, with trial answers to any questions that stopped it."""

    reading: Reading | None = None
    warnings: list[UpstateWarning] = field(default_factory=list)
    errors: list[DataError] = field(default_factory=list)
    trials: list[Arguments] = field(default_factory=list)
    """The answer that was tried for each error. The last error has none if no answer helped."""

    def record(self) -> xr.Dataset:
        """Return the record, after raising its warnings and adding them to its cautions.

        If any error was met, raise one DataError with all the questions instead, even if trial
        answers led to a record.
        """
        if self.errors:
            raise self._error() from None
        assert self.reading is not None
        for doubt in self.warnings:
            add_caution(self.reading.data, str(doubt))
            warn(doubt)
        return self.reading.data

    @property
    def questions(self) -> list[tuple[str, DataError | UpstateWarning]]:
        """Return (text, error or warning) pairs. Each text names the trial answers it rests on."""
        doubts: list[DataError | UpstateWarning] = [*self.errors, *self.warnings]
        questions = []
        for place, doubt in enumerate(doubts):
            earlier = ", ".join(map(as_call, self.trials[:place]))
            questions.append((f"Then, with {earlier}: {doubt}" if earlier else str(doubt), doubt))
        return questions

    def _error(self) -> DataError:
        """Return one error that lists every error, and every warning that offers choices."""
        texts = [text for text, doubt in self.questions if doubt.choices or doubt in self.errors]
        return DataError("\n".join(texts))


def survey(read: Read, options: Options) -> Survey:
    """Call `read` with these options, and go on past each error for which an answer can be tried.

    Return the errors met, the answers tried and, if one was reached, the reading with its warnings.
    So the user sees all the questions at once.
    """
    result = Survey()
    outcome = _outcome(read, options)
    while isinstance(outcome, DataError):
        error = outcome
        trial = _first_that_helps(read, options, error)
        if trial is None or len(result.errors) == _MOST_QUESTIONS:
            result.errors.append(error)
            return result
        answer, outcome = trial
        if answer == _DROP:
            advice = f"To leave out such rows, say {proposal(**_DROP)}."
            error = offering(DataError(f"{error} {advice}"), _DROP)
        result.errors.append(error)
        result.trials.append(answer)
        options = options.answered(answer)
    result.reading, result.warnings = outcome
    return result


_Outcome = tuple[Reading, list[UpstateWarning]] | DataError


def _outcome(read: Read, options: Options) -> _Outcome:
    """Call `read`, and return (reading, warnings), or the DataError that it raised."""
    try:
        with collect_warnings() as doubts:
            return read(options), doubts
    except DataError as error:
        return error


def _first_that_helps(
    read: Read, options: Options, error: DataError
) -> tuple[Arguments, _Outcome] | None:
    """Try the answers that an error offers, and return one with its outcome, or None.

    It is the first answer that gives a record or, if none does, the first that gets past the error.
    """
    may_drop = isinstance(error, BadRows) and options.bad_rows is None
    further = None
    for answer in [_DROP] if may_drop else error.choices[:_MOST_TRIED]:
        outcome = _outcome(read, options.answered(answer))
        if not isinstance(outcome, DataError):
            return answer, outcome
        if further is None and str(error) not in str(outcome):
            further = answer, outcome
    return further
