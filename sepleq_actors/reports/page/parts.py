"""The pieces of a page. Users' words are escaped on their way into each."""

import html
import json
from collections.abc import Iterable, Sequence

from plotly import graph_objects as go

from sepleq_actors.base.escaping import for_terminal
from sepleq_actors.base.notebook import html_table
from sepleq_actors.base.records import strict

_LOG_AXIS = {"type": "log", "exponentformat": "power"}


def plain(text: object) -> str:
    """For plotly, which reads tags and entities in any label."""
    return html.escape(for_terminal(text), quote=False)


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{html.escape(text)}</p>'


def heading(text: str) -> str:
    return f"<h2>{html.escape(text)}</h2>"


def new_chart(
    x_title: str, y_title: str, height: int = 380, is_logarithmic: bool = False
) -> go.Figure:
    y_axis = _LOG_AXIS if is_logarithmic else {}
    layout = {
        "template": "none",
        "height": height,
        "margin": {"l": 55, "r": 15, "t": 35, "b": 50},
        # Beside the chart, a legend would leave a telephone no room for it.
        "legend": {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"},
        "xaxis": {"title": {"text": plain(x_title), "standoff": 6}, "automargin": True},
        "yaxis": {"title": {"text": plain(y_title)}, "automargin": True, **y_axis},
    }
    return go.Figure(layout=layout)


def table(rows: Iterable[Sequence[object]], header: Sequence[object] = ()) -> str:
    """A wide one scrolls by itself, and the page stays as it is."""
    kind = "scroll" if header else "scroll facts"
    return f'<div class="{kind}" tabindex="0">{html_table(rows, header)}</div>'


def called(function: str, name: str, data: object) -> str:
    """A place on the page, and the call of the script's function that fills it."""
    packed = json.dumps(strict(data), separators=(",", ":")).replace("<", "\\u003c")
    return f'<div id="{name}"></div><script>{function}("{name}", {packed})</script>'


def drawn(chart: go.Figure, name: str, function: str = "showChart") -> str:
    return called(function, name, json.loads(chart.to_json()))


def side_by_side(charts: list[str]) -> str:
    """Columns have their width from the start, since a chart is drawn before the next is read."""
    return f'<div class="grid">{"".join(charts)}</div>' if charts[1:] else "".join(charts)
