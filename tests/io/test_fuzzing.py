"""Whatever is done to a feeder's files, reading them gives a feeder or an `InputError`."""

import os
import random
import re

import pytest

from jaxcap.io import read_feeder
from jaxcap.model import InputError
from tests.support.exports import PYPSA
from tests.support.tables import BRANCHES, HEAD, KV, LOADS, lines, save

# A longer run: JAXCAP_FUZZ_ROUNDS=5000 pytest tests/io/test_fuzzing.py
ROUNDS = int(os.environ.get("JAXCAP_FUZZ_ROUNDS", "100"))

TABLES = {
    "lines": "From,To,Length (m),Conductor,Status\n" + lines("{f},{t},500,c{f},1"),
    "types": "Code,R (ohm/km),X (ohm/km),C (nF/km),Amps\nc1,1,1,9,90\nc2,2,1,9,90\nc3,1,2,9,90",
    "loads": LOADS,
    "Solar": "Bus,kW,PF\n4,300,0.9",
    "Capacitors": "Bus,kvar per step,Steps,kV\n4,150,3,11",
    "Switches": "From,To,State\n4,5,Open\n5,6,Closed",
    "Transformers": "From,To,kVA,HV kV,LV kV,Z (%),X/R\n0,1,5000,33,11,7,9",
    "Source": "Bus,V (pu)\n0,1.03",
    "Settings": "Base kV,11\nLoad multiplier,1.1",
}
PHASED = {
    "lines": "from,to,phases,r,x,r0,x0,km\n1,2,ABC,1,1,3,4,2\n2,3,BC,1,1,,,1\n3,4,C,1,1,,,1",
    "loads": "bus,Pa,Pb,Pc,PF\n2,100,100,100,0.9\n3,,90,80,0.9",
    "caps": "bus,phase,kvar\n4,C,100",
}
STACKED = {"all": f"Base kV,11\n{BRANCHES}\nLoads,,,,Banks\nbus,p,q,,bus,kvar\n2,90,50,,3,150\n"}
SCRIPT = (
    f"% from to r x\na = [{lines('{f} {t} {r} {x};')}];\n% bus p q\nb = [{lines('{t} {p} {q}')}];"
)
BARE = "% from to r x p q\n" + lines("{f} {t} {r} {x} {p} {q}")
CASE = """function mpc = north
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 11; 2 1 400 200 0 0.3 1 1 0 11];
mpc.gen = [1 0 0 0 0 1 10 1];
mpc.branch = [1 2 0.05 0.06 0 0 0 0 0 0 1];
for i = 1:2, mpc.bus(i, 3:4) = mpc.bus(i, 3:4) / 1e3; end
"""
CELLS = [
    "",
    "0",
    "-1",
    "1",
    "2",
    "3",
    "0.5",
    "1e308",
    "1e-320",
    "nan",
    "inf",
    "9,9",
    "²",
    "-",
    "#4",
]
CELLS += "Total bus from to r x p q kV kVA PF type status tap phases ABC A open No. Qc Pg".split()  # noqa: SIM905
CELLS += ["Units", "length", "Size", "Cost", "kW per phase", "5 kW", "Raa", "bus0", "Z", "slack"]
CELLS += ["Zct", "Ict", "B", "Xc", "Y (S)", "Model", "Year", "ohm/km", "Loading (%)", "X", "Y"]
CODE = [*"[]();:,'=%.{}\n", "end", "mpc", "a", "[]", "NaN", "Inf", "1i", "...", "x.y = ", "-1"]
NAMES = ["Solar", "Caps", "Ties", "Results", "Source", "Trafo", "Loads 2", "Switches", "buses"]
OPTIONS = [{}] * 6 + [{"source": 1}, {"base_mva": 1}, {"kv": None}, {"fixed_generators": True}]
OPTIONS += [{"columns": HEAD}, {"columns": "from,to,r_ohm,x_ohm;bus,p_kw,q_kvar"}]


def with_other_cells(text, rng):
    rows = [row.split(",") for row in text.splitlines()] or [[""]]
    i = rng.choice([0, rng.randrange(len(rows))])
    j = rng.randrange(len(rows[i]))
    match rng.randrange(7):
        case 0:
            del rows[i]
        case 1:
            rows.insert(i, rng.choice([*rows, rng.sample(CELLS, 3)]))
        case 2:
            rows = [row[:j] + row[j + 1 :] for row in rows]
        case 3:
            rows = [[*row[:j], rng.choice(CELLS), *row[j:]] for row in rows]
        case _:
            rows[i][j] = rng.choice(CELLS)
    return "\n".join(map(",".join, rows))


def is_read(path, rng):
    try:
        read_feeder(path, **{"kv": KV} | rng.choice(OPTIONS))
    except InputError:
        return False
    return True


@pytest.mark.parametrize("files", [TABLES, PHASED, STACKED, PYPSA], ids=len)
def test_tables(tmp_path, files):
    count = 0
    for seed in range(ROUNDS):
        rng, changed = random.Random(seed), dict(files)
        for name in rng.choices(list(files), k=rng.randint(1, 4)):
            changed[name] = with_other_cells(changed[name], rng)
        if rng.random() < 0.3:
            changed[rng.choice(NAMES)] = changed.pop(rng.choice(list(files)))
        (folder := tmp_path / str(seed)).mkdir()
        for name, text in changed.items():
            save(folder, text, f"{name}.csv")
        count += is_read(folder, rng)
    assert 0 < count < ROUNDS


@pytest.mark.parametrize("text", [SCRIPT, CASE, BARE], ids=len)
def test_matlab(tmp_path, text):
    count = 0
    for seed in range(ROUNDS):
        rng, words = random.Random(seed), re.findall(r"[\w.]+|\W", text)
        for _ in range(rng.randint(1, 3)):
            words[rng.randrange(len(words))] = rng.choice([*CODE, *CELLS[:11], *words])
        count += is_read(save(tmp_path, "".join(words), "north.m"), rng)
    assert 0 < count < ROUNDS
