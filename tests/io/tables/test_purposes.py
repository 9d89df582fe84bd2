"""A sheet or column gets a role only on evidence, and what is left out is named or refused."""

import math
import re

import numpy as np
import pytest

import jaxcap
from jaxcap.io import read_feeder, write_matpower
from jaxcap.model import InputError
from tests.support.tables import (
    BODY,
    BRANCHES,
    HEAD,
    KV,
    LOADS,
    ROWS,
    assert_holds,
    at,
    lines,
    noted,
    read,
    read_files,
    refusal,
    save_workbook,
)

THIRDS = [(f, t, r, x, p / 3, q / 3) for f, t, r, x, p, q in ROWS]


@pytest.mark.parametrize(
    "heading",
    [
        "from,to,r,x,P (kW per phase),Q (kvar per phase)",
        "from,to,r,x,kW/phase,kvar/ph",
        "from,to,r,x,p_kw_per_phase,q_kvar_per_phase",
        "from,to,r,x,Per-phase P (kW),Per-phase Q",
        "from,to,R (ohm/phase),X (ohm/phase),P/φ,Q/φ",
        "from,to,r,x,P,Q\n,,ohm,ohm,kW/phase,kvar/phase",
        ",,,,Load per phase,\nfrom,to,r,x,P (kW),Q (kvar)",
        "All loads are per phase\nfrom,to,r,x,P (kW),Q (kvar)",
    ],
)
def test_loads_per_phase_are_tripled(tmp_path, heading):
    feeder = read(tmp_path, f"{heading}\n" + lines("{f},{t},{r},{x},{p},{q}", THIRDS))
    assert_holds(feeder)
    assert noted(feeder, "per phase")


@pytest.mark.parametrize("title", ["Impedances in ohms per phase", "Loads are not per phase"])
def test_other_talk_of_phases_triples_nothing(tmp_path, title):
    assert_holds(read(tmp_path, f"{title}\n{HEAD}\n{BODY}"))


def test_equal_loads_by_phase_are_balanced(tmp_path):
    loads = "bus,Pa,Qa,Pb,Qb,Pc,Qc\n" + lines("{t},{p},{q},{p},{q},{p},{q}", THIRDS)
    feeder = read(tmp_path, BRANCHES, loads)
    assert_holds(feeder)
    assert not feeder.shunt_kvar.any()


def test_each_row_gives_its_load_in_its_own_way(tmp_path):
    loads = "bus,kW,kvar,kVA,PF\n2,1200,600,,\n3,300,,,0.8\n4,,,500,0.8 lag\n5,160,,200,\n"
    assert_holds(read(tmp_path, BRANCHES, loads))


GENERATION = {
    "DG": ("Bus,P (kW),PF\n4,480,0.8", 480, 360),
    "Solar": ("Bus,P (kW)\n4,300", 300, 0),
    "WindFarm": ("Node,Rating (MW),Output (MW),Q (Mvar)\n4,2,0.5,-0.1", 500, -100),
    "Generators": ("Bus,kVA,cos phi\n4,500,0.8", 400, 300),
    "CHP": ("Bus,kW,PF,Lead/Lag\n4,400,0.8,lead", 400, -300),
    "Hydro": ("Bus,kW,PF\n4,400,0.8 leading", 400, -300),
    "pv_units": ("Bus,Size (kWp),Inverter kVA,kV\n4,300,330,0.48", 300, 0),
    "sgen": ("bus,p_mw,q_mvar,scaling\n4,0.6,0.2,0.25", 150, 50),
    "Existing DER": ("Bus,kW,Units,Status\n4,100,3,on\n3,50,1,off", 300, 0),
    "Rooftop PV": ("Bus,kW,Stage\n4,100,Built\n3,50,Proposed", 100, 0),
    "Sheet3": ("Bus,PV (kW),PF\n4,480,0.8", 480, 360),
}


@pytest.mark.parametrize("name", GENERATION)
def test_generation(tmp_path, name):
    text, kw, kvar = GENERATION[name]
    feeder = read_files(tmp_path, **{name: text})
    assert_holds(feeder)
    assert (feeder.gen_kw, feeder.gen_kvar) == (at(feeder, 4, kw), at(feeder, 4, kvar))


CAPACITORS = {
    "Capacitors": "Bus,Size (kvar)\n4,450",
    "Caps": "Node,kvar,Type,Control\n4,450,Switched,Time 07:00-22:00",
    "cap_banks": "Bus,Q (Mvar)\n4,0.45",
    "ExistingBanks": "No.,Bus,Rating,Cost ($)\n1,4,450,9000",
    "Shunt capacitors": "Bus,kvar per step,Steps\n4,150,3",
    "Stepped banks": "Bus,kvar per step,Steps,Steps on\n4,150,4,3",
    "Switched banks": "Bus,kvar,Steps,Steps on\n4,600,4,3",
    "Capacitor data": "Bus,Total kvar,Steps\n4,450,3",
    "Banks": "Bus,kvar per phase\n4,150",
    "capacitor": "Bus,Size,Qty\n4,225 kvar,2",
    "Compensation": "Bus,kvar,In service\n4,450,yes\n3,300,no",
    "Capacitors 2024": f"Bus,kvar,Rated kV\n4,{450 * (12 / 11) ** 2},12",
    "Capacitors LN": f"Bus,kvar,kV\n4,450,{11 / math.sqrt(3)}",
    "Capacitor list": "Bus,Q (kvar)\n4,-450",
    "Capacitors ABC": "Node,Ph-A kvar,Ph-B kvar,Ph-C kvar\n4,150,150,150",
    "Sheet3": "Bus,Qc (kvar)\n4,450",
}


@pytest.mark.parametrize("name", CAPACITORS)
def test_installed_capacitors(tmp_path, name):
    feeder = read_files(tmp_path, **{name: CAPACITORS[name]})
    assert_holds(feeder)
    assert feeder.shunt_kvar == at(feeder, 4, 450)
    assert [bank[:2] for bank in feeder.installed] == [("4", pytest.approx(450))]


PASSED_OVER = {
    "Prices": "No.,Qc (kvar),Cost ($/kvar)\n1,100,0.61\n2,250,0.47\n3,400,0.33",
    "Sheet3": "No.,Qc (kvar),$/kvar\n1,100,0.61\n2,250,0.47",
    "Capacitors": "ID,Size (kvar),Price\n2,100,61\n4,250,90",
    "Capacitor sizes": "j,Qc (kvar)\n1,100\n2,250\n3,400",
    "Banks": "Size (kvar),Cost\n2,61\n300,90",
    "Candidate banks": "Bus,kvar\n4,450",
    "Proposed DG": "Bus,kW\n4,450",
    "Results": "Bus,P (kW),Q (kvar),V (pu)\n1,5,5,1.05",
    "Line flows": "From,To,P (kW),Q (kvar)\n1,2,2060,1245",
    "Lengths": "From,To,Length (m)\n1,2,500",
    "PV": "Hour,Output\n1,0\n2,0.3\n3,0.9",
    "Transformers": "Bus,kVA\n4,500\n5,250",
    "Transformer types": "Type,kVA,Z (%)\nsmall,250,4",
    "Regulators (unused)": "From,To,Tap\n2,3,4",
    "Battery": "Bus,Rating (kW),Energy (kWh)\n4,250,1000",
    "Ties": "From,To,R,X\n4,5,2,2",
    "info": "The load at each bus is given in kW\nIt was measured in 2021 and 2022",
    "Conductors": "Name,R (ohm/km),X (ohm/km)\nDog,0.27,0.35",
}


@pytest.mark.parametrize("name", PASSED_OVER)
def test_what_is_no_part_of_the_flow_is_named(tmp_path, name):
    feeder = read_files(tmp_path, **{name: PASSED_OVER[name]})
    assert_holds(feeder)
    assert not (feeder.shunt_kvar.any() or feeder.gen_kw.any())
    assert feeder.source_voltage[0] == 1
    assert noted(feeder, f"{name}.csv")


REFUSED = {
    "Sheet3": ("Bus,kvar\n4,450", "drawn or given"),
    "Sheet4": ("Bus,P (kW),Q (kvar)\n4,450,0", "several tables of loads"),
    "Shunts": ("Bus,Q (kvar)\n4,450", "negative for a reactor"),
    "Storage": ("Bus,P (kW)\n4,250", "drawn or given"),
    "Capacitors": ("Bus,kvar,Cost\n4,450,9000", "installed or only proposed"),
    "Caps": ("Knoten,Leistung\n4,450", "named for capacitors"),
    "Banks": ("Bus,kvar,kV\n4,450,33", "does not fit"),
    "Cap": ("Bus,Q (kvar),step\n4,150,2", "one step or of all"),
    "DG": ("Bus,kW,Vset\n4,450,1.02", "--fixed-generators"),
    "Transformer": ("Name,MVA,Impedance\nT1,10,7", "transformers would change the flow"),
    "Trafo": ("Bus,kVA,Z (%)\n1,5000,7", "transformers would change the flow"),
    "Sheet5": ("Transformer,MVA,Imp\nT1,10,7", "transformers would change the flow"),
    "Xfmr": ("From,To,kVA,Z (%),X/R\n5,6,5000,7,9", "voltages are not given"),
    "Regulators": ("From,To,Tap\n2,3,4", r"\[\[regulator\]\]"),
    "Switches": ("Section,State\nS3,Open", "named for switches"),
    "Breakers": ("From,To\n5,6", "open or closed"),
    "Cables": ("From,To,Length (m)\n5,6,200", "no R and X"),
    "Scaling": ("Zone,Factor\nNorth,1.2", "named for scaling"),
    "Source": ("Name,Setting\nNorth,1.04", "named for source"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_could_change_the_flow_is_not_dropped(tmp_path, name):
    text, pattern = REFUSED[name]
    with pytest.raises(InputError, match=pattern):
        read_files(tmp_path, **{name: text})


@pytest.mark.parametrize(
    "column",
    ["Demand factor", "Qinj", "Fixed bank", "Rooftop solar (kW)", "Installed kvar", "Tap position"],
)
def test_a_column_that_could_change_the_flow_is_not_dropped(tmp_path, column):
    loads = f"bus,p_kw,q_kvar,{column}\n" + lines("{t},{p},{q},2")
    assert column in refusal(tmp_path, BRANCHES, loads)
    assert_holds(read(tmp_path, BRANCHES, loads.replace(column, f"{column} (unused)")))


@pytest.mark.parametrize(
    "column",
    ["Pup", "Pmax (kW)", "P limit", "Flow (kW)", "P (kW)", "X/R ratio", "Cap (A)", "Loss (kW)"],
)
def test_limits_and_flows_are_not_loads(tmp_path, column):
    feeder = read_files(tmp_path, lines=f"from,to,r,x,{column}\n" + lines("{f},{t},{r},{x},5000"))
    assert_holds(feeder)
    assert feeder.account[0].left_out == (column,)


def test_a_generator_among_the_loads_is_no_load(tmp_path):
    loads = "bus,type,p,q\n2,Residential,100,50\n4,Generator,300,0\n"
    assert re.search("row 3.*'Generator' is no load", refusal(tmp_path, BRANCHES, loads))


def test_a_power_factor_after_the_generation_is_its_own(tmp_path):
    feeder = read(tmp_path, BRANCHES, "bus,p_kw,q_kvar,Pg (kW),PF\n4,100,80,400,0.8\n")
    assert feeder.gen_kvar == at(feeder, 4, 300)


def test_a_substations_transformer_needs_no_voltages(tmp_path):
    feeder = read_files(tmp_path, Transformer="From,To,MVA,R (%),X (%)\n0,1,10,1,8")
    assert_holds(feeder, [(0, 1, 0.121, 0.968, 0, 0), *ROWS])


def test_a_name_that_every_file_has_says_nothing(tmp_path):
    assert_holds(read_files(tmp_path, lines=None, loads=None, solar_a=BRANCHES, solar_b=LOADS))


@pytest.mark.parametrize(
    "text",
    [
        "Bus,V (pu)\n1,1.04",
        "Node,Voltage (kV),Short-circuit MVA\n1,11.44,180",
        "Source voltage (pu),1.04",
        "Substation voltage,11.44,kV",
        "Base kV,Source voltage (%)\n11,104",
    ],
)
def test_the_sources_voltage(tmp_path, text):
    feeder = read_files(tmp_path, Source=text)
    assert_holds(feeder)
    assert feeder.source_voltage[0] == pytest.approx(1.04)


def test_a_stated_scaling(tmp_path):
    feeder = read_files(tmp_path, Settings="Parameter,Value\nLoad multiplier,1.5\nBase kV,11")
    assert feeder.p_kw.sum() == pytest.approx(1.5 * 2060)


@pytest.mark.parametrize(
    "layout",
    [
        f"{BRANCHES}\n{LOADS}\nCapacitors\nBus,kvar\n4,450\n\nPrices\nNo,Cost\n2,50\n3,70\n",
        f"{BRANCHES}\nLoads,,,,Capacitors\nBus,P,Q,,Bus,kvar\n"
        + LOADS.partition("\n")[2].replace("600", "600,,4,450"),
        "From,To,R,X,P,Q,,Bus,Qc (kvar)\n" + BODY.replace("600", "600,,4,450"),
        f"{BRANCHES}\nBus,P,Q,Qc,Bus,P,Q,Qc\n2,1200,600,0,4,400,300,450\n3,300,225,0,5,160,120,0\n",
    ],
)
def test_several_tables_in_one_sheet(tmp_path, layout):
    feeder = read(tmp_path, layout)
    assert_holds(feeder)
    assert feeder.shunt_kvar == at(feeder, 4, 450)


def test_switches_open_and_join(tmp_path):
    meshed = BRANCHES.replace("2,5,", "2b,5,") + "4,5,3,3\n"
    switches = "Name,From,To,Normal state\nS1,5,4,Open\nS2,2,2b,Closed\nS3,5,Other,Open\nS4,1,2,NC"
    feeder = read_files(tmp_path, lines=meshed, Switches=switches)
    assert_holds(feeder, [*ROWS[:3], (2, "2b", 0, 0, 0, 0), ("2b", *ROWS[3][1:])])


def test_ties_and_a_status_under_any_heading(tmp_path):
    assert_holds(read_files(tmp_path, lines=BRANCHES + "4,5,3,3\n", Ties="From,To\n4,5"))
    text = f"{HEAD},Lage\n" + lines("{f},{t},{r},{x},{p},{q},closed") + "4,5,2,2,,,open\n"
    assert_holds(read(tmp_path, text))


def test_lines_and_cables_make_one_feeder(tmp_path):
    head, *rows = BRANCHES.splitlines(keepends=True)
    assert_holds(read_files(tmp_path, lines=head + "".join(rows[:3]), cables=head + rows[3]))


@pytest.mark.parametrize(
    "nameplate",
    [
        "From,To,Rating (MVA),HV (kV),LV (kV),Z (%),R (%),No-load loss (kW)\n0,1,5,33,11.5,7,0.8,6",
        "HV bus,LV bus,kVA,Primary kV,Secondary kV,%Z,Load loss (W),Iron loss (W)\n"
        "0,1,5000,33,11.5,7,40000,6000",
        "From,To,kVA,HV kV,LV kV,uk,X/R,Pfe (kW)\n"
        f"0,1,5000,33,11.5,7,{math.sqrt(7**2 - 0.8**2) / 0.8},6",
    ],
)
def test_a_transformer_gives_pandapowers_flow(tmp_path, nameplate, with_transformer):
    feeder = read_files(tmp_path, Transformers=nameplate)
    flow = jaxcap.power_flow(feeder)
    loss_kw, voltage = with_transformer
    assert float(flow.loss_kw) == pytest.approx(loss_kw, rel=1e-7)
    assert np.asarray(flow.voltage)[feeder.indices("012345")] == pytest.approx(voltage, abs=1e-8)


@pytest.fixture(scope="module")
def with_transformer():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 6, [33] + [KV] * 5)
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 5, 33, 11.5, 0.8, 7, 6, 0.12)
    for f, t, r, x, p, q in ROWS:
        pp.create_line_from_parameters(net, f, t, 1, r, x, 0, 1)
        pp.create_load(net, t, p / 1e3, q / 1e3)
    pp.runpp(net, trafo_model="pi", tolerance_mva=1e-11, numba=False)
    return 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()), net.res_bus.vm_pu.tolist()


def test_the_account_has_every_sheet_and_column(tmp_path):
    path = save_workbook(
        tmp_path,
        Lines=[["No.", "From", "To", "R", "X"], *([9, *row[:4], 7] for row in ROWS)],
        Loads=[["Bus", "kW", "kvar", "Customers"], *([t, p, q, 3] for _, t, _, _, p, q in ROWS)],
        Regulators=[["From", "To", "Tap"], [2, 3, 4]],
        Prices=[["kvar", "Cost"], [300, 2000]],
    )
    feeder = read_feeder(f"{path}#Lines,Loads,Prices", kv=KV)
    assert [(reading.place.split()[-1], *reading[1:4]) for reading in feeder.account] == [
        ("Lines", "branches", ("From", "To", "R", "X"), ("No.", "no. 6, with no heading")),
        ("Loads", "loads", ("Bus", "kW", "kvar"), ("Customers",)),
        ("Prices", "", (), ()),
    ]


@pytest.mark.parametrize(("listed", "total"), [(450, 450), (150, 600)])
def test_a_bank_that_the_study_lists_too_counts_once(tmp_path, listed, total):
    study = jaxcap.Study(
        existing=[{"bus": "4", "kvar": listed}], capacitors={"model": "constant-impedance"}
    )
    feeder = read_files(tmp_path, Capacitors="Bus,kvar\n4,450")
    plan = jaxcap.evaluate(feeder, study, {"banks": []})
    write_matpower(plan, feeder, tmp_path / "case.m")
    written = read_feeder(tmp_path / "case.m")
    assert written.shunt_kvar == at(written, 4, total)
    assert plan.levels[0].loss_kw == pytest.approx(float(jaxcap.power_flow(written).loss_kw))
    assert any("[[existing]]" in note for note in plan.assumptions)
