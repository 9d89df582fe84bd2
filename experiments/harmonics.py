"""The harmonic scan beside OpenDSS's frequency sweep: the peaks' errors, and the time taken.

    python -m experiments.harmonics [MASTER.dss ...]

Each model gets a 600 kvar bank at its weakest three-phase primary bus, beside its own banks.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxcap
from jaxcap.harmonics.sweep import Ports, Sweep, scanned
from jaxcap.harmonics.unbalanced import ThreePhaseHarmonics
from jaxcap.model import Level, Study
from jaxcap.model.harmonics import SCANNED_ORDERS
from tests.support import opendss, sweeps
from tests.support.dss_models import write_model

KVAR, SCALE = 600, 0.5
ORDERS = np.array(SCANNED_ORDERS)


def weakest_bus(feeder):
    model = ThreePhaseHarmonics(feeder, Study())
    (buses,) = np.nonzero(feeder.is_primary & (feeder.phase_nodes >= 0).all(axis=1))
    reactance = model.reactance([model.bank(feeder.buses[bus]) for bus in buses])
    # A dead bus has no short circuit at all.
    return buses[np.where(reactance < 1, reactance, 0).argmax()]


def our_peaks(feeder, bus):
    model = ThreePhaseHarmonics(feeder, Study())
    own = model.own_banks()
    ports = Ports([model.bank(bus), *(each.capacitor for each in own)])
    kvar = np.array([[KVAR, *(np.dot(each.states, each.step_kvar) for each in own)]])
    sweep = Sweep(model.circuit(Level(scale=SCALE), {}), ORDERS, ports.nodes)
    peaks = scanned([sweep], ports, np.zeros(1, int), kvar)[1]
    ohm = peaks.height * model.wiring.nodes.base_ohm(ports.banks[0].phases[0])
    return np.column_stack([peaks.order, ohm])[peaks.site == 0]


def compare(path, folder):
    feeder = jaxcap.read_feeder(path)
    at = weakest_bus(feeder)
    bus = feeder.buses[at]

    def their_sweep(orders):
        bank = f"New Capacitor.new Bus1={bus} kV={feeder.kv[at]} kvar={KVAR}"
        opendss.solved(path, bank, scale=SCALE)
        start = time.process_time()
        return sweeps.swept(folder, bus, orders), time.process_time() - start

    start = time.process_time()
    ours = our_peaks(feeder, bus)
    our_time, their_time = time.process_time() - start, their_sweep(ORDERS[1:])[1]
    errors = []
    for order, ohm in ours:
        near = (order + np.arange(-15, 16) / 100).round(3)
        theirs = their_sweep(near)[0]
        errors.append((abs(near[theirs.argmax()] - order), abs(ohm / theirs.max() - 1)))
    in_order, in_height = np.max(errors, axis=0)
    print(
        f"| {feeder.name} | {len(feeder.nodes):,} | {len(ours)} | {in_order:.2f} | "
        f"{in_height:.2%} | {our_time:.3f} | {their_time / our_time:.1f}× |",
        flush=True,
    )


if __name__ == "__main__":
    print("| model | nodes | peaks | largest error in order | in height | CPU s | faster by |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(given).resolve() for given in sys.argv[1:]]
        for master in paths or [write_model(Path(name), "elements")]:
            compare(master, name)
