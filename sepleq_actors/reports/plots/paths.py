"""Where the agents went: a still picture of their paths, or an animation with their links."""

import io
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from sepleq_actors.base.arrays import Flags, Floats, Ints
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.writing import write_whole
from sepleq_actors.monitor.result import Result
from sepleq_actors.reports.plots.figures import (
    Labels,
    add_legend,
    checked_labels,
    finished,
    new_figure,
    worded,
)
from sepleq_actors.reports.plots.inside import SHOWN_LINKS, agent_style, seconds_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FRAMES = 60
_FRAME_MS = 80
_LAST_FRAME_MS = 1_500
_FARTHEST = 1e100


class Paths(NamedTuple):
    """The agents' places in the plane, by sample, for any plotting library."""

    time: Floats
    places: Floats
    """By sample, agent and coordinate. Of three coordinates, the first two."""
    ends: Ints
    """By link: its sender and its receiver."""
    up: Flags | None
    """By sample and link; None where all are always up."""

    @classmethod
    def of(cls, result: Result) -> Self:
        """From a world's positions, or else from the first two unknowns."""
        up = None
        if result.positions is not None and result.positions.ndim == 3:
            time = result.trace["time"]
            places = result.positions
            up = result.links_up
        elif result.history is not None and result.history.x.shape[2] > 1:
            time = seconds_at(result, result.history.step)
            places = result.history.x
        else:
            raise InputError(
                "this result has no paths. Give its world `positions`, as (n, 2) or (n, 3); or, "
                'if x is a place, run it with run.record = "states"'
            )
        ends = np.empty((0, 2), np.int64)
        if result.links is not None and (up is not None or len(result.links) <= SHOWN_LINKS):
            ends = np.column_stack([result.links["sender"], result.links["receiver"]])
        return cls(time, np.clip(places[:, :, :2], -_FARTHEST, _FARTHEST), ends, up)

    def frames(self, most: int = FRAMES) -> list[int]:
        """Samples, evenly from the first to the last."""
        return sorted({*np.linspace(0, len(self.time) - 1, most).round().astype(int).tolist()})

    def links_at(self, sample: int) -> Ints:
        """The pairs of agents with a link that is up."""
        ends = self.ends if self.up is None else self.ends[self.up[sample]]
        return np.unique(np.sort(ends, axis=1), axis=0)[:SHOWN_LINKS]


def _draw(axes: "Axes", paths: Paths, colours: list[str]) -> Callable[[int], None]:
    """Draws the whole run. Gives a function that shows it as of a sample."""
    from matplotlib.collections import LineCollection

    links = LineCollection([], colors="0.75", linewidths=0.7, zorder=1)
    trails = LineCollection([], colors=colours, linewidths=1.2, alpha=0.8, zorder=2)
    axes.add_collection(links)
    axes.add_collection(trails)
    size = 30 if len(colours) <= 40 else 10
    first, last = paths.places[[0, -1]]
    axes.scatter(first[:, 0], first[:, 1], s=size, facecolors="white", edgecolors=colours, zorder=3)
    dots = axes.scatter(last[:, 0], last[:, 1], s=size, c=colours, zorder=4)
    everywhere = paths.places.reshape(-1, 2)
    axes.update_datalim(everywhere[np.isfinite(everywhere).all(axis=1)])
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")

    def show(sample: int) -> None:
        links.set_segments(list(paths.places[sample][paths.links_at(sample)]))
        trails.set_segments(list(paths.places[: sample + 1].swapaxes(0, 1)))
        dots.set_offsets(paths.places[sample])
        axes.set_title(f"t = {paths.time[sample]:.4g} s", fontsize="medium")

    show(len(paths.time) - 1)
    return show


def _animation(figure: "Figure", show: Callable[[int], None], samples: list[int]) -> bytes:
    from PIL import Image

    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # Or the axes would shift from frame to frame.
    frames = []
    for sample in samples:
        show(sample)
        figure.savefig(frame := io.BytesIO(), format="png", dpi=80)
        frames.append(Image.open(frame).convert("RGB"))
    durations = [_FRAME_MS] * (len(frames) - 1) + [_LAST_FRAME_MS]
    content = io.BytesIO()
    frames[0].save(
        content, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
    )
    return content.getvalue()


def plot_paths(
    result: Result,
    path: str | PathLike[str] | None = None,
    *,
    title: str | None = None,
    labels: Labels | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Each agent's path in the plane, with the links that are up. A .gif `path` is an animation."""
    paths = Paths.of(result)
    labels = checked_labels(labels)
    figure, (axes,) = new_figure(title=title or result.title, ax=ax)
    from matplotlib.lines import Line2D

    if ax is None:
        figure.set_size_inches(6.5, 6)
    styles = [agent_style(result, agent) for agent in range(len(result.names))]
    show = _draw(axes, paths, [colour for _, colour in styles])
    axes.set(xlabel=worded(labels, "x", "x"), ylabel=worded(labels, "y", "y"))
    legend = {name: Line2D([], [], color=colour, marker="o") for name, colour in styles}
    legend["start"] = Line2D([], [], color="0.3", marker="o", markerfacecolor="white", linewidth=0)
    if len(paths.ends):
        legend["a link that is up"] = Line2D([], [], color="0.75", linewidth=0.7)
    add_legend(figure, [*legend.values()], [labels.get(key, key) for key in legend], ax)
    if path is None or Path(path).suffix.lower() != ".gif":
        return finished(figure, path)
    write_whole(Path(path), _animation(figure, show, paths.frames()))
    return figure
