import pytest

import jaxcap
from jaxcap import InputError
from jaxcap.sizing import phase_i_ii
from tests.batch.cases import priced_studies, small_feeder
from tests.support.own_methods import Heavier, Only

STUDY = priced_studies(1)[0].replace(voltage={"min": 0.8})


def test_each_study_may_have_its_own_methods():
    traced = []

    def sizing(*arguments):
        traced.append(arguments)
        return phase_i_ii(*arguments)

    shares, buses = [0.0, 0.05, 0.1], ["6", "6", "9"]
    batch = jaxcap.place_batch(
        small_feeder(),
        STUDY,
        search=map(Only, buses),
        sizing=sizing,
        network=[Heavier(share) for share in shares],
    ).check()
    assert len(traced) == 1
    assert [[bank.bus for bank in plan.banks] for plan in batch] == [[bus] for bus in buses]
    assert batch[0].banks[0].kvar < batch[1].banks[0].kvar
    for plan, share, bus in zip(batch, shares, buses, strict=True):
        alone = jaxcap.place(small_feeder(), STUDY, search=Only(bus), network=Heavier(share))
        assert plan.cost == pytest.approx(alone.cost, rel=1e-9)
        assert (plan.solve.search, plan.solve.sizing) == ("Only", "sizing")


def test_a_folder_is_reused_only_for_the_same_methods(tmp_path):
    def run(search):
        batch = jaxcap.place_batch(small_feeder(), STUDY, search=search, folder=tmp_path)
        return batch.summary.reused, batch[0].banks[0].bus

    search = Only("6")
    assert [run(search), run(Only("6"))] == [(0, "6"), (1, "6")]
    search.bus = "9"
    assert run(search) == (0, "9")
    assert [run(None)[0], run(None)[0], run("dugan-incremental")[0]] == [0, 1, 0]


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"search": "gate"}, "there is no 'gate'"),
        ({"sizing": 3}, "sizing is 3, which cannot be called"),
        ({"network": [None] * 3}, "network lists 3 methods, but there are 2 studies"),
    ],
)
def test_a_wrong_method_is_refused_before_any_study_runs(methods, message):
    with pytest.raises(InputError, match=message):
        jaxcap.place_batch(small_feeder(), priced_studies(2), **methods)
