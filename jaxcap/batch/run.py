"""`place_batch`, and the bookkeeping that it shares with the command."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

from jaxcap._version import __version__
from jaxcap.batch.cluster import place_on_cluster
from jaxcap.batch.keys import Keys
from jaxcap.batch.local import place_here
from jaxcap.batch.results import Batch, Case, Failure, Job, Methods, methods_for, paired
from jaxcap.batch.summary import count_sites, with_result
from jaxcap.io.batch import BatchFolder
from jaxcap.io.text.files import PathLike
from jaxcap.model import Feeder, InputError, Plan, Study
from jaxcap.model.batch import BatchSummary, CaseSummary
from jaxcap.network import NetworkModel
from jaxcap.planning.run import Progress
from jaxcap.sizing import SizingSolver

if TYPE_CHECKING:
    from jaxcap.relaxations.protocol import SiteRelaxation


def place_batch(
    feeder: Feeder | Iterable[Feeder],
    studies: Study | Iterable[Study | None] | None = None,
    *,
    search: "str | SiteRelaxation | Iterable[str | SiteRelaxation | None] | None" = None,
    sizing: str | SizingSolver | Iterable[str | SizingSolver | None] | None = None,
    network: str | NetworkModel | Iterable[str | NetworkModel | None] | None = None,
    folder: PathLike | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> Batch:
    """`place` for many studies, which share their compiled calls. Costs are those of `place`.

    Args:
        feeder: One for all the studies, or one for each.
        studies: One for each feeder, or one for all of them.
        search, sizing, network: As for `place`: one for all the studies, or one for each.
        folder: Where to write each plan as it ends, and the summary. Plans that an earlier run
            wrote there for the same feeder, study, methods and version are not solved again.
        client: A `distributed.Client`, whose workers then share the studies.
        progress: Called with one line each time that a study ends.

    Returns:
        A list with a `Plan` for each study, or a `Failure` where `place` would have raised.

    Raises:
        InputError: The arguments do not pair up, a method is unknown, or the folder cannot be
            written.
    """
    cases = paired(feeder, studies)
    methods = methods_for(len(cases), Methods(search, sizing, network))
    if len(cases) == 1:
        cases *= len(methods)
    lines = [
        CaseSummary(index=index, feeder=case.feeder.name if isinstance(case, Case) else "")
        for index, case in enumerate(cases)
    ]
    results: dict[int, Plan | Failure] = {}
    summary = BatchRun(cases, lines, folder, methods).finish(results.__setitem__, client, progress)
    return Batch((results[index] for index in range(len(cases))), summary)


class BatchRun:
    """One pass over some cases. It keeps a line for each, but no plan."""

    def __init__(
        self,
        cases: Sequence[Case | InputError],
        lines: Sequence[CaseSummary],
        folder: PathLike | None,
        methods: Sequence[Methods] | None = None,
    ) -> None:
        self.cases, self.lines = cases, list(lines)
        self.methods = methods or [Methods()] * len(cases)
        self.folder = None if folder is None else BatchFolder(folder)
        self.keys = Keys()
        self.reused = 0

    def finish(
        self,
        on_result: Callable[[int, Plan | Failure], None],
        client: Any = None,
        progress: Progress | None = None,
    ) -> BatchSummary:
        """Run every case. The folder's summary is kept true even if this is interrupted."""
        # An earlier summary must not outlive a kill, to be taken for this run's.
        self._summary()
        failed = 0
        try:
            with closing(self._results(client, progress)) as results:
                for done, (index, result, file) in enumerate(results, 1):
                    self.lines[index] = with_result(self.lines[index], result, file)
                    on_result(index, result)
                    failed += isinstance(result, Failure)
                    if progress:
                        progress(self._progress(done, failed))
        finally:
            summary = self._summary()
        return summary

    def _results(
        self, client: Any, progress: Progress | None
    ) -> Generator[tuple[int, Plan | Failure, str | None]]:
        """Each case's index, result and file: first those that need no solving."""
        folder, unsolved, keys = self.folder, {}, {}
        for index, case in enumerate(self.cases):
            if isinstance(case, InputError):
                yield index, Failure.of(index, case), None
                continue
            job = Job(*case, self.methods[index])
            if folder is not None:
                keys[index] = self.keys.of_case(job)
                if saved := folder.load(keys[index]):
                    self.reused += 1
                    yield index, *saved
                    continue
            unsolved[index] = job
        solving = (
            place_here(unsolved) if client is None else place_on_cluster(unsolved, client, progress)
        )
        with closing(solving):
            for index, result in solving:
                # A failure may be the machine's, so it is not saved, and the next run tries again.
                if folder is None or isinstance(result, Failure):
                    yield index, result, None
                else:
                    yield index, result, folder.save(keys[index], result)

    def _progress(self, done: int, failed: int) -> str:
        notes = {"from an earlier run": self.reused, "failed": failed}
        parts = [f"{number:,} {note}" for note, number in notes.items() if number]
        return "; ".join([f"{done:,} of {len(self.cases):,} done", *parts])

    def _summary(self) -> BatchSummary:
        """The summary so far, written to the folder if there is one."""
        networks = {
            index: self.keys.of_network(case.feeder)
            for index, case in enumerate(self.cases)
            if isinstance(case, Case)
        }
        summary = BatchSummary(
            jaxcap=__version__,
            cases=self.lines,
            sites=count_sites(self.lines, networks),
            reused=self.reused,
        )
        if self.folder is not None:
            self.folder.write_summary(summary)
        return summary
