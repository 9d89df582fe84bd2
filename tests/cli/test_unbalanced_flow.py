from tests.support.dss_models import write_model
from tests.support.opendss import assert_agrees, solved


def test_flow_gives_voltages_by_node_at_the_models_own_load(jaxcap, tmp_path):
    path = write_model(tmp_path, more="Set LoadMult=0.7")
    for flags, scale in (("", None), ("--scale 1", 1.0)):
        shown = jaxcap(f"flow --json {flags}", path).json
        nodes, voltage = zip(*shown["voltage"].items(), strict=True)
        assert_agrees(nodes, voltage, shown["loss_kw"], solved(path, scale=scale))
    assert "at node f.3" in jaxcap("flow", path).words
