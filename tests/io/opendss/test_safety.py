"""Reading a model changes nothing, runs nothing, and always comes back."""

import os

import pytest
from opendssdirect import dss

from jaxcap import InputError, read_feeder
from jaxcap.io.opendss import read_opendss
from jaxcap.io.opendss.child.files import MAX_BYTES
from jaxcap.io.opendss.child.script import MAX_NESTING
from tests.support.dss_models import write_model
from tests.support.opendss import load


def listing(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_reports_saves_and_programs_leave_the_disk_as_it_was(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (kept := tmp_path / "kept.csv").write_text("mine")
    more = f"""
    CD "{tmp_path}"
    Set DataPath="{tmp_path}/new" DemandInterval=Yes TraceControl=Yes Recorder=Yes Log=Yes
    New LoadShape.s NPts=2 Mult=[1 2] Action=SngSave act=d
    New RegControl.r Transformer=sub Winding=2 debug=Yes
    New EnergyMeter.m Transformer.sub 1 Action=Save
    Solve
    var @verb=Export
    @verb Voltages "{kept}"
    exp Currents "{kept}"
    Save Circuit Dir="{tmp_path}/saved"
    Show Voltages
    Dump
    AlignFile "{kept}"
    DOScmd echo ran > "{kept}"
    """
    path = write_model(tmp_path, more=more)
    before = listing(tmp_path)
    feeder = read_feeder(path)
    assert listing(tmp_path) == before
    assert len(feeder.reg_controls) == 1
    assert any("DOScmd was not run" in note for note in feeder.notes)


def test_a_library_is_not_loaded_however_it_is_named(tmp_path):
    more = """
    New Generator.full Bus1=b kW=1 UserModel=one.dll
    New Generator.short Bus1=b kW=1 userm=two.dll
    New Generator.next Bus1=b kW=1 D=1 three.dll
    Generator.full.shaftm=four.dll
    New Storage.s Bus1=b
    BatchEdit Storage..* DynaDLL=five.dll
    """
    path = write_model(tmp_path, more=more)
    with pytest.raises(dss.DSSException, match=r"one\.dll"):
        load(path)
    notes = " ".join(read_feeder(path).notes)
    for name in ("one", "two", "three", "four", "five"):
        assert f"{name}.dll was not loaded" in notes


def test_the_callers_own_engine_is_left_alone(tmp_path):
    load(write_model(tmp_path, more="New Load.mine Bus1=b"))
    read_feeder("ieee-13")
    assert "mine" in dss.Loads.AllNames()


def test_nesting_and_size_have_limits(tmp_path):
    for depth in range(MAX_NESTING + 1):
        (tmp_path / f"{depth}.dss").write_text(f"Redirect {depth + 1}.dss")
    with pytest.raises(InputError, match=f"line 1: files include each other over {MAX_NESTING}"):
        read_feeder(tmp_path / "0.dss")
    os.truncate(tmp_path / "1.dss", MAX_BYTES + 1)
    with pytest.raises(InputError, match=r"with 1\.dss, the model is over the limit"):
        read_feeder(tmp_path / "0.dss")


def test_a_script_that_takes_too_long_is_stopped_at_its_line(tmp_path):
    path = write_model(tmp_path, more="Set NumAllocIterations=2000000000\nAllocateLoads")
    line = len(path.read_text().splitlines())
    with pytest.raises(InputError, match=f"line {line}: OpenDSS was still at work .* 3 s"):
        read_opendss(path, seconds=3)


def test_a_crash_of_the_engine_is_an_error_with_its_line(tmp_path):
    path = write_model(tmp_path, more="New LineCode.huge NPhases=2000000")
    with pytest.raises(InputError, match=f"line {len(path.read_text().splitlines())}: OpenDSS"):
        read_feeder(path)
