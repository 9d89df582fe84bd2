"""A feeder from sheets: by another program's own layout where they have one, or else as tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from jaxcap.io.phased import three_phase_from_table
from jaxcap.io.tables.feeder import read_tables
from jaxcap.io.tables.options import not_used
from jaxcap.io.tables.phasing import Phasing
from jaxcap.io.text.files import naming
from jaxcap.io.text.sheets import Sheet
from jaxcap.model import Feeder, InputError, ThreePhaseFeeder
from jaxcap.model.errors import some
from jaxcap.model.inventory import Reading


def feeder_from_sheets(
    sheets: Sequence[Sheet],
    load_sheets: Sequence[Sheet],
    others: Sequence[Reading] = (),
    **options: Any,
) -> Feeder | ThreePhaseFeeder:
    """The options are `name` and those of `read_feeder`. `others` are files that are no tables."""
    feeder, phasing = _read(sheets, load_sheets, **options)
    account = (*feeder.account, *others)
    unread = some(dict.fromkeys(reading.place for reading in account if not reading.read_as), 20)
    notes = [f"Did not read {unread}."] if unread else []
    feeder = replace(feeder, notes=(*feeder.notes, *notes), account=account)
    return feeder if phasing is None else three_phase_from_table(feeder, phasing)


def _read(
    sheets: Sequence[Sheet],
    load_sheets: Sequence[Sheet],
    *,
    name: str,
    fixed_generators: bool,
    **options: Any,
) -> tuple[Feeder, Phasing | None]:
    given = [key for key, value in (options | {"loads": load_sheets or None}).items() if value]
    headings = {sheet.name: set(sheet.rows[0].cells) for sheet in sheets}

    def has(sheet: str, *columns: str) -> bool:
        return headings.get(sheet, set()) >= set(columns)

    if has("bus", "", "vn_kv") and (has("ext_grid", "vm_pu") or has("dtypes", "element")):
        from jaxcap.io.layouts import pandapower

        with naming(name):
            feeder = pandapower.sheets_feeder(sheets, name, fixed_generators)
        return replace(
            feeder, notes=(*feeder.notes, *not_used(given, "a pandapower network"))
        ), None
    if "buses" in headings and any(has(kind, "bus0", "bus1") for kind in ("lines", "transformers")):
        from jaxcap.io.layouts import pypsa

        with naming(name):
            feeder = pypsa.sheets_feeder(
                sheets, name, fixed_generators, options["kv"], options["source"]
            )
        unused = not_used([key for key in given if key not in ("kv", "source")], "a PyPSA network")
        return replace(feeder, notes=(*feeder.notes, *unused)), None
    for sheet in (sheet for sheet in sheets if has(sheet.name, "bus0", "bus1")):
        if not options["columns"]:
            raise InputError(
                f"{sheet.place}: this is a table of PyPSA's. Name its folder, with buses.csv in it."
            )
    return read_tables(sheets, load_sheets, name=name, fixed_generators=fixed_generators, **options)
