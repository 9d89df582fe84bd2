"""A small feeder, and ways to save it as tables."""

import openpyxl
import pytest

from jaxcap.io import read_feeder
from jaxcap.model import InputError

KV = 11.0
# from, to, ohms, ohms, kW, kvar
ROWS = [
    (1, 2, 0.5, 0.25, 1200, 600),
    (2, 3, 1.25, 0.75, 300, 225),
    (3, 4, 0.8, 0.4, 400, 300),
    (2, 5, 2.0, 1.5, 160, 120),
]
HEAD = "from,to,r_ohm,x_ohm,p_kw,q_kvar"


def lines(template, rows=ROWS):
    """Each row through a template of f, t, r, x, p and q."""
    return "".join(template.format(**dict(zip("ftrxpq", row, strict=True))) + "\n" for row in rows)


BODY = lines("{f},{t},{r},{x},{p},{q}")
BRANCHES = "from,to,r_ohm,x_ohm\n" + lines("{f},{t},{r},{x}")
LOADS = "bus,p_kw,q_kvar\n" + lines("{t},{p},{q}")


def save(folder, content, name="feeder.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def save_workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def read(folder, content, loads=None, **options):
    if loads is not None:
        options["loads"] = save(folder, loads, "loads.csv")
    return read_feeder(save(folder, content), **{"kv": KV} | options)


def refusal(folder, content, loads=None, **options):
    with pytest.raises(InputError) as caught:
        read(folder, content, loads, **options)
    return str(caught.value)


def assert_holds(feeder, rows=ROWS, kv=KV):
    """The feeder is exactly these rows."""
    assert len(feeder.buses) == len(rows) + 1
    for start, end, *figures in rows:
        i = feeder.buses.index(str(end))
        assert feeder.buses[feeder.parent[i]] == str(start)
        assert not feeder.is_source[i]
        found = [feeder.r_ohm[i], feeder.x_ohm[i], feeder.p_kw[i], feeder.q_kvar[i]]
        assert found == pytest.approx(figures, rel=1e-12)
    assert feeder.p_kw.sum() == pytest.approx(sum(row[4] for row in rows), rel=1e-12)
    assert (feeder.kv == kv).all()


def noted(feeder, words):
    return any(words in note for note in feeder.notes)


def read_files(folder, kv=KV, **files):
    """A folder of the feeder's lines and loads, and of these tables by name. None drops one."""
    for name, text in ({"lines": BRANCHES, "loads": LOADS} | files).items():
        if text is not None:
            save(folder, text, f"{name}.csv")
    return read_feeder(folder, kv=kv)


def at(feeder, bus, value):
    """An array over the buses, with this value at one and zero elsewhere."""
    return pytest.approx([value * (name == str(bus)) for name in feeder.buses], abs=1e-9)
