"""What a feeder's file held: its installed banks, and an account of how each part was read."""

from collections.abc import Iterable
from typing import NamedTuple


class InstalledBank(NamedTuple):
    """A capacitor bank that the feeder's file has in service.

    Attributes:
        kvar: What it gives at 1 pu. This much of the feeder's `shunt_kvar` at `bus` is the bank's.
        is_listed: Whether it is from a list of capacitors, and not a bus's shunt of any kind.
    """

    bus: str
    kvar: float
    is_listed: bool = False


def shunt_banks(
    buses: Iterable[str], kvar: Iterable[float], live: Iterable[str]
) -> tuple[InstalledBank, ...]:
    """A bank at each of the `live` buses whose shunts give kvar."""
    given = dict(zip(buses, kvar, strict=True))
    return tuple(InstalledBank(bus, given[bus]) for bus in live if given[bus] > 0)


class Reading(NamedTuple):
    """One sheet, file or field, and what became of it.

    Attributes:
        read_as: What it was taken for, such as "loads"; empty if it was left out whole.
        used, left_out: The headings of its columns.
        reason: Why it was left out whole.
    """

    place: str
    read_as: str = ""
    used: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    reason: str = ""
