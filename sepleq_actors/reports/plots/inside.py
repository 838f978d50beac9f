"""The inside of a run: each agent's trajectory, and the graph with its links' faults."""

from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints, Structured
from sepleq_actors.base.errors import InputError, has_package, suggestion
from sepleq_actors.base.escaping import for_plot
from sepleq_actors.monitor.result import History, Result
from sepleq_actors.reports.plots.figures import (
    Labels,
    add_legend,
    checked_labels,
    colours_in_order,
    finished,
    line_style,
    new_figure,
    worded,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


SHOWN_AGENTS = 30
SHOWN_UNKNOWNS = 6
SHOWN_LINKS = 5_000
NAMED_AGENTS = 40
NO_STATES = 'the agents\' states over time; run it with run.record = "states"'
NO_LINKS = "each link's counts, as live runs and results of format 1 do; run its scenario.toml"
_COLOURS = {"loss": "messages lost (%)", "delay": "mean delay (steps)"}
COLOURED_AGENTS = 12
_CIRCLED_AGENTS = 12
_SPRUNG_AGENTS = 1_500
# Healthy links are a quiet blue, and all of it shows on white.
_HEALTHY_TO_WORST = ("#5B8DB8", "#7B3294", "#D7191C")


def seconds_at(result: Result, steps: Ints) -> Floats:
    return np.asarray(steps * (result.final.time / max(result.steps, 1)))


def shown_agents(history: History, result: Result) -> list[int]:
    """All, or of many the worst at the end, some faulty ones, and an even spread of the rest."""
    worst = np.argsort(-np.nan_to_num(history.error[-1], nan=np.inf))[: SHOWN_AGENTS // 3]
    spread = np.linspace(0, history.x.shape[1] - 1, SHOWN_AGENTS).astype(int)
    faulty = map(result.names.index, result.faulty[: SHOWN_AGENTS // 3])
    return sorted({*worst.tolist(), *spread.tolist(), *faulty})


def unknown_names(result: Result) -> list[str]:
    return list(result.unknowns or (f"x{j}" for j in range(result.states.shape[1])))


def positions(result: Result, links: Structured) -> Floats:
    """Between -1 and 1: the graph's own; a circle for a few; or else as the links pull them."""
    agents = len(result.names)
    places = result.positions
    if places is not None and places.ndim == 3:
        places = np.nan_to_num(places[0, :, :2])
    if places is None:
        angles = np.pi / 2 - 2 * np.pi * np.arange(agents) / agents
        places = np.column_stack([np.cos(angles), np.sin(angles)])
        if _CIRCLED_AGENTS < agents <= _SPRUNG_AGENTS and has_package("networkx"):
            import networkx

            graph = networkx.empty_graph(agents)
            graph.add_edges_from(
                zip(links["sender"].tolist(), links["receiver"].tolist(), strict=True)
            )
            lay_out = (
                networkx.kamada_kawai_layout
                if agents <= 200
                else partial(networkx.spring_layout, seed=0)
            )
            places = np.array(list(lay_out(graph, pos=dict(enumerate(places))).values()))
    places = places - (places.max(axis=0) + places.min(axis=0)) / 2
    return np.asarray(places / (np.abs(places).max() or 1.0))


def arrows(places: Floats, links: Structured) -> Floats:
    """By link, end and coordinate. Each is set a little aside, so that its reverse shows too."""
    start = places[links["sender"]]
    end = places[links["receiver"]]
    length = np.maximum(np.linalg.norm(end - start, axis=1, keepdims=True), 1e-9)
    along = (end - start) / length * np.minimum(0.06, length / 4)
    aside = 0.22 * along[:, ::-1] * [1, -1]
    return np.stack([start + along + aside, end - along + aside], axis=1)


def goal_over_time(result: Result, history: History) -> tuple[Floats, str]:
    """By sample, line and unknown: one line, one for each agent shown, or none; and its label."""
    if history.solution is None:
        at_the_end = np.tile(result.true_solution, (len(history.step), 1, 1))
        return at_the_end, "the solution, for the data at the end"
    if not result.has_solution:
        return history.x[:, :0], ""
    if history.solution.ndim == 3:
        return history.solution[:, shown_agents(history, result)], "each agent's goal"
    return history.solution[:, None], "the solution"


def agent_style(result: Result, agent: int) -> tuple[str, str]:
    """The label and the colour of an agent's line."""
    if result.names[agent] in result.faulty:
        return "a faulty agent", line_style(1)["color"]
    if not result.faulty and len(result.names) <= COLOURED_AGENTS:
        return result.names[agent], colours_in_order(len(result.names))[agent]
    return "an honest agent" if result.faulty else "each agent", line_style(0)["color"]


def entries_of(fields: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each number of each field, by sample and agent."""
    entries = {}
    for name, values in fields.items():
        for index in np.ndindex(values.shape[2:]):
            place = f"[{','.join(map(str, index))}]" if values[0, 0].size > 1 else ""
            entries[name + place] = np.clip(values[:, :, *index], -1e100, 1e100)
    return entries


def has_moving_x(result: Result, history: History) -> bool:
    """A controller's law may never write it."""
    return result.has_solution or bool((history.x != history.x[0]).any())


def plot_agents(
    result: Result,
    path: str | PathLike[str] | None = None,
    *,
    title: str | None = None,
    labels: Labels | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Over time: what each agent sensed and commanded, and its x against the solution."""
    labels = checked_labels(labels)
    if (history := result.history) is None:
        raise InputError(f"this result lacks {NO_STATES}")
    ports = [
        (name, f"{word} {name}", values)
        for word, fields in (("sensed", history.sensed), ("commanded", history.action))
        for name, values in [*entries_of(fields).items()][:SHOWN_UNKNOWNS]
    ]
    names = unknown_names(result)[:SHOWN_UNKNOWNS]
    if ports and not has_moving_x(result, history):
        names = []
    states = [
        (name, name, np.clip(history.x[..., j], -1e100, 1e100)) for j, name in enumerate(names)
    ]
    time = seconds_at(result, history.step)
    figure, panels = new_figure(len(states) + len(ports), title or result.title, ax)
    goals, label = goal_over_time(result, history)
    agents = shown_agents(history, result)
    legend = {}
    for j, (axes, (key, words, values)) in enumerate(zip(panels, states + ports, strict=True)):
        for agent in agents:
            kind, colour = agent_style(result, agent)
            (legend[kind],) = axes.plot(
                time, values[:, agent], color=colour, alpha=0.8, linewidth=1
            )
        for goal in goals[:, :, j].T if j < len(states) else ():
            (legend[label],) = axes.plot(time, goal, color="black", linestyle="--", linewidth=1)
        axes.set(xlabel=worded(labels, "time", "time (s)"), ylabel=worded(labels, key, words))
    if len(agents) < len(result.names) and "each agent" in legend:
        legend[f"{len(agents)} of the agents"] = legend.pop("each agent")
    add_legend(figure, list(legend.values()), [labels.get(key, key) for key in legend], ax)
    return finished(figure, path)


def plot_graph(
    result: Result,
    path: str | PathLike[str] | None = None,
    *,
    colour: str = "loss",
    title: str | None = None,
    labels: Labels | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """The graph, with each link coloured by its "loss" or its "delay"."""
    labels = checked_labels(labels)
    if colour not in _COLOURS:
        raise InputError(f"links have no {colour!r}; {suggestion(colour, _COLOURS)}")
    if (links := result.links) is None:
        raise InputError(f"this result lacks {NO_LINKS}")
    figure, (axes,) = new_figure(title=title or result.title, ax=ax)
    from matplotlib.colors import LinearSegmentedColormap

    places = positions(result, links)
    colours = LinearSegmentedColormap.from_list("links", _HEALTHY_TO_WORST)
    lost = 100 * links["dropped"] / np.maximum(links["sent"], 1)
    values = lost if colour == "loss" else np.nan_to_num(links["mean_delay"])
    worst_last = np.argsort(values)[-SHOWN_LINKS:]
    start, end = arrows(places, links[worst_last]).transpose(1, 2, 0)
    few = len(places) <= NAMED_AGENTS
    if ax is None:
        figure.set_size_inches(7.5, 6.5 if np.ptp(places[:, 1]) > 0.5 else 3)
    drawn = axes.quiver(
        *start, *(end - start), values[worst_last], angles="xy", scale_units="xy", scale=1,
        width=0.003 if few else 0.0015, headwidth=4, cmap=colours,
        clim=(0, max(values.max(initial=0), 1)),
    )  # fmt: skip
    figure.colorbar(drawn, ax=axes, label=worded(labels, colour, _COLOURS[colour]))
    axes.scatter(places[:, 0], places[:, 1], s=6, color="0.3")
    named = zip(result.names, places, strict=True) if few else ()
    for name, place in named:
        box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": "0.4"}
        label = labels.get(name, name[:20])
        if name in result.faulty:
            label += " (faulty)"
            box["edgecolor"] = line_style(1)["color"]
        axes.annotate(for_plot(label), place, ha="center", va="center", fontsize=8, bbox=box)
    height = np.abs(places[:, 1]).max() + 0.12
    axes.set(aspect="equal", xlim=(-1.12, 1.12), ylim=(-height, height))
    axes.set_axis_off()
    return finished(figure, path)
