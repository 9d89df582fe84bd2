"""Sections as lines of text, for any width and encoding.

A figure is never cut or folded: a table too wide for the terminal goes on below, in blocks.
"""

import os
import shutil
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import TextIO

from rich.cells import cell_len

from jaxcap.model import Plan
from jaxcap.report.document import Section, Table, printable
from jaxcap.report.sections import plan_sections

# Sentences longer than this are hard to read, however wide the terminal.
WIDEST = 100
NARROWEST = 20

_INDENT = _GAP = "  "
_BOLD, _BOLD_RED, _RESET = "\x1b[1m", "\x1b[1;31m", "\x1b[0m"


def plan_text(plan: Plan) -> str:
    """What `print(plan)` shows."""
    return render(plan_sections(plan).values(), shutil.get_terminal_size((WIDEST, 0)).columns)


def show(sections: Iterable[Section], stream: TextIO) -> None:
    """Write to a terminal, in its width and with bold headings, or plainly to a file or pipe."""
    at_terminal = stream.isatty()
    width = shutil.get_terminal_size((WIDEST, 0)).columns if at_terminal else WIDEST
    # The older Windows console prints escape codes as text; Windows Terminal sets WT_SESSION.
    capable = os.environ.get("TERM", "dumb") != "dumb" or "WT_SESSION" in os.environ
    styled = at_terminal and capable and not os.environ.get("NO_COLOR")
    stream.write(render(sections, width, stream.encoding or "utf-8", styled) + "\n")
    stream.flush()


def render(
    sections: Iterable[Section], width: int = WIDEST, encoding: str = "utf-8", styled: bool = False
) -> str:
    """The sections as one string, a blank line between them."""
    layout = _Layout(max(width, NARROWEST), encoding)
    blocks = []
    for section in sections:
        title = "\n".join(layout.wrap(section.title, ""))
        if styled:
            title = f"{_BOLD_RED if section.alert else _BOLD}{title}{_RESET}"
        blocks.append("\n".join([title, *layout.body(section)]))
    return "\n\n".join(blocks)


class _Layout:
    def __init__(self, width: int, encoding: str) -> None:
        self.width, self.encoding = width, encoding

    def body(self, section: Section) -> Iterator[str]:
        for sentence in section.sentences:
            yield from self.wrap(sentence)
        if section.table:
            if section.sentences:
                yield ""
            yield from self.table(section.table)
        for item in section.items:
            yield from self.wrap(item, _INDENT + "- ")
        yield from self.wrap(section.footnote)

    def wrap(self, text: str, lead: str = _INDENT) -> list[str]:
        return textwrap.wrap(
            printable(text, self.encoding),
            min(self.width, WIDEST),
            initial_indent=lead,
            subsequent_indent=" " * cell_len(lead),
            break_long_words=False,
            break_on_hyphens=False,
        )

    def table(self, table: Table) -> Iterator[str]:
        rows = [[printable(cell, self.encoding) for cell in row] for row in table.rows]
        # Stacked headings line up along their last line.
        stacks = [[printable(s, self.encoding) for s in h.split("\n")[::-1]] for h in table.header]
        header = list(zip_longest(*stacks, fillvalue=""))[::-1]
        widths = [max(map(cell_len, column)) for column in zip(*header, *rows, strict=True)]
        if not header and len(_INDENT + _GAP) + sum(widths) > min(self.width, WIDEST):
            for name, value in rows:
                yield from self.wrap(f"{name}: {value}")
            return
        for block, columns in enumerate(self.blocks(widths)):
            rule = ["-" * width for width in widths]
            lines = [*header, rule, *rows] if header else [*rows]
            if table.total:
                lines.insert(-1, rule)
            if block:
                yield ""
            for line in lines:
                cells = (_pad(line[i], widths[i], i < table.text_columns) for i in columns)
                yield (_INDENT + _GAP.join(cells)).rstrip()

    def blocks(self, widths: Sequence[int]) -> Iterator[list[int]]:
        """Runs of columns that fit, each led by the first column."""
        block = [0]
        for column in range(1, len(widths)):
            needed = sum(widths[i] + len(_GAP) for i in [*block, column])
            if needed > self.width and len(block) > 1:
                yield block
                block = [0]
            block.append(column)
        yield block


def _pad(cell: str, width: int, left: bool) -> str:
    space = " " * (width - cell_len(cell))
    return cell + space if left else space + cell
