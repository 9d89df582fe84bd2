"""Ordinary code that can stop in mid-call to wait for an answer.

A search calls its engine from deep inside its own loops, so it cannot be a generator. Here it gets
a thread, but only for the stack: it runs while its caller waits, and the other way round. So
searches need no locks, do not fight for the interpreter, and always run in the same order.
"""

import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, NamedTuple

Ask = Callable[[Any], Any]
"""Hands a question to the caller, and returns its answer, or raises it if it is an exception."""


class Ended(NamedTuple):
    """What the code returned, or the exception that it raised."""

    outcome: Any


class _Abandoned(BaseException):
    """Unwinds code whose caller has gone. No `except Exception` can stop it."""


class Coroutine:
    """Runs `code(ask)`, one stretch for each call of `resume`."""

    def __init__(self, code: Callable[[Ask], Any]) -> None:
        self._answers: SimpleQueue[Any] = SimpleQueue()
        self._questions: SimpleQueue[Any] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, args=(code,), daemon=True)
        self._thread.start()

    def resume(self, answer: Any = None) -> Any:
        """Start the code or answer it, and return its next question, or `Ended`."""
        self._answers.put(answer)
        question = self._questions.get()
        if isinstance(question, Ended):
            self._thread.join()
        return question

    def abandon(self) -> None:
        """End the code at its present or its next question."""
        self._answers.put(_Abandoned())
        self._thread.join()

    def _run(self, code: Callable[[Ask], Any]) -> None:
        try:
            self._answer()
            outcome = code(self._ask)
        except BaseException as error:
            outcome = error
        self._questions.put(Ended(outcome))

    def _ask(self, question: Any) -> Any:
        self._questions.put(question)
        return self._answer()

    def _answer(self) -> Any:
        answer = self._answers.get()
        if isinstance(answer, BaseException):
            raise answer
        return answer
