"""An OpenDSS model as a three-phase feeder."""

import re
from pathlib import Path

import numpy as np

from jaxcap.io.opendss import checks
from jaxcap.io.opendss.buses import follow_paths
from jaxcap.io.opendss.child import Circuit
from jaxcap.io.opendss.controls import cap_controls, reg_controls
from jaxcap.io.opendss.loads import loads
from jaxcap.io.opendss.master import find_master
from jaxcap.io.opendss.parts import passive_parts, source
from jaxcap.io.opendss.process import MAX_SECONDS, build_circuit
from jaxcap.io.text.files import PathLike, user_path
from jaxcap.model.errors import InputError
from jaxcap.model.inventory import InstalledBank
from jaxcap.model.three_phase import ThreePhaseFeeder


def read_opendss(path: PathLike, *, seconds: int = MAX_SECONDS) -> ThreePhaseFeeder:
    """Read a master file, or the folder that holds it. The engine gets this many seconds.

    Reading writes nothing beside the model, and runs nothing that its script names.
    """
    given = user_path(path)
    if not given.exists():
        raise InputError(f"{path}: no such file or folder. Check the name.")
    master = find_master(given) if given.is_dir() else given
    circuit = build_circuit(master, seconds)
    if given.is_dir():
        circuit.notes.insert(0, f"{master.name} was read as the folder's master file.")
    try:
        return _feeder(circuit, _name(master, circuit))
    except InputError as error:
        raise error.within(str(master)) from None


def _name(master: Path, circuit: Circuit) -> str:
    """The file's name, unless it is the one that every model has."""
    return circuit.name if re.match(r"(?i)master|main|run", master.stem) else master.stem


def _feeder(circuit: Circuit, name: str) -> ThreePhaseFeeder:
    if problems := checks.refusals(circuit):
        raise InputError(*problems)
    positions = {bus: k for k, bus in enumerate(circuit.base_kv)}
    named = [node.rpartition(".") for node in circuit.nodes]
    node_bus = [positions[bus] for bus, _, _ in named]
    paths = follow_paths(circuit, node_bus)
    kv = np.sqrt(3) * np.array(list(circuit.base_kv.values()))
    # A dead bus has no voltage, so any base serves. One of 1 V keeps it out of the primary.
    kv = np.where(kv > 0, kv, np.nan_to_num(paths.nominal_kv, nan=0.001))
    elements, banks = passive_parts(circuit, kv[node_bus])
    feeder = ThreePhaseFeeder(
        buses=tuple(positions),
        node_bus=np.array(node_bus),
        node_phase=np.array([int(number) for _, _, number in named]),
        # Rounded, so that 4.16 is still 4.16 after the engine's division by √3.
        kv=np.array([float(f"{value:.12g}") for value in kv]),
        elements=tuple(elements),
        supplies=tuple(map(source, circuit.rows["vsource"])),
        loads=tuple(loads(circuit)),
        banks=tuple(banks),
        installed=tuple(InstalledBank(named[max(b.nodes)][0], sum(b.kvar)) for b in banks),
        reg_controls=tuple(reg_controls(circuit)),
        cap_controls=tuple(cap_controls(circuit)),
        coordinates=np.array([circuit.coordinates.get(bus, (np.nan, np.nan)) for bus in positions]),
        distance_km=paths.distance_km,
        frequency_hz=circuit.frequency_hz,
        hour=circuit.hour % 24,
        load_multiplier=circuit.load_multiplier,
        name=name,
        files=tuple(circuit.files),
        notes=(*circuit.notes, *checks.notes(circuit, paths)),
    )
    return feeder.with_remarks(warnings=checks.warnings(circuit, feeder, paths))
