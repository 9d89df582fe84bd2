"""Notes on controllers and taps that a network holds, but that take no effect."""

from jaxcap.io.pandapower.checks import SIDES, TAP_COLUMNS, elements, numbers
from jaxcap.io.pandapower.library import Net, has_rows, in_service

_TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal")


def controller_notes(net: Net) -> list[str]:
    """A note if the network has controllers, which a plain `runpp` does not run either."""
    if not has_rows(net, "controller") or not len(running := in_service(net, "controller")):
        return []
    return [
        f"Did not run {elements('controller', running)}: taps and set points stay as they are. "
        "To let a tap move, add a [[regulator]] to the study."
    ]


def tap_notes(net: Net) -> list[str]:
    """Notes on taps that are set but that pandapower passes over, for want of their other data."""
    notes = []
    for name in ("trafo", "trafo3w"):
        table = in_service(net, name)
        if "tap_changer_type" not in table or "tap_pos" not in table:
            continue
        taps = table.reindex(columns=[*TAP_COLUMNS, "tap_side", "tap_dependency_table"])
        position, neutral, percent, degrees = (numbers(taps[column]) for column in TAP_COLUMNS)
        stepped = table["tap_changer_type"].isin(_TAP_CHANGERS) & neutral.notna()
        stepped &= percent.notna() | (table["tap_changer_type"].isin(["Ideal"]) & degrees.notna())
        tabulated = taps["tap_dependency_table"].isin([True])
        followed = taps["tap_side"].isin(SIDES) & (stepped | tabulated)
        if len(idle := table[position.notna() & (position != neutral.fillna(0)) & ~followed]):
            notes.append(
                f"Took {elements(name, idle)} at its rated ratio, as runpp does: tap_pos needs "
                "tap_changer_type, tap_side, tap_neutral and tap_step_percent."
            )
    return notes
