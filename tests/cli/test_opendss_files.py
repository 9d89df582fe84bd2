from tests.support.dss_models import write_model


def test_a_scripts_error_exits_2_with_its_file_and_line(jaxcap, tmp_path):
    (tmp_path / "Loads.dss").write_text("! loads\nNew Load.x Bus1=b kWatt=3\n")
    run = jaxcap("place", write_model(tmp_path, more="Redirect Loads.dss").name)
    assert run.code == 2
    assert "Loads.dss, line 2" in " ".join(run.err.split())


def test_no_file_of_the_model_is_overwritten_and_no_case_is_written(jaxcap, tmp_path):
    (tmp_path / "Banks.dss").write_text("New Capacitor.own Bus1=b")
    write_model(tmp_path, more="Redirect banks.dss")
    run = jaxcap("place . --out Banks.dss --out Master.dss --out plan.m")
    said = " ".join(run.err.split())
    assert run.code == 2
    assert said.count("one of the inputs") == 2
    assert "cannot hold phases" in said


def test_size_takes_nodes_as_sites(jaxcap, tmp_path):
    path = write_model(tmp_path)
    plan = jaxcap("size --at F.3,d --cost-per-kvar 0.1 --json", path).json
    assert {bank["bus"] for bank in plan["banks"]} == {"f.3", "d"}
    assert "--at: test has no bus 'f.1'" in jaxcap("size --at f.1", path).err
