"""What a problem takes, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from inputs import trial

from sepleq_actors import InputError, Problem, Scenario, simulate_blocking

ONES = np.ones((2, 1, 1))


def of_frame(frame=None, **keys):
    return Problem.from_frame(
        trial() if frame is None else frame, **{"agent_column": "site"} | keys
    )


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Problem(np.ones((0, 1, 1)), np.ones((0, 1))), "problem is empty"),
        (lambda: Problem([[1]], [1]), "one matrix for each agent"),
        (lambda: Problem(ONES, np.ma.masked_equal([[1], [2]], 2)), "b has masked entries"),
        (lambda: Problem(ONES, [[1], [None]]), "b has an empty entry"),
        (lambda: Problem.random().with_ridge(-1), "ridge: must be 0 or more"),
        (lambda: Problem.random(condition=0.5), "at least 1, not 0.5"),
        (lambda: Problem.from_rows(np.eye(2), [1, 2, 3], 2), "an entry for each of its rows"),
        (lambda: Problem.average(ONES), "a number or a row for each agent"),
        (lambda: Problem.from_data({"H": [1]}, 1), "a dict for each agent"),
        (lambda: Problem.from_data([{"my H": [1]}], 1), "can't follow a dot"),
        (lambda: Problem.from_data([{"H": [1]}, {"H": [[1]]}], 1), "as many axes"),
        (lambda: Problem.from_data([{"H": [1]}], 1.5), "size is the count of unknowns"),
        (lambda: Problem.from_measurements([0], [[1], [2]], [1, 2]), "one y per measurement"),
        (lambda: Problem.from_measurements(1, [[1]], [1], weights=[1, 2]), "one for each row"),
        (lambda: Problem.from_measurements(1, [[1]], [1], weights=[0]), "no row is left"),
        (
            lambda: Problem.from_measurements(1, pd.DataFrame({"a": ["x"]}), [1]),
            "must hold numbers",
        ),
        (lambda: Problem.from_frame([[1]]), "give a pandas DataFrame, not a list"),
        (lambda: of_frame(trial()[:0]), "DataFrame is empty"),
        (lambda: of_frame(agents=2), "agents is 2, but the data is of 3"),
        (lambda: of_frame(trial().rename(columns={"y": "out"})), 'Give target = "out"'),
        (
            lambda: of_frame(trial().rename(columns={"age": "dose"}), columns=["dose"]),
            "two columns",
        ),
        (lambda: of_frame(trial()[["site", "y"]]), "one or more regressor columns"),
        (
            lambda: of_frame(trial().assign(age=np.nan), columns=["age"], missing="drop"),
            "every row",
        ),
        (lambda: of_frame(trial().assign(age=1e200)), "give a finite number"),
        (lambda: of_frame(skip=[[1]]), "must be a cell's text or number"),
        (lambda: of_frame(decimal=",", thousands=","), "is the decimal mark too"),
    ],
)
def test_a_bad_problem_is_refused_with_its_mend(build, words):
    with pytest.raises(InputError, match=words):
        build()


def test_b_may_be_columns():
    problem = Problem(ONES, [[[1]], [[2]]])
    assert problem.b.tolist() == [[1], [2]]
    assert repr(problem) == "<Problem: 2 agents, 1 unknowns>"
    assert len({problem, Problem(ONES, [[1], [2]])}) == 1


def test_an_agent_without_rows_gets_the_others_axes():
    data = Problem.from_data([{"H": np.ones((2, 3))}, {"H": []}], 3).data
    assert data[1]["H"].shape == (0, 3)


def test_pandas_own_number_types_give_the_same_fit():
    assert of_frame(trial().convert_dtypes()) == of_frame()


@pytest.mark.parametrize("as_text", [False, True])
def test_a_column_called_id_is_left_out_only_if_no_number_repeats(as_text):
    def unknowns(numbers):
        return of_frame(trial().assign(id=numbers.astype(str) if as_text else numbers)).unknowns

    assert unknowns(np.arange(30)) == ("age", "dose")
    assert unknowns(np.arange(30) % 7) == ("age", "dose", "id")


def fit_of(problem):
    return simulate_blocking(Scenario(problem, "ring", algorithm="flood")).fit


def test_a_fit_without_standard_errors_says_why():
    fit = fit_of(of_frame(ridge=1.0))
    assert fit.p_values is None
    assert fit.intervals() is None
    assert str(fit).endswith("since a ridge biases the coefficients, so none would hold.")
    with pytest.raises(InputError, match="level is a probability"):
        fit.intervals(95)
