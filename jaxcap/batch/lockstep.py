"""Many searches at once, with their requests packed into full compiled calls.

A search calls its engine from deep inside its own loops, so it runs in a greenlet, which can stop
there and wait. A call starts as soon as enough lanes of one kernel wait, and runs on another core
while other searches take their turn. Calls are collected in the order in which they started, so
what is packed with what never depends on timing.
"""

import contextvars
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from greenlet import getcurrent, greenlet

from jaxcap.runtime.lanes import Kernel, Lane, device_mesh
from jaxcap.runtime.machine import on_cpu, usable_cores
from jaxcap.runtime.threads import JaxThreads

MOST_CALLS_AT_ONCE = 8
"""One interpreter cannot keep more cores than this busy."""

Ask = Callable[[Kernel, list[Lane]], list[Any]]
"""Waits for the result of each lane, or raises what its call raised."""


class Task(NamedTuple):
    """A search, and the name that its outcome is reported under."""

    name: int
    code: Callable[[Ask], Any]
    share: float
    """Of the room for searches in flight, which bounds memory."""


@dataclass(eq=False)
class _Request:
    search: greenlet
    results: list[Any]
    missing: int


class _Waiting(NamedTuple):
    request: _Request
    position: int
    lane: Lane


def in_lock_step(tasks: Iterable[Task]) -> Generator[tuple[int, Any]]:
    """Each task's name, and what it returned or raised, as it ends."""
    coordinator = _Coordinator()
    try:
        yield from coordinator.run(deque(tasks))
    finally:
        coordinator.close()


class _Coordinator:
    def __init__(self) -> None:
        self.calls_at_once = _calls_at_once()
        # JAX runs the calls of one thread one after another.
        self.pool = JaxThreads(self.calls_at_once, "jaxcap-call")
        self.searches: dict[greenlet, Task] = {}
        self.ready: deque[greenlet] = deque()
        self.waiting: dict[Kernel, list[_Waiting]] = {}
        """The kernel that has waited longest comes first."""
        self.calls: deque[tuple[Future[Any], list[_Waiting]]] = deque()
        self.first_calls: dict[Kernel, Future[Any]] = {}

    def run(self, tasks: deque[Task]) -> Iterator[tuple[int, Any]]:
        room = 1.0
        while tasks or self.searches:
            if self.ready:
                search = self.ready.popleft()
                try:
                    outcome = search.switch()
                except Exception as error:
                    outcome = error
                if search.dead:
                    task = self.searches.pop(search)
                    room += task.share
                    yield task.name, outcome
            elif tasks and (tasks[0].share <= room or not self.searches):
                task = tasks.popleft()
                room -= task.share
                self._start(task)
            elif self.waiting and not self.calls:
                # No more lanes can come, so part-filled calls are better than none.
                for kernel in list(self.waiting)[: self.calls_at_once]:
                    self._call(kernel)
            else:
                self._collect()

    def close(self) -> None:
        self.pool.shutdown(cancel_futures=True)
        for search in self.searches:
            search.throw()

    def _start(self, task: Task) -> None:
        search = greenlet(partial(task.code, self._ask))
        # A greenlet would start without the caller's settings, such as NumPy's handling of errors.
        search.gr_context = contextvars.copy_context()
        self.searches[search] = task
        self.ready.append(search)

    def _ask(self, kernel: Kernel, lanes: list[Lane]) -> list[Any]:
        """Runs in the search's greenlet."""
        search: Any = getcurrent()
        request = _Request(search, [None] * len(lanes), len(lanes))
        for position, lane in enumerate(lanes):
            waiting = self.waiting.setdefault(kernel, [])
            waiting.append(_Waiting(request, position, lane))
            if len(waiting) == kernel.width:
                self._call(kernel)
        search.parent.switch()
        for result in request.results:
            if isinstance(result, BaseException):
                raise result
        return request.results

    def _call(self, kernel: Kernel) -> None:
        taken = self.waiting.pop(kernel)
        lanes = [each.lane for each in taken]
        call = self.pool.submit(_compute, kernel, lanes, self.first_calls.get(kernel))
        self.first_calls.setdefault(kernel, call)
        self.calls.append((call, taken))

    def _collect(self) -> None:
        """Wait for the oldest call, and wake each search whose request it completes."""
        call, taken = self.calls.popleft()
        error = call.exception()
        results = [error] * len(taken) if error else call.result()
        for (request, position, _), result in zip(taken, results, strict=True):
            request.results[position] = result
            request.missing -= 1
            if not request.missing:
                self.ready.append(request.search)


def _compute(kernel: Kernel, lanes: list[Lane], first_call: Future[Any] | None) -> list[Any]:
    if first_call is not None:
        # Until the first call has compiled the kernel, another would compile it again.
        first_call.exception()
    return kernel.results(lanes)


def _calls_at_once() -> int:
    if not on_cpu() or device_mesh().size > 1:
        # One call fills every device; a second is made ready meanwhile.
        return 2
    return min(usable_cores(), MOST_CALLS_AT_ONCE)
