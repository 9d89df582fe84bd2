"""Which format a file is in, and the way forward from each that is not read."""

import re
from pathlib import Path

from jaxcap.io.opendss.master import holds_model
from jaxcap.model.errors import InputError

_AS_TABLES = "its sections (from, to, length, R, X) and its loads as CSV or .xlsx"
_CONVERT = "convert it to OpenDSS, with a tool such as NREL's DiTTo"
_WAYS_FORWARD = {
    ".pickle .p .pkl .joblib": "this is a pickle, and opening one can run any code in it. If you "
    "trust it, load it with pandapower and save it with pandapower.to_json.",
    ".sxst .xst": f"CYME files are not read. From CYME, export {_AS_TABLES}; or {_CONVERT}.",
    ".mdb .accdb": "Access databases, such as Synergi's and CYME's, are not read. From that "
    f"program, export {_AS_TABLES}; or {_CONVERT}.",
    ".synergi": f"Synergi's own tables are not read. From Synergi, export {_AS_TABLES}; or "
    f"{_CONVERT}.",
    ".ampl .mod": "AMPL data is not read. Copy its branches and its loads into two tables, headed "
    "from,to,r_ohm,x_ohm and bus,p_kw,q_kvar.",
    ".gms .gdx": f"GAMS files are not read. Save {_AS_TABLES}.",
    ".glm": "GridLAB-D models are not read. Convert it to OpenDSS.",
    ".raw .rawx .sav": "PSS/E files are not read. Convert a .raw file with MATPOWER's psse2mpc.",
    ".cdf": "IEEE Common Data Format is not read. Convert it with MATPOWER's cdf2mpc.",
    ".pfd .dgs": f"PowerFactory files are not read. From PowerFactory, export {_AS_TABLES}.",
    ".rdf": "CIM files are not read. Convert it with pandapower, and save it with to_json.",
    ".nc .h5 .hdf5": "netCDF and HDF5 are not read. From PyPSA, use export_to_csv_folder.",
    ".sqlite .db": "databases are not read. From pandapower, use to_json; or export tables as CSV.",
    ".pdf .docx .doc": "documents are not read. Copy its tables into a workbook.",
    ".toml": "this is a study. Name the feeder first, and give the study with --study.",
    ".zip .gz .7z": "this is an archive. Unpack it first.",
}
REFUSED = {suffix: way for suffixes, way in _WAYS_FORWARD.items() for suffix in suffixes.split()}
_SIGNATURES = {
    rb"\A\x80[\x02-\x05]": ".pickle",
    rb"(?im)^[ \t]*new +(?:object=)?\"?(?:circuit|line|load|linecode)\.": ".dss",
    rb"(?m)^[ \t]*mpc\.\w+ *=|\AMATLAB \d": ".m",
    rb'\A(?:\xef\xbb\xbf)?\s*\{\s*"': ".json",
    rb"(?im)^(?:CYM\w+_VERSION|FORMAT_[A-Z_]+) ?=|<Cyme\b": ".sxst",
    rb"\A.{4}Standard (?:Jet|ACE) DB": ".mdb",
    rb"\A(?=.*\bSectionId\b)(?=.*\bFromNodeId\b).*\bPhaseConductorId\b": ".synergi",
    rb"(?m)^[ \t]*(?:param|set)\b[^;=]{0,500}:=": ".ampl",
    rb"(?m)^\$\$General;": ".dgs",
    rb"BUS DATA FOLLOWS": ".cdf",
    rb"<rdf:RDF\b": ".rdf",
    rb"\A(?:\x89HDF|CDF[\x01\x02\x05])": ".nc",
    rb"\ASQLite format": ".sqlite",
    rb"\A%PDF-": ".pdf",
}


def readable_format(path: Path) -> str:
    """The file's format, or an `InputError` with the way forward if that is not read."""
    if (suffix := file_format(path)) in REFUSED:
        raise InputError(f"{path}: {REFUSED[suffix]}")
    return suffix


def file_format(path: Path) -> str:
    """The suffix of the file's format: by its name, or by its start where the name is vague."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return ".dss" if holds_model(path) else ""
    if not path.is_file():
        return suffix
    try:
        with path.open("rb") as file:
            start = file.read(2**14)
    except OSError:
        return suffix
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        start = start.decode("utf-16", "ignore").encode()
    found = next((kind for mark, kind in _SIGNATURES.items() if re.search(mark, start)), suffix)
    is_plain = suffix in (".m", ".mat", ".json", ".dss", *REFUSED)
    return suffix if is_plain and found != ".pickle" else found
