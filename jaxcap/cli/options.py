"""The groups of options that name a feeder and a study. A command takes each as one parameter."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from jaxcap.model import Study

_PROFILE_FILE = re.compile(r"""^[^#\n]*\bfile[ \t]*=[ \t]*["'“‘]([^"'”’\n]+)""", re.MULTILINE)


def option(metavar: str, description: str, *names: str) -> Any:
    """An option that takes a value."""
    return typer.Option(*names, metavar=metavar, help=description, show_default=False)


def bus_names(lists: Iterable[str]) -> list[str]:
    """The names in options such as `--at 19,63`. A name with a comma goes in double quotes."""
    rows = csv.reader((text.replace("\n", ",") for text in lists), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]


def given_sites(at: Iterable[str]) -> list[str]:
    """The buses in `--at`, of which there must be one at least."""
    from jaxcap.model import InputError

    if not (sites := bus_names(at)):
        raise InputError("--at names no bus. List the sites, as in --at 19,63.")
    return sites


@dataclass(frozen=True)
class FeederOptions:
    """The FEEDER argument, and what a table may leave unsaid."""

    feeder: Annotated[
        str,
        typer.Argument(
            metavar="FEEDER",
            help="An OpenDSS model, MATPOWER case, pandapower JSON, table (CSV, XLSX) or folder; "
            "or baran-wu-9, baran-wu-33, baran-wu-69 or ieee-13.",
        ),
    ]
    kv: Annotated[float | None, option("KV", "Line-to-line voltage of a table.", "--kv")] = None
    loads: Annotated[Path | None, option("FILE", "A separate table of loads.")] = None
    source: Annotated[str | None, option("BUS", "The substation's bus.")] = None
    base_mva: Annotated[float | None, option("MVA", "Base of a table in per-unit.")] = None
    columns: Annotated[
        str | None, option("NAMES", "What each column is: from,to,r_ohm,x_ohm,p_kw,q_kvar.")
    ] = None
    fixed_generators: Annotated[
        bool,
        typer.Option(
            "--fixed-generators", help="Hold voltage-controlled generators at their P, Q."
        ),
    ] = False

    def read(self) -> Any:
        """A feeder of either kind."""
        import jaxcap

        return jaxcap.read_feeder(
            self.feeder,
            kv=self.kv,
            loads=self.loads,
            source=self.source,
            base_mva=self.base_mva,
            columns=self.columns,
            fixed_generators=self.fixed_generators,
        )

    def file(self) -> Path | None:
        """The feeder's own file, unless it is built in or a folder."""
        return next(filter(Path.is_file, _existing(self.feeder)), None)

    def files(self) -> list[Path]:
        """Every file that the feeder is read from."""
        from jaxcap.io.text.sheets import TABLE_SUFFIXES

        files = _existing(self.feeder)
        if files and files[0].is_dir():
            files = sorted(p for p in files[0].iterdir() if p.suffix.lower() in TABLE_SUFFIXES)
        return files + _existing(self.loads)


# Each flag that sets one key of the study, by its field below.
STUDY_KEYS = {
    "energy_per_kwh": "prices.energy_per_kwh",
    "peak_per_kw": "prices.peak_per_kw",
    "source_voltage": "source.voltage",
    "v_min": "voltage.min",
    "v_max": "voltage.max",
    "type": "capacitors.type",
    "model": "capacitors.model",
    "site_cost": "capacitors.site_cost",
    "cost_per_kvar": "capacitors.cost_per_kvar",
    "max_kvar": "capacitors.max_kvar",
    "step_kvar": "capacitors.step_kvar",
    "max_sites": "capacitors.max_sites",
    "budget": "capacitors.budget",
    "candidates": "capacitors.candidates",
    "exclude": "capacitors.exclude",
    "max_voltage_step": "limits.voltage_step",
    "short_circuit_mva": "source.short_circuit_mva",
    "avoid_orders": "harmonics.avoid",
    "currency": "report.currency",
    "voltage_base": "report.voltage_base",
    "search": "method.search",
    "sizing": "method.sizing",
    "network": "method.network",
    "effort": "method.effort",
}


@dataclass(frozen=True)
class StudyOptions:
    """The study file, and flags that take the place of its keys."""

    study: Annotated[
        Path | None, option("FILE", "The study, in TOML. The flags below override its keys.")
    ] = None
    level: Annotated[
        list[str] | None,
        option("SCALE[:HOURS[:PU]]", "A load level, its hours and source voltage. Repeatable."),
    ] = None
    profile: Annotated[Path | None, option("FILE", "A year of load, one row a step.")] = None
    source_voltage: Annotated[
        float | None, option("PU", "The source's voltage, where a level gives none.")
    ] = None
    energy_per_kwh: Annotated[float | None, option("PRICE", "Price of a kWh lost.")] = None
    peak_per_kw: Annotated[float | None, option("PRICE", "Yearly price of a peak kW lost.")] = None
    v_min: Annotated[float | None, option("PU", "Lowest voltage allowed.")] = None
    v_max: Annotated[float | None, option("PU", "Highest voltage allowed.")] = None
    type: Annotated[str | None, option("NAME", "Banks: fixed, switched or mixed.")] = None
    model: Annotated[str | None, option("NAME", "constant-power or constant-impedance.")] = None
    site_cost: Annotated[float | None, option("PRICE", "Cost of a site.")] = None
    cost_per_kvar: Annotated[float | None, option("PRICE", "Cost of a kvar.")] = None
    max_kvar: Annotated[float | None, option("KVAR", "Most at one site.")] = None
    step_kvar: Annotated[float | None, option("KVAR", "Size of a whole bank.")] = None
    max_sites: Annotated[int | None, option("COUNT", "Most sites.")] = None
    budget: Annotated[float | None, option("PRICE", "Most to spend on equipment.")] = None
    candidates: Annotated[list[str] | None, option("BUSES", "The only sites: 12,19,63.")] = None
    exclude: Annotated[list[str] | None, option("BUSES", "Buses that cannot be sites.")] = None
    max_voltage_step: Annotated[
        float | None, option("PU", "Most that switching a bank may move its voltage.")
    ] = None
    short_circuit_mva: Annotated[
        float | None, option("MVA", "At the source. It gives a harmonic scan.")
    ] = None
    avoid_orders: Annotated[
        list[str] | None, option("ORDERS", "Harmonics that no banks may resonate near: 5,7.")
    ] = None
    currency: Annotated[str | None, option("SIGN", "For the report: $, EUR.")] = None
    voltage_base: Annotated[
        float | None, option("VOLTS", "Report voltages on this base, such as 120.")
    ] = None
    search: Annotated[str | None, option("NAME", "How sites are chosen.")] = None
    sizing: Annotated[str | None, option("NAME", "How sizes and settings are found.")] = None
    network: Annotated[str | None, option("NAME", "The network model to plan on.")] = None
    effort: Annotated[float | None, option("TIMES", "Widens the search; 1 by default.")] = None

    def read(self, feeder: FeederOptions) -> "Study":
        """The file's study, or a built-in feeder's own, or the defaults; then the flags."""
        from jaxcap.io import read_profile
        from jaxcap.model import InputError

        study = self._base(feeder)
        changes: dict[str, Any] = {}
        for name, dotted in STUDY_KEYS.items():
            if (value := getattr(self, name)) is not None:
                table, key = dotted.split(".")
                changes.setdefault(table, {})[key] = (
                    bus_names(value) if isinstance(value, list) else value
                )
        if self.level:
            changes["level"] = [_level(text) for text in self.level]
        if self.profile:
            kinds = {group.name: group.kind for group in study.classes}
            changes["profile"] = read_profile(self.profile, classes=kinds)
        try:
            return study.replace(**changes) if changes else study
        except InputError as error:
            names = ("level", "profile", *STUDY_KEYS)
            given = [name for name in names if getattr(self, name) is not None]
            flags = ", ".join(f"--{name.replace('_', '-')}" for name in given)
            raise error.within(f"with {flags}") from None

    def files(self, study: "Study") -> list[Path]:
        """Every file that `study` was read from."""
        from jaxcap.io.text.files import read_text

        files = _existing(self.study)
        if study.profile and files and files[0].is_file():
            for name in _PROFILE_FILE.findall(read_text(files[0])[0]):
                files += _existing(files[0].parent / Path(name.replace("\\", "/")).expanduser())
        return files + _existing(self.profile)

    def _base(self, feeder: FeederOptions) -> "Study":
        from jaxcap.io import examples, read_study
        from jaxcap.model import Study

        if self.study:
            return read_study(self.study)
        name = feeder.feeder.lower()
        built_in = name in examples.EXAMPLES and not Path(feeder.feeder).exists()
        return (built_in and examples.example_study(name)) or Study()


def _existing(name: str | Path | None) -> list[Path]:
    """The file that a name stands for, if there is one: `~` expanded, and without `#Sheet`."""
    from jaxcap.io.text.files import user_path
    from jaxcap.io.text.sheets import split_sheet_name

    paths = [] if name is None else [user_path(split_sheet_name(name)[0])]
    return [path for path in paths if path.exists()]


def _level(text: str) -> dict[str, str]:
    from jaxcap.model import InputError

    keys, parts = ("scale", "hours", "source_voltage"), text.split(":")
    if len(parts) > len(keys) or not parts[0].strip():
        raise InputError(f"--level {text}: give SCALE, SCALE:HOURS or SCALE:HOURS:PU, as 1.8:1000.")
    return {key: part for key, part in zip(keys, parts, strict=False) if part.strip()}
