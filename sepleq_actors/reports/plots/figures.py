"""What all plots share. Nothing here touches pyplot, or leaves matplotlib's settings changed."""

import io
import re
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sepleq_actors.base.errors import InputError, has_package, require_package, suggestion
from sepleq_actors.base.escaping import for_plot
from sepleq_actors.base.writing import write_whole

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


Labels = Mapping[str, str]
"""A user's words for an axis or a legend, by the key, measure or name that they stand for."""

FORMATS = ("png", "svg", "pdf")
# Okabe and Ito's palette, which stays distinct under colour blindness. Dashes back it up in print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")


def usual_formats() -> list[str]:
    """None where there is nothing to draw with, as in the slim package."""
    return ["png"] if has_package("matplotlib") else []


def check_formats(formats: Sequence[str]) -> list[str]:
    endings = [ending.lower().lstrip(".") for ending in formats]
    for ending in endings:
        if ending not in FORMATS:
            raise InputError(f"can't draw a plot as {ending!r}; {suggestion(ending, FORMATS)}")
    return endings


def line_style(number: int) -> dict[str, Any]:
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def colours_in_order(count: int) -> list[str]:
    """Distinct ones for a few lines. More go from dark to light, which shows their order."""
    if count < len(_COLOURS):
        return list(_COLOURS[:count])
    from matplotlib import colormaps, colors

    return [colors.to_hex(colormaps["viridis"](0.9 * k / (count - 1))) for k in range(count)]


def checked_labels(labels: Labels | None) -> Labels:
    if labels is not None and not isinstance(labels, Mapping):
        raise InputError('labels: takes a dict of your words for ours, as in {"time": "t / s"}')
    return labels or {}


def _users_figure(ax: "Axes", panels: int, title: str | None) -> "Figure":
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes):
        raise InputError(f"ax: takes one of matplotlib's Axes, not {ax!r:.60}")
    if panels > 1:
        raise InputError(f"ax: this plot has {panels} panels; name one `measure`, or leave ax out")
    if title:
        ax.set_title(for_plot(title))
    return ax.figure.figure


def worded(labels: Labels | None, key: str, usual: str) -> str:
    return for_plot(labels[key] if labels and key in labels else usual)


def new_figure(
    panels: int = 1, title: str | None = None, ax: "Axes | None" = None
) -> tuple["Figure", list["Axes"]]:
    """With `ax`, the user's own figure, whose size and other panels stay as they are."""
    require_package("matplotlib", "A plot")
    if ax is not None:
        return _users_figure(ax, panels, title), [ax]
    from sepleq_actors.reports.plots.canvas import ShownFigure

    columns = 2 if panels == 4 else min(panels, 3)
    rows = -(-panels // columns)
    size = 7 if panels == 1 else 4 * columns, 1.0 + 3.2 * rows
    figure = ShownFigure(figsize=size, layout="constrained")
    if title:
        figure.suptitle(for_plot(title), wrap=len(title) > 70 and "$" not in title)
    axes = [figure.add_subplot(rows, columns, panel + 1) for panel in range(panels)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_axisbelow(True)
    return figure, axes


def add_legend(
    figure: "Figure", handles: Sequence["Artist"], labels: Sequence[str], ax: "Axes | None" = None
) -> None:
    # Matplotlib hides a label that starts with an underscore.
    shown = [for_plot(re.sub(r"^_", " _", label[:80])) for label in labels]
    if ax is not None:
        ax.legend(handles, shown, fontsize="small")
        return
    columns = max(1, min(4, len(shown), 80 // (max(map(len, shown)) + 6)))
    # More rows make the figure taller, not the axes shorter.
    figure.set_figheight(figure.get_figheight() + 0.22 * ((len(shown) - 1) // columns))
    figure.legend(handles, shown, loc="outside lower center", ncols=columns, frameon=False)


def finished(figure: "Figure", path: str | PathLike[str] | None) -> "Figure":
    """The figure, saved if there is a path."""
    if path is not None:
        (ending,) = check_formats([Path(path).suffix])
        content = io.BytesIO()
        from matplotlib import rc_context

        # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
        with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):
            warnings.filterwarnings(
                "ignore", "Glyph .* missing|Matplotlib currently does not support"
            )
            figure.savefig(content, format=ending, dpi=150)
        write_whole(Path(path), content.getvalue())
    return figure
