from jaxcap import Study
from jaxcap.model.equipment import Capacitors, ExistingCapacitor
from jaxcap.relaxations.coverage import SCIP, TREE, uncovered


class Removable(ExistingCapacitor):
    salvage: float | None = None


class Leased(Capacitors):
    rent: float = 0.0


def test_regulators_are_left_to_scip():
    study = Study(regulator=[{"bus": 3, "step": 0.01}], new_regulators={"cost": 5})
    assert uncovered(study, TREE) == ["regulator", "new_regulators"]
    assert uncovered(study, SCIP) == uncovered(Study(), TREE) == []


def test_a_new_key_is_uncovered_once_it_is_used():
    def study(**keys):
        return Study().model_copy(update=keys)

    kept, sold = Removable(bus="4", kvar=300), Removable(bus="5", kvar=300, salvage=10)
    assert uncovered(study(existing=(kept,), capacitors=Leased(site_cost=5)), TREE) == []
    used = study(existing=(kept, sold), capacitors=Leased(rent=1))
    assert uncovered(used, SCIP) == ["capacitors.rent", "existing.salvage"]
