"""Commands that get a feeder in: `flow` and `init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from jaxcap.cli import console
from jaxcap.cli.command import AsJson, command
from jaxcap.cli.options import FeederOptions, option

# A feeder of up to this many buses has every voltage printed; `--json` always has them all.
MOST_VOLTAGES = 150
LOWEST_VOLTAGES = 20


@command(verdict="converged")
def flow(
    context: typer.Context,
    feeder: FeederOptions,
    scale: Annotated[
        float, option("TIMES", "Multiplies every load; 1 by default, or a model's own LoadMult.")
    ] = 1.0,
    source_voltage: Annotated[float | None, option("PU", "Default: the feeder's own.")] = None,
    as_json: AsJson = False,
) -> None:
    """Solve one power flow, and show how the feeder was read."""
    import jaxcap
    from jaxcap.model import Level
    from jaxcap.model.errors import JaxcapError
    from jaxcap.model.plausible import check_flow
    from jaxcap.report import account, summary

    level = Level(scale=scale, source_voltage=source_voltage)
    with console.progress("Reading the feeder") as doing:
        network = feeder.read()
        doing("Solving the power flow")
        if is_balanced := isinstance(network, jaxcap.Feeder):
            result = jaxcap.power_flow(network, scale=scale, source_voltage=level.source_voltage)
        else:
            from jaxcap.threephase.loading import loaded_flow

            is_given = "DEFAULT" not in str(context.get_parameter_source("scale"))
            scale = scale if is_given else network.load_multiplier
            result, judged, amps = loaded_flow(network, scale, level.source_voltage)
    controls: dict[str, dict[str, int]] = {}
    try:
        if is_balanced:
            warnings = check_flow(network, result.check().voltage, result.current_a)
        else:
            from jaxcap.threephase.remarks import flow_warnings, settings_by_name

            warnings = flow_warnings(network, result.check(), amps)
            controls = settings_by_name(network, result)
    except JaxcapError:
        # What was assumed about the units matters most when the flow fails, or is absurd.
        console.say_notes(network.notes)
        raise
    loss_kw, voltage = float(result.loss_kw), result.voltage.tolist()
    shown = voltage if is_balanced else judged.tolist()
    is_to_ground = max(abs(a - b) for a, b in zip(shown, voltage, strict=True)) < 1e-6
    if as_json:
        console.say_notes(network.notes)
        console.say_warnings(warnings)
        names = network.buses if is_balanced else network.nodes
        console.print_json(
            {
                "loss_kw": loss_kw,
                "voltage": dict(zip(names, voltage, strict=True)),
                **(
                    {} if is_to_ground else {"judged_voltage": dict(zip(names, shown, strict=True))}
                ),
                "converged": True,
                "source_kw": float(result.source_kw),
                "source_kvar": float(result.source_kvar),
                **controls,
                "notes": network.notes,
                "warnings": warnings,
                "totals": account.totals(network),
                "account": [reading._asdict() for reading in network.account],
            }
        )
        return
    most = MOST_VOLTAGES if len(voltage) <= MOST_VOLTAGES else LOWEST_VOLTAGES
    console.print_sections(
        [
            summary.bus_voltages(network, shown, most, is_to_ground),
            *summary.own_controls(controls),
            account.account(network),
            summary.feeder_summary(network, loss_kw, shown, scale),
        ]
    )
    console.say_warnings(warnings)


@command(verdict=None)
def init(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where to write.")] = Path(),
) -> None:
    """Write a study and an example feeder table to start from. Nothing is overwritten."""
    from jaxcap.io import write_starter

    study, table = (str(path) for path in write_starter(folder))
    first_run = shlex.join(["jaxcap", "place", table, "--study", study, "--report", "plan.html"])
    console.say(f"Wrote {study} and {table}. Try them with:\n  {first_run}")
