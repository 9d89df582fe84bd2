"""The phases of a table's lines, loads and banks."""

import re
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxcap.io.tables.headings import squash
from jaxcap.io.tables.lines import Lines
from jaxcap.io.tables.values import Values
from jaxcap.model.elements import Complexes
from jaxcap.model.errors import InputError, some
from jaxcap.model.feeder import Bools, Feeder, Floats

_THREE = {"30", "3p", "3ph", "3phase", "three", "threephase", "3φ", "3ø", "all", "balanced"}
_COUNT = re.compile(
    "(?P<digit>[12])(?:p|ph|phase|φ|ø)?|(?P<one>single|one)(?:phase)?|two(?:phase)?"
)
_ALPHABETS = ("abc", "ryb", "rwb", "rst", "uvw", "123")


class Phasing(NamedTuple):
    """What a balanced `Feeder` cannot hold of a table. Every array follows its buses.

    Attributes:
        phases: Whether the branch that feeds the bus has A, B and C; shape (n, 3).
        r0_ohm, x0_ohm, length_km: Of that branch; NaN where the table has none.
        load_kva, gen_kva: Complex power by phase; shape (n, 3).
        bank_kvar: Of the installed banks at 1 pu, by phase; shape (n, 3).
    """

    phases: Bools
    r0_ohm: Floats
    x0_ohm: Floats
    length_km: Floats
    load_kva: Complexes
    gen_kva: Complexes
    bank_kvar: Floats


def row_phases(values: Values, usual: Bools) -> Bools:
    """The phases that each row names, shape (rows, 3); the `usual` ones where it names none."""
    if matrix := values.table.all("matrix"):
        raise InputError(
            f"{values.place}: column {some(repr(c.text) for c in matrix)} is part of a matrix of "
            "impedances. Give positive- and zero-sequence ones (R, X, R0, X0), or an OpenDSS model."
        )
    columns = values.table.all("phases")
    if not columns:
        return usual
    # Of "Phases" and "No. of phases", the one with letters says more.
    column = max(columns, key=lambda c: any(map(str.isalpha, values.texts(c))))
    texts = values.names(column)
    words = {text: re.sub("l(?=[123])|(?<=.)[ng]$", "", squash(text)) for text in set(texts)}
    spelled = [word for word in words.values() if word not in _THREE and word != "0"]
    alphabet = max(_ALPHABETS, key=lambda letters: sum(set(w) <= set(letters) for w in spelled))
    # Lone digits count phases, unless a cell such as 123 or L1 shows that they name them.
    digits_name = any(re.fullmatch(r"[123]{2,3}|l[123].*", squash(text)) for text in words)
    phases = usual.copy()
    for i, (row, text) in enumerate(zip(values.rows, texts, strict=True)):
        word = words[text]
        is_count = not (digits_name and word.isdigit())
        if word in ("", "0") or word in _THREE or (word == "3" and is_count):
            phases[i] |= word not in ("", "0")
        elif is_count and (count := _COUNT.fullmatch(word)):
            if usual[i].sum() != int(count["digit"] or (1 if count["one"] else 2)):
                problem = f"{text!r} says how many phases, but not which. Write A, BC or the like."
                values.fault(row, column, problem)
        elif set(word) <= set(alphabet):
            phases[i] = [letter in word for letter in alphabet]
        else:
            values.fault(row, column, f"{text[:30]!r} is no phase. Write ABC, A, BC or the like.")
    return phases


def by_fed_bus(
    feeder: Feeder, tables: Sequence[Lines], phases: Sequence[Bools], figures: Sequence[Floats]
) -> tuple[Bools, Floats]:
    """The phases and three figures of each table's rows, moved to the bus that each row feeds."""
    position = {bus: i for i, bus in enumerate(feeder.buses)}
    fed: dict[int, tuple[Bools, Floats]] = {}
    for table, *columns in zip(tables, phases, figures, strict=True):
        for pair, own, more in compress(zip(table.ends, *columns, strict=True), table.closed):
            for start, end in (pair, pair[::-1]):
                if end not in position or feeder.parent[position[end]] != position.get(start):
                    continue
                if position[end] in fed:
                    raise InputError(
                        f"several branches feed bus {end}. With phases, give them as one row."
                    )
                fed[position[end]] = own, more
    at_source = np.ones(3, bool), np.full(3, np.nan)
    rows = [fed.get(i, at_source) for i in range(len(position))]
    return np.array([own for own, _ in rows]), np.array([more for _, more in rows])


def letters(phases: Bools) -> str:
    return "".join(letter for letter, has in zip("ABC", phases, strict=True) if has)


def check_supply(feeder: Feeder, phases: Bools, powers: Sequence[Complexes | Floats]) -> None:
    """Refuse a phase that the branch before it does not bring."""
    fed = np.flatnonzero(~feeder.is_source)
    problems = [
        f"the branch to bus {feeder.buses[i]} has phases {letters(phases[i])}, but only "
        f"{letters(phases[feeder.parent[i]])} reach it. Correct one."
        for i in fed[(phases[fed] & ~phases[feeder.parent[fed]]).any(axis=1)]
    ]
    wanted = np.any([power != 0 for power in powers], axis=0)
    problems += [
        f"bus {feeder.buses[i]} has power on phases {letters(wanted[i])}, but only "
        f"{letters(phases[i])} reach it. Correct one."
        for i in np.flatnonzero((wanted & ~phases).any(axis=1))
    ]
    if problems:
        raise InputError(*problems)
