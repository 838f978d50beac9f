"""The problem that a scenario's keys describe."""

from sepleq_actors.base.errors import InputError, located
from sepleq_actors.linear.system.problem import Problem
from sepleq_actors.linear.system.settings import ProblemSettings
from sepleq_actors.model.data import from_flattened
from sepleq_actors.model.names import checked_names
from sepleq_actors.readers.files import Files

USUAL_AGENTS = 10


def problem_of(settings: ProblemSettings, graph_agents: int | None, files: Files) -> Problem:
    agents = settings.agents or graph_agents
    if settings.kind == "none" or settings.is_absent:
        problem = Problem.without_data(agents or USUAL_AGENTS, settings.unknown_count)
    elif settings.kind is not None:
        condition = settings.condition if settings.kind == "random" else None
        problem = Problem.random(
            agents or USUAL_AGENTS, settings.size, condition=condition, seed=settings.seed
        )
    elif isinstance(settings.data, str):
        from sepleq_actors.readers.arrays import read_numpy

        with located(settings.data):
            arrays = from_flattened(read_numpy(files.binary(settings.data)))
        problem = Problem.from_data(arrays, settings.size)
    elif settings.data is not None:
        problem = Problem.from_data(settings.data, settings.size)
    elif settings.file is not None:
        from sepleq_actors.linear.system.reading import Hints, read_problem

        hints = Hints(
            agents=agents,
            rectangular=settings.least_squares,
            agent_axis=settings.agent_axis,
            matrix_name=settings.variables.A,
            vector_name=settings.variables.b,
            rhs_file=settings.rhs,
            rhs=settings.b,
            table=settings,
            given=frozenset(
                key for key in settings.model_fields_set if getattr(settings, key) is not None
            ),
        )
        problem = read_problem(files, settings.file, hints)
    elif settings.A is None:
        problem = Problem.average(settings.b)
    else:
        from sepleq_actors.linear.system.reading import from_arrays

        problem = from_arrays(settings.A, settings.b, agents).changed(rows=settings.rows)
    if settings.agents not in (None, problem.agents):
        raise InputError(f"agents is {settings.agents}, but the data is of {problem.agents} agents")
    for text in problem.notes:
        files.note(text)
    unknowns = settings.unknowns
    if unknowns and settings.intercept and len(unknowns) == problem.size - 1:
        unknowns = ["intercept", *unknowns]
    problem = problem.changed(
        names=checked_names(settings.names, problem.agents, "agents") or problem.names,
        unknowns=checked_names(unknowns, problem.size, "unknowns") or problem.unknowns,
        standardise=settings.standardise,
    )
    return problem.with_ridge(settings.ridge) if settings.ridge else problem
