"""The public class, which compares each answer with the solution and with the known mistakes."""

import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from simlab.errors import ArgumentError, SimlabError
from simlab.exercises.feedback import Outcome, show
from simlab.exercises.ids import ExpectedIDs, kind_of_ids
from simlab.exercises.numbers import ExpectedNumbers
from simlab.labels.arguments import real
from simlab.model.snapshot import Snapshot

# Two calculations of one value agree this well, even if one of them is in single precision.
_ROUNDING = 1e-5
# The answers that each mistake leads to, by its message.
WrongAnswers = dict[str, tuple[Any, ...]]


class Exercise:
    """An exercise in a notebook, which tells a participant whether an answer is right.

    The right answer is computed from the open run each time that an answer is checked.

        exercise = simlab.Exercise(snap, lambda: snap.halos.Group_M_Crit200.max(), "Use `.max()`.")
        exercise.check("3.1e13 Msun")

    Parameters
    ----------
    snapshot
        The snapshot that the question is about. Its h, scale factor and IDs are used to read an answer.
    solution
        A function without arguments that returns the right answer: a number, an array, halos or subhalos.
        It returns a tuple if the exercise asks for several answers. A value keeps its unit if it is a
        labelled DataArray or an astropy Quantity.
    hint
        The text that is shown after a wrong answer. Text between backticks is shown as code.
    mistakes
        The wrong answers that you expect. Each key is a message, and its value is a function like `solution`
        that makes the mistake. None stands for an answer that the mistake does not affect.
    tolerance
        The largest relative error that is accepted. Integers and IDs must be exact.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        solution: Callable[[], Any],
        hint: str,
        *,
        mistakes: Mapping[str, Callable[[], Any]] | None = None,
        tolerance: float = 0.01,
    ) -> None:
        if not isinstance(snapshot, Snapshot):
            raise ArgumentError(
                f"The first argument must be a snapshot, such as sim.snapshot(z=0), not a {type(snapshot).__name__}."
            )
        if not isinstance(hint, str):
            raise ArgumentError(f"hint must be text, not a {type(hint).__name__}.")
        if not isinstance(mistakes, Mapping | None):
            raise ArgumentError('mistakes must be a dict, such as {"You forgot h.": lambda: ...}.')
        self._snapshot, self._solution, self._hint = snapshot, solution, hint
        self._mistakes, self._tolerance = dict(mistakes or {}), real(tolerance)
        if not all(map(callable, [solution, *self._mistakes.values()])):
            raise ArgumentError(
                "The solution and each mistake must be a function. Write `lambda:` before the value."
            )
        if not 0 <= self._tolerance < 1:
            raise ArgumentError(f"tolerance must be a fraction, such as 0.05 for 5%, not {tolerance!r}.")

    def check(self, *answers: Any) -> None:
        """Show whether the answers are right. A wrong answer gets a hint, and raises no error.

        Parameters
        ----------
        answers
            One argument for each answer that the exercise asks for. `...` means that there is no answer yet.
            A value can be a number, a string with a unit, a Quantity, a DataArray, or a list of these. A plain
            number is in the physical unit of the solution. IDs can be in any order.
        """
        if all(map(_is_blank, answers)):
            show([(Outcome.OPEN, "Replace `...` with your answer, then run this cell again.")])
            return
        with _blaming_the_exercise():
            expected = [self._expected(part) for part in _parts(self._solution())]
        if len(expected) > 1 and len(answers) == 1 and isinstance(answers[0], list | tuple):
            answers = tuple(answers[0])
        if len(answers) != len(expected):
            text = f"The number of answers must be {len(expected)}, and you gave {len(answers)}."
            show([(Outcome.WRONG, text)], self._hint)
            return

        mistakes = functools.cache(lambda: self._wrong_answers(len(expected)))
        results = [
            self._judge(answers[place], right, place, mistakes) for place, right in enumerate(expected)
        ]
        show(results, self._hint)

    def _wrong_answers(self, count: int) -> WrongAnswers:
        with _blaming_the_exercise():
            made = {text: _parts(function()) for text, function in self._mistakes.items()}
            if any(len(parts) != count for parts in made.values()):
                raise ArgumentError("each mistake must give as many answers as the solution")
        return made

    def _judge(
        self, answer: Any, right: Any, place: int, mistakes: Callable[[], WrongAnswers]
    ) -> tuple[Outcome, str]:
        if _is_blank(answer):
            return Outcome.OPEN, ""
        try:
            given = right.read(answer)
        except ArgumentError as error:
            return Outcome.WRONG, str(error)
        # Exact values come first. A small mistake, such as counting the wind, can be within the tolerance.
        for tolerance in (min(_ROUNDING, self._tolerance), self._tolerance):
            if right.agree(given, right.values, tolerance):
                return Outcome.RIGHT, ""
            for text, parts in mistakes().items():
                with suppress(ArgumentError):  # it is None, or it has a size that no answer can have
                    if right.agree(given, right.read(parts[place]), tolerance):
                        return Outcome.WRONG, text
        return Outcome.WRONG, right.difference(given, self._tolerance)

    def _expected(self, value: Any) -> Any:
        kind = kind_of_ids(value)
        return ExpectedIDs(value, kind, self._snapshot) if kind else ExpectedNumbers(value, self._snapshot)


@contextmanager
def _blaming_the_exercise() -> Iterator[None]:
    """Without this, a participant would look for the cause of the error in the answer."""
    try:
        yield
    except Exception as error:
        raise SimlabError(
            "Your answer was not checked, because the exercise's own code failed "
            f"({type(error).__name__}: {error}). Run the notebook again from the top, or ask your tutor."
        ) from error


def _parts(result: Any) -> tuple[Any, ...]:
    return result if isinstance(result, tuple) else (result,)


def _is_blank(answer: Any) -> bool:
    return answer is ... or (isinstance(answer, list | tuple) and any(item is ... for item in answer))
