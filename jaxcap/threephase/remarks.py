"""What must be said of an unbalanced flow."""

from itertools import compress

import numpy as np

from jaxcap.model.elements import GROUND
from jaxcap.model.errors import some
from jaxcap.model.feeder import Bools, Floats
from jaxcap.model.plausible import check_voltages
from jaxcap.model.three_phase import ThreePhaseFeeder
from jaxcap.threephase.flow import ThreePhaseFlow
from jaxcap.threephase.grid import wiring_of
from jaxcap.threephase.loading import is_service, overload_warnings, ratings


def flow_warnings(feeder: ThreePhaseFeeder, flow: ThreePhaseFlow, amps: Floats) -> list[str]:
    """Refuse one flow if it is not plausible, and give its warnings if it is."""
    wiring = wiring_of(feeder)
    live = wiring.live_phases[(feeder.is_primary | feeder.is_source) & ~wiring.floats]
    if len(live := live[live != GROUND]):
        check_voltages([feeder.nodes[node] for node in live], np.asarray(flow.voltage)[live])
    found = [
        *feeder.warnings,
        *overload_warnings(feeder, amps, ratings(feeder), is_service(feeder)),
    ]
    if np.any(flow.hunting):
        found.append(f"Some {hunting(feeder, np.asarray(flow.hunting))}")
    return found + [on_edge(int(flow.on_edge))] * bool(flow.on_edge)


def settings_by_name(feeder: ThreePhaseFeeder, flow: ThreePhaseFlow) -> dict[str, dict[str, int]]:
    """Where the controls came to rest: each regulator's tap, and each bank's last closed step."""
    taps = zip(feeder.reg_controls, flow.taps.tolist(), strict=True)
    steps = zip(feeder.cap_controls, flow.steps.tolist(), strict=True)
    return {
        "taps": {control.name: tap for control, tap in taps},
        "steps": {control.bank.partition(".")[2]: step for control, step in steps},
    }


def hunting(feeder: ThreePhaseFeeder, hunts: Bools) -> str:
    """`hunts` follows the `RegControl`s, and then the `CapControl`s."""
    names = [f"regcontrol.{control.name}" for control in feeder.reg_controls]
    names += [f"capcontrol.{control.name}" for control in feeder.cap_controls]
    return (
        f"controls hunt and never come to rest: {some(list(compress(names, hunts)))}. The figures "
        "are for one point of their cycle. Widen their bands."
    )


def on_edge(branches: int) -> str:
    return (
        f"{branches:,} load {'branch is' if branches == 1 else 'branches are'} at an edge of the "
        "voltage band, where load models 3, 4 and 6 jump. jaxcap keeps such a load inside its band "
        "if it can. OpenDSS's answer there depends on where it starts, and may differ a little."
    )
