"""The study keys that each bound is known to be valid for. A key that is not listed has none."""

from collections.abc import Iterator

from pydantic import BaseModel

from jaxcap.model import Study


def _keys(table: str, names: str) -> set[str]:
    return {f"{table}.{name}" for name in names.split()}


MODELLED = (
    # These are in the circuit's arrays and the prices of loss, which is all that a bound reads.
    {"format", "level", "profile", "loads", "classes", "source.voltage"}
    | _keys("prices", "energy_per_kwh peak_per_kw")
    | _keys("voltage", "min max")
    | _keys("limits", "currents rating min_lagging_power_factor min_leading_power_factor")
    | _keys("existing", "bus kvar settings")
    | _keys("finance", "lifetime_years discount_rate upkeep")
    | _keys("capacitors", "type model max_kvar step_kvar max_sites budget candidates exclude")
    | _keys("capacitors", "site_cost cost_per_kvar switched_site_cost switched_cost_per_kvar")
    | _keys("capacitors.catalogue", "kvar cost switched_cost")
    | _keys("capacitors.at", "buses site_cost switched_site_cost max_kvar")
)
NO_EFFECT = {"method", "report", "source.short_circuit_mva"}
"""On which plans are allowed, or on what they cost."""
IGNORED_LIMITS = {"controls", "harmonics", "limits.voltage_step"}
"""They only rule plans out, so a bound that ignores them is valid, though it may not be reached."""
TREE = MODELLED | NO_EFFECT | IGNORED_LIMITS
SCIP = (
    TREE
    | _keys("regulator", "bus step min_tap max_tap")
    | _keys("new_regulators", "cost max_count candidates step min_tap max_tap")
)


def uncovered(study: Study, covered: set[str]) -> list[str]:
    """The keys that the study sets to other than their default, and that are not covered."""
    return list(dict.fromkeys(_unlisted(study, "", covered)))


def _unlisted(table: BaseModel, prefix: str, covered: set[str]) -> Iterator[str]:
    for name, field in type(table).model_fields.items():
        key, value = prefix + name, getattr(table, name)
        if key in covered or value == field.get_default(call_default_factory=True):
            continue
        tables = value if isinstance(value, tuple) else (value,)
        is_known_table = any(known.startswith(f"{key}.") for known in covered)
        if is_known_table and all(isinstance(each, BaseModel) for each in tables):
            for each in tables:
                yield from _unlisted(each, f"{key}.", covered)
        else:
            yield key
