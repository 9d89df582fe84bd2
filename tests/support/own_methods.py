"""Methods as a researcher would write them. Tests share them, and so their compiled programs."""

from dataclasses import dataclass

import jax.numpy as jnp

from jaxcap.distflow import lindistflow


@dataclass
class Heavier:
    """LinDistFlow, with all reactive load raised by a share of the real load."""

    share: float

    def __call__(self, circuit):
        return lindistflow(circuit._replace(q=circuit.q + self.share * circuit.p))


@dataclass
class Only:
    """A relaxation that offers one bus."""

    bus: str

    def __call__(self, problem):
        return jnp.array([bus == self.bus for bus in problem.buses], float)
