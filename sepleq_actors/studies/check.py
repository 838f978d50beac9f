"""What can be said of a scenario without simulating it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sepleq_actors.actors.simulate import require_scenario
from sepleq_actors.base.errors import InputError
from sepleq_actors.base.units import duration_text
from sepleq_actors.judges.advice import Adviser
from sepleq_actors.judges.overload import on_load
from sepleq_actors.judges.remedies import in_words, without_given_values
from sepleq_actors.linear.laws.elementwise import ELEMENTWISE
from sepleq_actors.linear.laws.parts.bounds import Bounds, paper_bounds
from sepleq_actors.linear.laws.parts.prediction import DENSE_STATES
from sepleq_actors.model.graph import Graph
from sepleq_actors.model.law import Prediction
from sepleq_actors.run.judging import adviser_for
from sepleq_actors.scenario.algorithm import resolve_values
from sepleq_actors.scenario.registry import find_law
from sepleq_actors.scenario.scenario import Scenario

DENSE_AGENTS = 1_000
_DENSE_GRAPHS = 20


def check(scenario: Scenario) -> dict[str, Any]:
    """The report that `sepleq check --json` prints. What was skipped or doesn't apply is None."""
    require_scenario(scenario, "check")
    n = len(scenario.names)
    law = scenario.law
    small_graph = n <= DENSE_AGENTS
    small = scenario.b.size <= DENSE_STATES
    skipped = []
    if not small_graph:
        skipped.append(f"The graph's spectra need dense matrices: over {DENSE_AGENTS:,} agents.")
    if not small:
        skipped.append(
            "The paper's bounds, the true rate and the stable step need dense matrices: "
            f"agents × unknowns is over {DENSE_STATES}."
        )
    is_linear = scenario.goal.is_linear
    trusted = is_linear and not scenario.target.reference.untrusted
    if scenario.holds_nothing:
        skipped = []
    elif not is_linear:
        skipped.append(
            "The problem's facts, the bounds, the predictions and the costs are all of the linear "
            "system, and this scenario has a goal of its own."
        )
    elif not trusted:
        skipped.append("Bounds and predictions would be lost in rounding.")
    situation = scenario.situation
    adviser = adviser_for(scenario)
    prediction = None
    baseline = None
    if trusted:
        prediction = law.theory.predict(situation, scenario.values)
        baseline = ELEMENTWISE.theory.predict(situation, ELEMENTWISE.theory.fallbacks)
        if prediction is None and small:
            skipped.append(f"{law.name} has no linear model that holds here to predict from.")
    has_bounds = small and trusted and "beta" in law.gains and law.theory.y_vanishes
    rate, largest_step, steps = prediction or (None, None, None)
    return {
        "algorithm": law.name,
        "gains": scenario.gains_used,
        "params": scenario.params_used,
        "choice": scenario.choice,
        "step": scenario.h,
        "graph": _graph_facts(scenario, small_graph),
        "problem": _problem_facts(scenario) if is_linear else None,
        "bounds": _bounds(scenario) if has_bounds else None,
        "rate": rate,
        "largest_stable_step": largest_step,
        "predicted_steps": steps,
        "rough_steps": adviser.expected_steps(),
        "predicted_bias": _bias(scenario) if trusted else None,
        "costs": dict(_costs(scenario)) if is_linear else {},
        "elementwise_steps": baseline.steps if baseline else None,
        "advice": list(_advice(adviser, prediction)),
        "skipped": skipped,
    }


def _bias(scenario: Scenario) -> float | None:
    if scenario.signal or scenario.settings.agents:
        return None
    with np.errstate(all="ignore"):
        x = scenario.law.theory.resting_point(scenario.situation, scenario.values)
    if x is None:
        return None
    error = float(
        scenario.target.reference.relative_errors(scenario.form.read(x, scenario.problem.size))
    )
    return error if error > 100 * scenario.target.reference.floor else 0.0


def _costs(scenario: Scenario) -> Iterator[tuple[str, dict[str, float] | None]]:
    """Rough steps and bytes of the laws that bear loss and delay; None for one that is refused."""
    s = scenario.situation
    for law in map(find_law, ("flood", "krylov", "robust")):
        try:
            values = scenario.values if law is scenario.law else resolve_values(law, {}, s)
            law.theory.admit_data(values, len(s.A), s.A[0], s.b[0], None)
            steps = s.reference.rank and law.theory.rough_steps(law, s, values)
        except InputError:
            steps = None
        if steps:
            yield law.name, {"steps": steps, "bytes": law.theory.rough_bytes(law, s, values, steps)}
        else:
            yield law.name, None


def _graph_facts(scenario: Scenario, dense: bool) -> dict[str, object]:
    graphs = scenario.graphs
    graph = scenario.graphs.mean
    spectra: dict[str, float | None] = dict.fromkeys(("lambda_2", "symmetric_lambda_2", "radius"))
    if dense and graph.agents > 1:
        L = graph.laplacian().toarray()
        values = np.linalg.eigvals(L)
        spectra["lambda_2"] = float(np.sort(values.real)[1])
        spectra["radius"] = float(np.abs(values).max())
        if graph.is_balanced:
            spectra["symmetric_lambda_2"] = float(np.linalg.eigvalsh(L + L.T)[1])
    return {
        "agents": graph.agents,
        "links": graph.links,
        "graphs": len(graphs.members),
        "strongly_connected": graph.is_strongly_connected,
        "each_strongly_connected": graphs.always_connected,
        "balanced": all(member.is_balanced for member in graphs.members),
        **spectra,
    }


def _problem_facts(scenario: Scenario) -> dict[str, object]:
    reference = scenario.target.reference
    shares = scenario.problem.A
    leak = np.abs(shares @ reference.null_space.T).max(initial=0)
    return {
        "unknowns": scenario.problem.size,
        "rank": reference.rank,
        "condition": reference.condition,
        "raw_condition": reference.raw_condition,
        "rounding_floor": reference.floor,
        "consistent": reference.consistent,
        "null_space_condition": bool(leak <= 1e-9 * np.abs(shares).max()),
        "trusted": not reference.untrusted,
    }


def _bounds(scenario: Scenario) -> dict[str, float | None]:
    graphs = scenario.graphs
    alpha, beta, _ = scenario.gains
    nullity = scenario.b.shape[1] - int(np.linalg.matrix_rank(scenario.target.A))

    def of(graph: Graph, weighted: bool = False) -> Bounds:
        L = graph.laplacian().toarray() * (graph.v_bar if weighted else 1.0)
        return paper_bounds(scenario.A, L, alpha, beta, nullity)

    unbalanced = of(graphs.mean, weighted=True)
    fixed = of(graphs.mean) if graphs.mean.is_balanced else None
    switching = None
    if len(graphs.members) <= _DENSE_GRAPHS and graphs.always_connected:
        suited = all(member.is_balanced for member in graphs.members)
        switching = max(of(member).gamma_bar for member in graphs.members) if suited else None
    uses_v = scenario.law.theory.pulls_by_v_bar
    return {
        "gamma_bar_balanced": fixed.gamma_bar if fixed else None,
        "gamma_bar_switching": switching,
        "gamma_bar_unbalanced": unbalanced.gamma_bar,
        "rate_bound": (unbalanced if uses_v or not fixed else fixed).rate,
    }


def _advice(adviser: Adviser, prediction: Prediction | None) -> Iterator[str]:
    scenario = adviser.scenario
    yield from adviser.warnings()
    if scenario.law.chooses:
        yield from on_load(scenario)
    if prediction is None:
        return
    if prediction.rate <= 0:
        remedy = without_given_values(scenario) or adviser.better_law(sturdy=True)
        if prediction.largest_step and scenario.given_values.keys() == scenario.values.keys():
            step = duration_text(float(f"{prediction.largest_step:.2g}"))
            yield f"This run will diverge. Lower clock.step to under {step}, or {in_words(remedy)}."
        else:
            yield f"This run will diverge. To prevent that, {in_words(remedy)}."
    elif scenario.max_steps < prediction.steps < math.inf and not adviser.steps_past_budget():
        need = f"About {prediction.steps:,.0f} steps are needed"
        yield adviser.over_budget(prediction.steps, need)
    if faults := scenario.network.imperfections():
        yield f"The prediction is for a perfect network, without this one's {' and '.join(faults)}."
    if scenario.graphs.switches:
        yield "The spectra and the prediction are of the mean graph, which fast switching follows."
