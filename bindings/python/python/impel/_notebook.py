"""Shows a model in a notebook."""

import html
from collections.abc import Sequence

MOST_ROWS = 200
LONGEST_CELL = 200


def table(rows: Sequence[Sequence[str]], count: int) -> str:
    """A table in HTML with a name, a formula and a value in each row. `count` is the number of all variables."""

    def cell(text: str) -> str:
        shown = text if len(text) <= LONGEST_CELL else text[:LONGEST_CELL] + "…"
        return f'<td style="text-align: left"><code>{html.escape(shown)}</code></td>'

    head = "".join(f'<th style="text-align: left">{word}</th>' for word in ("variable", "formula", "value"))
    lines = [f"<tr>{''.join(map(cell, row))}</tr>" for row in rows]
    if count > len(rows):
        lines.append(f'<tr><td colspan="3">and {count - len(rows)} more</td></tr>')
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(lines)}</tbody></table>"
