"""What a study allows for each existing bank: which changes, at what price, and to where."""

from typing import Any, NamedTuple

import numpy as np

from jaxcap.model import InputError, ThreePhaseFeeder
from jaxcap.model.changes import ChangeTerms
from jaxcap.model.standing import OldBank
from jaxcap.model.three_phase import check_sites
from jaxcap.network.statement import Statement
from jaxcap.planning.existing.inventory import Inventory

SAME_KV = 1e-3


class Allowed(NamedTuple):
    old: OldBank
    terms: ChangeTerms
    hindrance: str | None
    """Why the study's terms had to be narrowed, as a sentence."""


def allowed_changes(inventory: Inventory) -> list[Allowed]:
    """For each of the inventory's banks. Later rules come before earlier ones."""
    changes, banks = inventory.asked.study.changes, inventory.banks
    if changes is None:
        return [Allowed(old, ChangeTerms(), None) for old in banks]

    def given(terms: ChangeTerms) -> dict[str, Any]:
        values = {key: getattr(terms, key) for key in ChangeTerms.model_fields}
        return {key: value for key, value in values.items() if value is not None}

    keys = {old.record.name: given(changes) for old in banks}
    check_sites(inventory.today.feeder, changes.move_to or (), "changes.move_to")
    for i, rule in enumerate(changes.at, 1):
        check_sites(inventory.today.feeder, rule.move_to or (), f"changes.at[{i}].move_to")
        for name in rule.banks:
            for old in inventory.named(name, f"changes.at[{i}].banks", or_bus=True):
                keys[old.record.name] |= given(rule)
    for name in changes.keep:
        for old in inventory.named(name, "changes.keep", or_bus=True):
            keys[old.record.name] = {}
    return [_narrowed(inventory.today, old, ChangeTerms(**keys[old.record.name])) for old in banks]


def _narrowed(statement: Statement, old: OldBank, terms: ChangeTerms) -> Allowed:
    """A bank that moves or gets a new control is modelled as a new one, so must be like one."""
    record, capacitors = old.record, statement.study.capacitors
    if not terms.allows_any:
        return Allowed(old, terms, None)
    oddity = old.oddity or ("is not on a live bus" if _is_dead(statement, record.bus) else None)
    if oddity:
        return Allowed(old, ChangeTerms(), f"Bank {record.name} stays as it is: it {oddity}.")
    if record.listed_in == "study" or (terms.move_cost, terms.control_cost) == (None, None):
        return Allowed(old, terms, None)
    if capacitors.model != "constant-impedance":
        raise InputError(
            f"changes: the feeder's own bank at bus {record.bus} is a constant impedance, but the "
            'study takes banks as constant power. Set capacitors.model = "constant-impedance".'
        )
    if len(record.phases) == 3 and record.connection != statement.connection_at(record.bus):
        return Allowed(
            old,
            ChangeTerms(remove_cost=terms.remove_cost),
            f"Bank {record.name} can neither move nor get a new control: it is connected in "
            f"{record.connection}, and the study's banks are not. To allow it, set "
            f'capacitors.connection = "{record.connection}".',
        )
    return Allowed(old, terms, None)


def _is_dead(statement: Statement, bus: str) -> bool:
    return isinstance(statement.feeder, ThreePhaseFeeder) and not statement.connection_at(bus)


def fits(statement: Statement, old: OldBank, site: str) -> bool:
    """Whether a site has the voltage, the phases and the connection that a bank needs."""
    feeder, record = statement.feeder, old.record
    if not isinstance(feeder, ThreePhaseFeeder):
        here, there = feeder.kv[feeder.indices([record.bus, site])]
        return bool(np.isclose(here, there, rtol=SAME_KV))
    (home, _), (bus, nodes) = feeder.site(record.bus), feeder.site(site)
    return (
        bool(np.isclose(feeder.kv[home], feeder.kv[bus], rtol=SAME_KV))
        and len(nodes) == len(record.phases)
        and statement.connection_at(site) == statement.connection_at(record.bus)
    )


def destinations(statement: Statement, old: OldBank, terms: ChangeTerms) -> list[str]:
    """The buses, or for a bank of one phase the nodes, to which a bank may be moved."""
    if terms.move_cost is None:
        return []
    feeder, capacitors = statement.feeder, statement.study.capacitors
    listed = terms.move_to or capacitors.candidates
    closed = {old.record.bus, *feeder.sources, *(() if terms.move_to else capacitors.exclude)}
    if not isinstance(feeder, ThreePhaseFeeder):
        sites = [bus for bus in listed or feeder.buses if bus not in closed]
        return [bus for bus in dict.fromkeys(sites) if fits(statement, old, bus)]
    closed = {name.lower() for name in closed}
    found = []
    for name in listed or np.compress(feeder.is_primary, feeder.buses).tolist():
        bus, nodes = feeder.site(name)
        own = [feeder.nodes[node] for node in nodes]
        if feeder.buses[bus].lower() not in closed:
            found += own if len(old.record.phases) == 1 else [feeder.buses[bus]] * (len(own) > 1)
    sites = [site for site in dict.fromkeys(found) if site.lower() not in closed]
    return [site for site in sites if fits(statement, old, site)]
