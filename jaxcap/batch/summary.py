"""Summing a batch up."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean

from jaxcap.batch.results import Failure
from jaxcap.model import InputError, Plan
from jaxcap.model.batch import CaseSummary, SiteCount


def with_result(line: CaseSummary, result: Plan | Failure, file: str | None) -> CaseSummary:
    """A case's line, once it has ended."""
    if isinstance(result, Failure):
        status = "bad input" if isinstance(result.error, InputError) else "unsolved"
        return line.replace(status=status, error=str(result.error))
    kvar: dict[str, float] = defaultdict(float)
    for bank in result.new_banks:
        kvar[bank.bus] += bank.kvar
    return line.replace(
        status="feasible" if result.feasible else "infeasible",
        cost=result.cost,
        base_cost=result.base_cost,
        saving=result.saving,
        kvar=kvar,
        warnings=result.warnings,
        plan=file,
    )


def count_sites(lines: Sequence[CaseSummary], networks: Mapping[int, str]) -> list[SiteCount]:
    """How often each bus is chosen, for each network. `networks` has a key for each case."""
    by_network: dict[str, list[CaseSummary]] = defaultdict(list)
    for index, network in networks.items():
        by_network[network].append(lines[index])
    names = Counter(group[0].feeder for group in by_network.values())
    counts = []
    for group in by_network.values():
        first = group[0]
        name = first.feeder if names[first.feeder] == 1 else f"{first.feeder} (case {first.index})"
        counts += _counted(name, [line for line in group if line.status == "feasible"])
    return counts


def _counted(feeder: str, lines: Sequence[CaseSummary]) -> list[SiteCount]:
    sizes: dict[str, list[float]] = defaultdict(list)
    for line in lines:
        for bus, kvar in line.kvar.items():
            sizes[bus].append(kvar)
    return [
        SiteCount(
            feeder=feeder,
            bus=bus,
            count=len(kvar),
            share=len(kvar) / len(lines),
            min_kvar=min(kvar),
            mean_kvar=fmean(kvar),
            max_kvar=max(kvar),
        )
        for bus, kvar in sorted(sizes.items(), key=lambda pair: -len(pair[1]))
    ]
