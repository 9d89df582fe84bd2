"""What must be said of an unbalanced flow. Each remark continues a sentence."""

from itertools import compress

from jaxcap.model.errors import some
from jaxcap.model.feeder import Bools
from jaxcap.model.three_phase import ThreePhaseFeeder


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
