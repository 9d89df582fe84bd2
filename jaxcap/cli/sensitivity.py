"""The command `sensitivity`."""

from typing import Annotated

from jaxcap.cli import console
from jaxcap.cli.command import AsJson, command
from jaxcap.cli.options import FeederOptions, StudyOptions, given_sites, option


@command()
def sensitivity(
    feeder: FeederOptions,
    study: StudyOptions,
    at: Annotated[
        list[str] | None, option("BUSES", "The sites: 19,63. Default: those that place chooses.")
    ] = None,
    top: Annotated[int, option("COUNT", "Buses in each ranking; 10 by default.")] = 10,
    as_json: AsJson = False,
) -> None:
    """Show what each limit, input and further kvar is worth."""
    import jaxcap
    from jaxcap.model.three_phase import check_sites
    from jaxcap.report.limits import breach
    from jaxcap.report.sensitivity import sensitivity_sections
    from jaxcap.sensitivity import plan_sensitivity

    sites = given_sites(at) if at else []
    if top < 1:
        raise jaxcap.InputError(f"--top is {top}. Give 1 or more.")
    with console.progress("Reading the feeder and the study") as doing:
        network, terms = feeder.read(), study.read(feeder)
        console.say_notes(network.notes)
        check_sites(network, sites, "--at")
        doing("Compiling and solving")
        if sites:
            plan = jaxcap.size(network, terms, sites)
        else:
            plan = jaxcap.place(network, terms, progress=doing)
        if not plan.feasible:
            raise jaxcap.SolveError(f"{breach(plan)} Sensitivities need a plan that meets them.")
        doing("Differentiating the optimum")
        found = plan_sensitivity(network, terms, plan)
    found = found.replace(warnings=[*plan.warnings, *found.warnings])
    if as_json:
        console.print_json(found.to_dict())
        console.say_warnings(found.warnings)
    else:
        console.print_sections(sensitivity_sections(found, top))
