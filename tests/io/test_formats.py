"""A format that is not read is named, with a way forward, whatever the file is called."""

import pytest

from jaxcap.io import read_feeder
from jaxcap.model import InputError
from tests.support.tables import BRANCHES, KV, LOADS, assert_holds, noted, read_files, save

CYME = (
    "[GENERAL]\nCYME_VERSION=9.0\n[SECTION]\nFORMAT_SECTION=SectionID,FromNodeID,ToNodeID\ns,A,B\n"
)
FILES = {
    "network.txt": (CYME, "CYME.*export"),
    "wide.txt": (CYME.encode("utf-16"), "CYME"),
    "load.txt": ("[LOADS]\nFORMAT_LOADS=SectionID,DeviceNumber\ns,1\n", "CYME"),
    "study.sxst": ("<?xml?>", "CYME"),
    "model.mdb": (b"\0\1\0\0Standard Jet DB\0", "Synergi.*export"),
    "InstSection.csv": ("SectionId,FromNodeId,ToNodeId,PhaseConductorId\ns,a,b,c\n", "Synergi"),
    "north.dat": ("data;\nparam: L: R X :=\n1 2 0.4 0.5\n;", "AMPL.*from,to"),
    "sets.txt": ("set BUSES := 1 2 3;", "AMPL"),
    "grid.nc": (b"\x89HDF\r\n", "export_to_csv_folder"),
}


@pytest.mark.parametrize("name", FILES)
def test_refused_by_name(tmp_path, name):
    content, pattern = FILES[name]
    path = save(tmp_path, content, name)
    for feeder in (path, tmp_path):
        with pytest.raises(InputError, match=pattern):
            read_feeder(feeder, kv=KV)
    with pytest.raises(InputError, match=pattern):
        read_feeder(save(tmp_path, BRANCHES), loads=path, kv=KV)


def test_other_files_in_a_folder_are_named(tmp_path):
    save(tmp_path, CYME, "original.txt")
    save(tmp_path, 'A lone " and\n' + LOADS, "README.txt")
    save(tmp_path, b"\x89PNG", "map.png")
    feeder = read_files(tmp_path)
    assert_holds(feeder)
    assert noted(feeder, "Did not read README.txt, map.png, original.txt")
