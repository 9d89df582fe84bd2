"""A feeder from sheets: by another program's own layout where they have one, or else as tables."""

from collections.abc import Sequence
from dataclasses import replace

from jaxcap.io.options import Options, noting
from jaxcap.io.phased import three_phase_from_table
from jaxcap.io.tables.feeder import read_tables
from jaxcap.io.text.files import naming
from jaxcap.io.text.sheets import Sheet
from jaxcap.model import Feeder, InputError, ThreePhaseFeeder
from jaxcap.model.errors import some
from jaxcap.model.inventory import Reading


def feeder_from_sheets(
    name: str,
    sheets: Sequence[Sheet],
    load_sheets: Sequence[Sheet],
    options: Options,
    others: Sequence[Reading] = (),
) -> Feeder | ThreePhaseFeeder:
    """`others` accounts for the files beside the sheets that are no tables."""
    feeder, phasing = _from_layout(name, sheets, options), None
    if feeder is None:
        feeder, phasing = read_tables(name, sheets, load_sheets, options)
    account = (*feeder.account, *others)
    unread = some(dict.fromkeys(reading.place for reading in account if not reading.read_as), 20)
    notes = [f"Did not read {unread}."] if unread else []
    feeder = replace(feeder, notes=(*feeder.notes, *notes), account=account)
    return feeder if phasing is None else three_phase_from_table(feeder, phasing)


def _from_layout(name: str, sheets: Sequence[Sheet], options: Options) -> Feeder | None:
    """The feeder in pandapower's or PyPSA's export; None if the sheets are neither's."""
    headings = {sheet.name: set(sheet.rows[0].cells) for sheet in sheets}

    def has(sheet: str, *columns: str) -> bool:
        return headings.get(sheet, set()) >= set(columns)

    if has("bus", "", "vn_kv") and (has("ext_grid", "vm_pu") or has("dtypes", "element")):
        from jaxcap.io.layouts import pandapower

        with naming(name):
            feeder = pandapower.sheets_feeder(name, sheets, options.fixed_generators)
        return noting(feeder, options.not_used("a pandapower network", "fixed_generators"))
    if "buses" in headings and any(has(kind, "bus0", "bus1") for kind in ("lines", "transformers")):
        from jaxcap.io.layouts import pypsa

        with naming(name):
            feeder = pypsa.sheets_feeder(name, sheets, options)
        unused = options.not_used("a PyPSA network", "kv", "source", "fixed_generators")
        return noting(feeder, unused)
    for sheet in sheets:
        if has(sheet.name, "bus0", "bus1") and not options.columns:
            raise InputError(
                f"{sheet.place}: this is a table of PyPSA's. Name its folder, with buses.csv in it."
            )
    return None
