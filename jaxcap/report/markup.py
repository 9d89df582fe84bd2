"""Sections as HTML, for a notebook and for the page. Jinja escapes every value."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxcap.model import Plan
from jaxcap.report.document import Table, printable
from jaxcap.report.sections import plan_sections

# As many as fit across a printed page.
MOST_COLUMNS = 9


def plan_html(plan: Plan) -> str:
    """What a notebook shows for a plan."""
    return fill("notebook.html", sections=plan_sections(plan).values())


def fill(template: str, **values: Any) -> str:
    """One of the templates, filled in."""
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("jaxcap.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(printable=printable, blocks=_blocks)
    return environment


def _blocks(table: Table) -> list[Table]:
    """A wide table as several, each led by its first column."""
    width, step = len(table.rows[0]), MOST_COLUMNS - 1
    starts = range(1, width, step)
    return [table.columns([0, *range(start, min(start + step, width))]) for start in starts]
