"""Models as their users have them. That the figures are right is in test_agreement.py."""

import dataclasses
import re

import numpy as np
import pytest
from opendssdirect import dss

import jaxcap
from jaxcap import InputError, read_feeder
from tests.support.dss_models import script, write_model
from tests.support.opendss import load

PLAIN = script("plain")
CIRCUIT, REST = PLAIN.strip().split("\n", 1)


def content(feeder):
    return dataclasses.replace(feeder, name="", notes=(), coordinates=np.nan).digest


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return read_feeder(write_model(tmp_path_factory.mktemp("plain")))


def write(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return folder / next(iter(files))


def test_nodes_bases_and_distances_are_the_engines(tmp_path):
    path = write_model(tmp_path, "transformers", more="New EnergyMeter.m Transformer.sub 1\nSolve")
    feeder = read_feeder(path)
    load(path)
    assert sorted(feeder.nodes) == sorted(dss.Circuit.AllNodeNames())
    for bus, kv in zip(feeder.buses, feeder.kv, strict=True):
        dss.Circuit.SetActiveBus(bus)
        assert kv == pytest.approx(dss.Bus.kVBase() * 3**0.5)
    dss.Circuit.SetActiveBus("d")
    assert feeder.distance_km[feeder.indices(["D"])] == pytest.approx(dss.Bus.Distance())
    assert (feeder.notes, feeder.warnings) == ((), ())


@pytest.mark.parametrize(
    "files",
    [
        {"Master.txt": PLAIN.replace("\n", "\r\n") + "\x1a"},
        {"Master.dss": ("! Départ nº 3\n" + PLAIN).encode("cp1252")},
        {"Master.dss": PLAIN.encode("utf-16")},
        {"Master.dss": PLAIN.upper().replace("\n", "\0\n", 1).encode("utf-8-sig")},
        {"Master.dss": f"{CIRCUIT}\nRedirect parts\\REST.DSS", "Parts/Rest.dss": REST},
        {
            "Master.dss": f'{CIRCUIT}\nred "C:\\My models\\x\\parts\\rest.dss"',
            "parts/rest.dss": REST,
        },
        {"Run.dss": "Compile (a b/m)\nRedirect r.dss", "a b/m.dss": CIRCUIT, "a b/r.dss": REST},
        {
            "Master.dss": f"/* New Load.x\nBus1=b */\nvar @f=r\n{CIRCUIT}\nRedirect @f.dss",
            "r.dss": REST,
        },
        {
            "Master.dss": PLAIN
            + "Set Mode=Yearly Number=900000000\nSolve\nShow Losses\nPlot Profile"
        },
        {"Master.dss": PLAIN.partition("Set VoltageBases")[0] + "CalcVoltageBases"},
        {"Master.dss": PLAIN.replace("CalcVoltageBases", "")},
        {
            "Master.dss": PLAIN + "New LoadShape.s NPts=2 Mult=(File=Data\\S.csv)\nLoad.b.Yearly=s",
            "data/s.csv": "0.5\n0.7\n",
        },
    ],
    ids=[
        "text file",
        "latin-1",
        "utf-16",
        "capitals and a stray zero",
        "backslash and case",
        "absolute windows path",
        "compile",
        "comment and variable",
        "yearly solve and reports",
        "no bases",
        "bases not calculated",
        "load shape",
    ],
)
def test_a_model_reads_the_same_however_it_was_saved(files, plain, tmp_path):
    assert content(read_feeder(write(tmp_path, files))) == content(plain)


def test_a_folder_means_its_master_unless_it_has_several(plain, tmp_path):
    files = {"a.dss": f"{CIRCUIT}\nRedirect b.dss", "b.dss": REST, "xy.csv": "a,1,2\nb,3,4\n"}
    write(tmp_path, files)
    assert content(read_feeder(tmp_path)) == content(plain)
    write(tmp_path, {"c.dss": PLAIN})
    with pytest.raises(InputError, match=r"several models: a\.dss, c\.dss"):
        read_feeder(tmp_path)


def test_missing_bases_are_those_that_the_engine_finds_from_a_full_list(tmp_path):
    text = script("transformers")
    given = read_feeder(write(tmp_path, {"given.dss": text}))
    found = read_feeder(write(tmp_path, {"bare.dss": text.partition("Set VoltageBases")[0]}))
    np.testing.assert_allclose(found.kv, given.kv, rtol=1e-3)
    assert "no voltage base" in found.notes[0]


def test_coordinates_and_odd_names_are_kept(tmp_path):
    more = 'New Line.x Bus1=d Bus2="Pôle 12/3(a):" LineCode=main\nBusCoords xy.txt\nSetBusXY a 5 6'
    write(tmp_path, {"XY.txt": 'Bus, X, Y\nB, 1.5, -2\n"pôle 12/3(a):" 3 4\nnowhere,0,0'})
    feeder = read_feeder(write_model(tmp_path, more=more))
    at = feeder.indices(["a", "b", "pôle 12/3(a):", "c"])
    np.testing.assert_array_equal(feeder.coordinates[at], [[5, 6], [1.5, -2], [3, 4], [np.nan] * 2])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("New Lion.x Bus1=a", "no class of element 'lion'. Did you mean 'line'"),
        ("New Load.x Bus1=a kWatt=3", "no Load property 'kwatt'"),
        ("New Line.x Bus1=a Bus2=z LineCode=absent", "OpenDSS says: .*absent"),
        ("New Load.x Bus1=a kW=12o", "OpenDSS says: .*12o"),
        ("New Load.b Bus1=a kW=1", "load.b is defined twice"),
        ("New Line.x Bus1=a Bus2=z Length=0\nSolve", 'Inversion Error for Line "x"'),
        ("Redirect absent.dss", "absent.dss is not found"),
        ("Redirect ..\\Master.dss", "Master.dss includes itself"),
    ],
)
def test_a_scripts_error_has_its_file_and_line(line, message, tmp_path):
    path = write(tmp_path, {"Master.dss": PLAIN + "Redirect in/x.dss", "in/x.dss": f"!\n\n{line}"})
    with pytest.raises(InputError, match=rf"x\.dss, line 3: .*{message}"):
        read_feeder(path)


def test_all_that_is_not_modelled_is_refused_by_name_at_once(tmp_path):
    more = """
    New PVSystem.roof Bus1=b kV=12.47 Pmpp=10 kVA=10 Balanced=Yes
    New XYCurve.vv NPts=2 XArray=[0.9 1.1] YArray=[1 -1]
    New InvControl.smart Mode=VoltVar VVC_Curve1=vv
    New Isource.forced Bus1=b Amps=5
    New IndMach012.motor Bus1=b kV=12.47 kW=10
    New Generator.own Bus1=b Model=6
    New RegControl.one Transformer=sub Winding=2
    New RegControl.two Transformer=sub Winding=2
    New Isource.off Bus1=b Amps=5 Enabled=No
    Open Load.b 1 2
    """
    with pytest.raises(InputError) as raised:
        read_feeder(write_model(tmp_path, more=more))
    names = "pvsystem.roof invcontrol.smart isource.forced indmach012.motor generator.own load.b"
    assert all(f"{name}:" in str(raised.value) for name in names.split())
    assert "regcontrol.one, regcontrol.two:" in str(raised.value)
    assert len(raised.value.problems) == 7


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("Set Frequency=50", "vsource.source is at 60 Hz and the circuit at 50 Hz"),
        ("New Load.x Bus1=b kV=0 kW=5", "load.x: .*kV above zero"),
        ("New Transformer.x Buses=[b z] kVs=[12.47 0]", "transformer.x"),
        ("Set CktModel=Positive", "CktModel=Positive is not modelled"),
    ],
)
def test_a_circuit_with_no_meaning_is_refused_with_the_cause(more, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_feeder(write_model(tmp_path, more=more))


def test_what_looks_wrong_is_warned_of_and_what_cannot_matter_is_noted(tmp_path):
    more = """
    New Capacitor.across Bus1=f.3 Phases=1 kV=12.47 kvar=300
    New Capacitor.tiny Bus1=b kV=12.47 kvar=0.01
    New Load.low Bus1=b kV=0.48 kW=1
    New Transformer.t Buses=[b z] kVs=[12.47 2.4]
    New Fuse.f MonitoredObj=Line.ef RatedCurrent=900
    New Line.island Bus1=p Bus2=q
    Edit Load.absent kW=3
    Set LoadMult=0.7
    CalcVoltageBases
    """
    feeder = read_feeder(write_model(tmp_path, more=more))
    wanted = [
        "LoadMult=0.7",
        "Bus z: .* 4.16 kV for 2.4 kV",
        "capacitor.across: .* 12.47 kV and has 7.2 kV across it, so it gives 33% of",
        "load.low: the rating does not fit",
        "capacitor.tiny: rated under 1 kvar",
    ]
    for pattern, warning in zip(wanted, feeder.warnings, strict=True):
        assert re.search(pattern, warning)
    for words in ("no load.absent", "fuse.f: protection stays", "to bus p, q."):
        assert words in " ".join(feeder.notes)


def test_with_its_controls_off_a_model_holds_its_taps_and_banks(tmp_path):
    more = "Transformer.p1.Taps=[1 1.025]\nSet ControlMode=Off\nSolve"
    feeder = read_feeder(write_model(tmp_path, "controls", more=more))
    assert not feeder.cap_controls
    assert {c.name: c.ratio for c in feeder.reg_controls if c.ratio != 1} == {"p1": 1.025}
    assert {control.max_change for control in feeder.reg_controls} == {0}


def test_a_regulators_admittance_at_any_tap_is_the_engines(tmp_path):
    path = write_model(tmp_path, "controls")
    for control in jaxcap.read_feeder(path).reg_controls:
        load(path, f"Edit {control.element} Wdg=2 Tap=1.04375", "Set ControlMode=Off", "Solve")
        dss.Circuit.SetActiveElement(control.element)
        theirs = np.array(dss.CktElement.YPrim()).view(complex)
        ours = np.tensordot(1.04375 ** -np.arange(3.0), control.y_terms, 1).T.ravel()
        np.testing.assert_allclose(ours, theirs, atol=1e-12 * abs(theirs).max())


def test_loads_grow_with_the_scripts_year(plain, tmp_path):
    grown = read_feeder(write_model(tmp_path, more="Solve\nSet %Growth=10 Year=3"))
    np.testing.assert_allclose(
        [(load.kw, load.kvar) for load in grown.loads],
        [(1.21 * load.kw, 1.21 * load.kvar) for load in plain.loads],
    )


def test_parts_that_are_given_in_unusual_ways(tmp_path):
    more = """
    New Capacitor.farads Bus1=b Cuf=5 kV=1
    New Load.nowhere Like=b
    New Transformer.t.1 Buses=[b z]
    New RegControl.dotted Transformer=t.1 Winding=2
    New SwtControl.s SwitchedObj=Line.cd Action=Open
    """
    feeder = read_feeder(write_model(tmp_path, more=more))
    assert feeder.banks[0].kvar == pytest.approx([2 * np.pi * 60 * 5e-6 * 12470**2 / 1000])
    assert feeder.reg_controls[0].element == "transformer.t.1"
    assert "to bus d, nowhere_1." in " ".join(feeder.notes)
    assert not feeder.warnings
