"""However a table is headed, laid out and saved, it gives the same feeder."""

import math

import numpy as np
import pytest

from jaxcap.io import read_feeder
from tests.support.tables import (
    BODY,
    BRANCHES,
    HEAD,
    KV,
    LOADS,
    ROWS,
    assert_holds,
    lines,
    noted,
    read,
    save,
    save_workbook,
)

SPACED = lines("{f}  {t}  {r}  {x}  {p}  {q}")
SEMICOLONS = (HEAD + "\n" + BODY).replace(",", ";")
OHMS_PER_UNIT = KV**2 / 10


@pytest.mark.parametrize(
    "heading",
    [
        "From,To,R,X,P_kW,Q_kVAr",
        "i,j,r,x,pj,qj",
        "FromBus,ToBus,R[Ohm],X[Ohm],Pload[kW],Qload[kVAr]",
        "FROM BUS,TO BUS,R (Ω),X (Ω),kW,kVAR",
        "f_bus,t_bus,r_ohm_,x_ohm_,PD,QD",
        "Node1,Node2,Resistance,Reactance,Active power,Reactive power",
        "Sending,Receiving,R(ohms),X(ohms),PL,QL",
        "Sending End Bus,Receiving End Bus,Line resistance in ohms,Line reactance in ohms,"
        "Real power load (kW),Reactive power load (kVAr)",
        "Bus_i,Bus_j,Rij,Xij,Load (kW),Load (kVAR)",
        "start_node,end_node,r1,x1,load_kw,load_kvar",
        "parent,bus,r,x,kw_load,kvar_load",
        "source,target,r,x,P demand,Q demand",
        "From Bus No.,To Bus No.,R（ohm）,X（ohm）,P（kW）,Q（kvar）",
        "Bus From,Bus To,R/Ω,X/Ω,P/kW,Q/kvar",
        "fb,tb,r,x,Load at receiving end (kW),Load at receiving end (kvar)",
        "# from,to,r,x,p,q",
        "From,To,R,X,P,Q\n,,(ohm),(ohm),(kW),(kvar)",
        "Sending,Receiving,Impedance (ohm),,Load,\nbus,bus,R,X,kW,kvar",
        "Bus,,Line,,Load,\nFrom,To,R,X,P,Q\n-,-,ohm,ohm,kW,kvar",
        '"From\nbus","To\nbus","R\n(ohm)","X\n(ohm)","P\n(kW)","Q\n(kvar)"',
    ],
)
def test_headings(tmp_path, heading):
    assert_holds(read(tmp_path, f"{heading}\n{BODY}"))


TEXTS = {
    "semicolons": SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1200", "1.200"),
    "thousands spaces": SEMICOLONS.replace("1200", "1\u00a0200"),
    "thousands commas": f"{HEAD}\n{BODY}".replace("1200", '"1,200"'),
    "tabs": SEMICOLONS.replace(";", "\t"),
    "aligning tabs": SEMICOLONS.replace(";", "\t").replace("\t300", "\t\t300", 1),
    "sep line": "sep=;\n" + SEMICOLONS,
    "spaces": "From Bus  To Bus  R (ohm)  X (ohm)  P (kW)  Q (kvar)\n" + SPACED,
    "single spaces": "From Bus To Bus R (ohm) X (ohm) P (kW) Q (kvar)\n" + SPACED,
    "matlab rows": "% from to r x p q\n" + SPACED.replace("\n", ";\n"),
    "markdown": "|from|to|r|x|p|q|\n|--|--|--|--|--|--|\n" + lines("|{f}|{t}|{r}|{x}|{p}|{q}|"),
    "title and notes": f"Feeder 7, North\nDrawn,2021\n\n{HEAD}\n{BODY}\nSource: Ng, 1989\n",
    "total": f"{HEAD}\n{BODY}TOTAL,,4.55,2.9,2060,1245\n",
    "total of every column": f"{HEAD}\n{BODY}Total,14,4.55,2.9,2060,1245\n",
    "total without a label": f"{HEAD}\n{BODY},,,,2060,1245\n",
    "empty rows and columns": ",,,\n,from,to,,r,x,p,q,\n" + lines(",{f},{t},,{r},{x},{p},{q},\n,,"),
    "commented row": f'{HEAD}\n#4,9,1,1,5,5\n# 5" pipe\n{BODY}',
    "repeated heading": f"{HEAD}\n" + lines("{f},{t},{r},{x},{p},{q}\n" + HEAD),
    "7 beside 7.0": f"{HEAD}\n" + lines("{f}.0,{t},{r},{x},{p},{q}"),
    "savetxt": f"{HEAD}\n" + lines("{f:.18e},{t:.18e},{r:e},{x:e},{p:e},{q:e}"),
    "units in cells": "from,to,r,x,p,q\n" + lines("{f},{t},{r} Ω,{x} ohm,{p} kW,{q}kvar"),
    "any order": "q,to,x,p,Branch,r,from\n" + lines("{q},{t},{x},{p},L{t},{r},{f}", ROWS[::-1]),
    "open tie": f"{HEAD},status\n" + lines("{f},{t},{r},{x},{p},{q},1") + "4,5,2,2,,,0\n",
    "tie by word": f"{HEAD},State\n" + lines("{f},{t},{r},{x},{p},{q},Closed") + "4,5,,,,,Open\n",
    "tie by active": f"{HEAD},active\n" + lines("{f},{t},{r},{x},{p},{q},TRUE") + "4,5,2,2,,,no\n",
    "branch ID before the loads": "from,to,r,x,ID,p,q\n" + lines("{f},{t},{r},{x},{f},{p},{q}"),
    "other columns that look like ends": f"Source,V,{HEAD}\n"
    + lines("GIS,1,{f},{t},{r},{x},{p},{q}"),
    "citation and maxima": f"{HEAD}\n{BODY}Max,,2,1.5,1200,600\nSource: Ng, Trans, 4, 14, 1989\n",
    "source row": f"{HEAD}\n,1,,,,\n{BODY}",
    "stacked": f"Lines\n{BRANCHES}\nLoads\n{LOADS}",
    "side by side": "From,To,R,X,,Bus,P,Q\n"
    + "1,2,.5,.25,,1,0,0\n2,3,1.25,.75,,2,1200,600\n3,4,.8,.4,,3,300,225\n"
    + "2,5,2,1.5,,4,400,300\n,,,,,5,160,120\n",
    "length beside ohms": "From,To,R[Ohm],X[Ohm],Length[m],P,Q\n"
    + lines("{f},{t},{r},{x},500,{p},{q}"),
    "ohms beside pu": "From,To,R (pu),X (pu),R (ohm),X (ohm),P,Q\n"
    + lines("{f},{t},9,9,{r},{x},{p},{q}"),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_layouts(tmp_path, form):
    assert_holds(read(tmp_path, TEXTS[form]))


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, end):
    rows = [("Süd" if row[0] == 1 else row[0], *row[1:]) for row in ROWS]
    text = f"{HEAD}\n" + lines("{f},{t},{r},{x},{p},{q}", rows)
    feeder = read(tmp_path, text.replace("\n", end).encode(encoding))
    assert_holds(feeder, rows)
    assert noted(feeder, "cp1252") == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["cp1253", "gbk", "cp932", "cp949"])
def test_the_ohm_sign_in_legacy_encodings(tmp_path, encoding):
    assert_holds(read(tmp_path, f"from,to,R (Ω),X (Ω),p,q\n{BODY}".encode(encoding)))


@pytest.mark.parametrize(
    ("heading", "ohms", "kw", "extra"),
    [
        ("R (mΩ),X (mΩ),P Load (MW),Q Load (MVAr)", 1e-3, 1e3, ""),
        ("R (p.u.),X (pu),P (pu),Q (pu)", OHMS_PER_UNIT, 1e4, ""),
        ("R (%),X (%),P (W),Q (var)", OHMS_PER_UNIT / 100, 1e-3, ""),
        ("br_r,br_x,Pd,Qd", OHMS_PER_UNIT, 1e3, ""),
        ("R,X,Pd,Qd", 1, 1e3, ""),
        ("R (pu),X,P (MW),Q", OHMS_PER_UNIT, 1e3, ""),
        ("R (ohm/km),X (ohm/km),P,Q,Length (m)", 0.25, 1, ",250"),
        ("r_ohm_per_km,x_ohm_per_km,P,Q,length_km,parallel", 1.5, 1, ",3,2"),
        ("R (Ω/mile),X (Ω/mile),P,Q,Length (ft)", 0.5, 1, ",2640"),
        ("R (ohm/kft),X (ohm/kft),P,Q,Length (miles)", 5.28, 1, ",1"),
    ],
)
def test_units_are_converted(tmp_path, heading, ohms, kw, extra):
    rows = [(f, t, r / ohms, x / ohms, p / kw, q / kw) for f, t, r, x, p, q in ROWS]
    text = f"from,to,{heading}\n" + lines("{f},{t},{r},{x},{p},{q}" + extra, rows)
    assert_holds(read(tmp_path, text, base_mva=10))


@pytest.mark.parametrize(("heading", "kw"), [("kVA,PF", 400), ("P (kW),cos φ", 500)])
def test_power_factors(tmp_path, heading, kw):
    feeder = read(tmp_path, f"from,to,r,x,{heading}\n1,2,1,1,500,0.8\n2,3,1,1,500,-0.8\n")
    assert feeder.p_kw == pytest.approx([0, kw, kw])
    assert feeder.q_kvar == pytest.approx([0, 0.75 * kw, -0.75 * kw])


def test_assumptions_are_noted(tmp_path):
    feeder = read(tmp_path, "from,to,R,X,P,Q,Owner\n" + BODY + "Total,,,,2060\n", base_mva=10)
    for words in ("took ohm", "took kW", "took kvar", "'Owner'", "row 6", "bus 1 as the source"):
        assert noted(feeder, words)
    assert noted(feeder, "--base-mva was not used")


def test_names_stay_as_typed(tmp_path):
    names = {1: "007", 2: "2e", 3: "#7", 4: "7", 5: "Total"}
    rows = [(names[f], names[t], *rest) for f, t, *rest in ROWS]
    assert_holds(read(tmp_path, f"{HEAD}\n" + lines("{f},{t},{r},{x},{p},{q}", rows)), rows)


@pytest.mark.parametrize("bus", ["ID", "Bus No.", "bus_i", "NODES", "at", "Node", "Bus Number"])
def test_names_for_a_bus(tmp_path, bus):
    assert_holds(read(tmp_path, BRANCHES, LOADS.replace("bus", bus)))


def test_the_column_of_buses_is_the_one_that_the_branches_use(tmp_path):
    loads = "No,Name,ID,P,Q\n" + lines("{f}0,load {t},{t},{p},{q}")
    assert_holds(read(tmp_path, BRANCHES, loads))


@pytest.mark.parametrize("substation", ["North", "1"])
def test_a_substations_name_marks_no_source(tmp_path, substation):
    assert_holds(
        read(tmp_path, BRANCHES, "Substation,bus,p,q\n" + lines(substation + ",{t},{p},{q}"))
    )


def test_loads_are_scaled(tmp_path):
    loads = "bus,p_mw,q_mvar,scaling\n" + lines("{t},{p},{q},0.001")
    assert_holds(read(tmp_path, BRANCHES, loads))


def test_a_count_of_rows_is_not_taken_for_the_bus(tmp_path):
    loads = "No,Bus,P,Q\n1,2,700,100\n2,2,500,500\n3,5,160,120\n4,3,300,225\n5,4,400,300\n"
    assert_holds(read(tmp_path, BRANCHES, loads))


def test_a_workbook_with_flags_codes_and_charging(tmp_path):
    buses = ["NO", "NAME", "kV", "FLAG", "PLOAD[kw]", "QLOAD[kvar]", "Vscheduled[pu]", "CODE"]
    branches = [
        "NO",
        "FROMBUS",
        "TOBUS",
        "NAME1",
        "FLAG",
        "LENGTH",
        "R(Ohm)",
        "X(Ohm)",
        "B(microS)",
    ]
    path = save_workbook(
        tmp_path,
        BUS=[["BUS DATA"], buses, [1, "Sub", 11, 1, None, None, 1.03, 3]]
        + [[t, f"Bus{t}", 11, 1, p, q, None, 1] for _, t, _, _, p, q in ROWS],
        LINE=[["LINE DATA"], branches]
        + [[t, t, f, "a", 1, 2, r, x, 100] for f, t, r, x, *_ in ROWS],
    )
    feeder = read_feeder(path)
    assert_holds(feeder)
    assert feeder.source_voltage[0] == 1.03
    assert feeder.shunt_kvar.sum() == pytest.approx(4 * 100e-6 * 11e3**2 / 1e3)


def test_several_loads_on_a_bus_are_added(tmp_path):
    feeder = read(tmp_path, BRANCHES, LOADS.replace("2,1200,600", "2,700,100\n2.0,500,500"))
    assert_holds(feeder)
    assert noted(feeder, "several rows for bus 2")


@pytest.mark.parametrize(("source", "other"), [(3, 1), (1, 0), (1, 3), ("Slack", "PQ")])
def test_a_marked_source_orients_the_branches(tmp_path, source, other):
    loads = "bus,type,p,q\n" + lines(f"{{t}},{other},{{p}},{{q}}") + f"1,{source},0,0\n"
    feeder = read(tmp_path, "from,to,r,x\n" + lines("{t},{f},{r},{x}"), loads)
    assert_holds(feeder)
    assert feeder.buses == ("2", "3", "4", "5", "1")


def test_a_reversed_row_keeps_its_load_at_the_far_end(tmp_path):
    feeder = read(tmp_path, f"{HEAD}\n{BODY}".replace("3,4,0.8", "4,3,0.8"), source=1)
    assert_holds(feeder)
    assert noted(feeder, "row 4 are reversed")


def test_loads_stay_put_when_a_feeder_is_switched(tmp_path):
    text = f"{HEAD},status\n{BODY}".replace("225\n", "225,0\n") + "5,4,3,3,0,0,1\n"
    feeder = read(tmp_path, text)
    assert_holds(feeder, [ROWS[0], ROWS[3], (5, 4, 3, 3, 400, 300), (4, 3, 0.8, 0.4, 300, 225)])


def test_several_sources(tmp_path):
    assert read(tmp_path, f"{HEAD}\n{BODY}A,B,1,1,50,5\n", source="1,A").sources == ("1", "A")


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (lines("{t},{f},{t},{r},{x},{p},{q}"), "_,from,to,r_ohm,x_ohm,p_kw,q_kvar"),
        ("5\n" + lines("{f} {t} {r} {x} {p} {q}"), HEAD),
        (lines("{f} {t} {p} {q} {r} {x}"), ["from", "to", "p_kw", "q_kvar", "r_ohm", "x_ohm"]),
        ("Red de 11 kV\nDesde,Hasta,Res,Rea,Activa,Reactiva\n" + BODY, HEAD),
    ],
)
def test_named_columns(tmp_path, text, columns):
    assert_holds(read(tmp_path, text, columns=columns))


def test_named_columns_for_two_files(tmp_path):
    branches, loads = lines("{f} {t} {r} {x}"), lines("{t} {p} {q}")
    assert_holds(read(tmp_path, branches, loads, columns="from,to,r_ohm,x_ohm;bus,p_kw,q_kvar"))
    assert_holds(read(tmp_path, branches, LOADS, columns="from,to,r_ohm,x_ohm"))
    assert_holds(read(tmp_path, BRANCHES, loads, columns="bus,p_kw,q_kvar"))


def test_bases_stated_beside_the_table(tmp_path):
    rows = [(f, t, r / OHMS_PER_UNIT, x / OHMS_PER_UNIT, p, q) for f, t, r, x, p, q in ROWS]
    text = "Base kV,11\nfrom,to,r_pu,x_pu,p,q\n" + lines("{f},{t},{r},{x},{p},{q}", rows)
    assert_holds(read(tmp_path, text + "Sbase = 10 MVA\n", kv=None))


def test_a_folder(tmp_path):
    save(tmp_path, BRANCHES, "Lines.CSV")
    save(tmp_path, "bus\tkV\tp\tq\n" + lines("{t}\t11\t{p}\t{q}"), "nodes.tsv")
    save(tmp_path, "bus,p_kw,q_kvar\n4,250,0\n", "pv.csv")
    save(tmp_path, "bus,vm_pu,p_kw,q_kvar\n4,0.9,1,1\n", "results.csv")
    save(tmp_path, "About these files", "readme.txt")
    feeder = read_feeder(tmp_path)
    assert_holds(feeder)
    assert feeder.gen_kw[feeder.indices(["4"])] == [250]
    assert noted(feeder, "Did not read results.csv, readme.txt")


def test_matpowers_columns(tmp_path):
    buses = (
        "bus_i;bus_type;Pd;Qd;Gs;Bs;area;Vm;Va;baseKV;zone;Vmax;Vmin\n"
        "1;3;0;0;0;0;1;1.02;0;33;1;1.1;0.9\n2;1;1.5;0.5;0.01;0.3;1;1;0;11;1;1.1;0.9\n"
        "3;1;0.2;0.1;0;0;1;1;0;11;1;1.1;0.9\n"
    )
    branches = (
        "f_bus;t_bus;br_r;br_x;br_b;rate_a;rate_b;rate_c;tap;shift;br_status\n"
        "1;2;0.01;0.05;0;0;0;0;0.975;0;1\n2;3;0.1;0.2;0.004;2;0;0;0;0;1\n1;3;1;1;0;0;0;0;0;0;0\n"
    )
    feeder = read(tmp_path, branches, buses, kv=None, base_mva=10)
    assert feeder.p_kw == pytest.approx([0, 1500, 200])
    assert feeder.x_ohm == pytest.approx(np.array([0, 0.05, 0.2]) * OHMS_PER_UNIT)
    assert feeder.shunt_kvar == pytest.approx([0, 300 + 20, 20])
    assert feeder.shunt_kw == pytest.approx([0, 10, 0])
    assert feeder.ratio == pytest.approx([1, 1 / 0.975, 1])
    assert feeder.rating_a[1:] == pytest.approx([math.inf, 2000 / (math.sqrt(3) * 11)])
    assert (feeder.source_voltage[0], list(feeder.kv)) == (1.02, [33, 11, 11])


def test_shares_coordinates_and_capacitors(tmp_path):
    loads = "NODES,Tb,PD,QD,Pct,Ict,Zct,X,Y,Qc (kvar)\n1,1,0,0,1,0,0,0,0,0\n"
    feeder = read(tmp_path, BRANCHES, loads + lines("{t},0,{p},{q},0.5,0.2,0.3,{t},-1,{t}0"))
    assert_holds(feeder)
    assert feeder.p_zip[1].tolist() == feeder.q_zip[1].tolist() == [0.3, 0.2]
    assert feeder.coordinates[2].tolist() == [3, -1]
    assert feeder.shunt_kvar.tolist() == [0, 20, 30, 40, 50]


def test_sheets_are_found_by_their_columns(tmp_path):
    path = save_workbook(
        tmp_path,
        Cover=[["North feeder"], ["Base kV", 11]],
        Flows=[["From", "To", "P (kW)", "Q (kvar)"], [1, 2, 2060, 1245]],
        B=[["Loads"], [], [None, "ID", "Pload[kW]", "Qload[kVAr]"]]
        + [[None, str(t), str(p), q] for _, t, _, _, p, q in ROWS]
        + [[None, "TOTAL", "=SUM(C4:C7)", "=SUM(D4:D7)"]],
        A=[["FromBus", "ToBus", "R[Ohm]", "X[Ohm]"], *(row[:4] for row in ROWS)],
    )
    assert_holds(read_feeder(path))


def test_formulas_with_no_saved_result_are_computed(tmp_path):
    rows = [["from", "to", "r", "x", "p", "q"], *map(list, ROWS)]
    rows[1][3:] = ["=C2/2", "=$E$3*'My data'!A1", "=SUM(E3:E4)-10^2"]
    rows[2][0], rows[3][5] = "=B2", "=E4*TAN(ACOS(0.8))"
    assert_holds(read_feeder(save_workbook(tmp_path, Lines=rows, **{"My data": [[4]]}), kv=KV))


def test_one_of_several_feeders_in_a_workbook(tmp_path):
    head = HEAD.split(",")
    path = save_workbook(tmp_path, Small=[head, ROWS[0]], Large=[head, *ROWS])
    assert_holds(read_feeder(f"{path}#Large", kv=KV))
    with pytest.raises(ValueError, match=r"several tables of branches.*Small.*Large"):
        read_feeder(path, kv=KV)


def test_a_chain_of_100000_buses(tmp_path):
    body = "".join(f"{i},{i + 1},0.00001,0.00001,0.05,0.02\n" for i in range(1, 100_000))
    feeder = read(tmp_path, f"{HEAD}\n{body}")
    assert (feeder.parent == np.arange(-1, 99_999)).all()
