"""Short summaries, as text for a console and as tables for Jupyter."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from junction.console import printable
from junction.numerics.arrays import spread_indices

Columns = Mapping[str, Any]
_MOST_ROWS = 24


@dataclass(frozen=True)
class Summary:
    """Some lines, and then tables. Of a long table, evenly spread rows are shown."""

    lines: Sequence[str]
    tables: Sequence[Columns] = ()

    def text(self) -> str:
        lines = list(self.lines)
        for rows in map(_rows, self.tables):
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += ["", *("  ".join(map(str.rjust, row, widths)) for row in rows)]
        return printable("\n".join(lines))

    def html(self) -> str:
        parts = ["<p>" + "<br>".join(map(escape, self.lines)) + "</p>"]
        for head, *rows in map(_rows, self.tables):
            marked = [("th", head), *(("td", row) for row in rows)]
            cells = (
                "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in marked
            )
            parts.append("<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>")
        return "\n".join(parts)


class Summarised(ABC):
    """Prints its ``summary``."""

    @abstractmethod
    def summary(self) -> Summary:
        """Return what printing shows."""

    def __repr__(self) -> str:
        return self.summary().text()

    def _repr_html_(self) -> str:
        return self.summary().html()


class Tabulated(Summarised):
    """Has one table of all its numbers."""

    @abstractmethod
    def columns(self) -> dict[str, Any]:
        """Return that table."""

    def to_dataframe(self) -> Any:
        """Return the ``columns`` as a pandas data frame."""
        import pandas

        return pandas.DataFrame(self.columns())


def _rows(columns: Columns) -> list[list[str]]:
    shown = spread_indices(len(next(iter(columns.values()))), _MOST_ROWS)
    cells = ([values[n] for values in columns.values()] for n in shown)
    return [
        list(columns),
        *([c if isinstance(c, str) else f"{c:.6g}" for c in row] for row in cells),
    ]
