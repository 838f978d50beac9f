"""What a share takes and refuses, and that its file gives the same agent."""

import asyncio
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from groups import changed, problems, shares_of, sites
from inputs import trial
from support import virtually

from sepleq_actors import (
    InputError,
    Law,
    MemoryTransport,
    Problem,
    Scenario,
    Share,
    open_agent,
    open_group,
)
from sepleq_actors.scenario.registry import find_law

OWN = Law(name="own", message={"x": "m"}, send=lambda me: None, step=lambda me: None)
KEYS = {"sends_to": ["b"], "listens_to": ["b"], "members": ["a", "b"], "algorithm": "krylov"}
GAINS = {"alpha": 1, "beta": 1, "gamma": 1}


def share(A=((1,),), b=(1,), **keys):
    return Share("a", A, b, **KEYS | keys)


def of(graph="ring", **sections):
    return Share.of(Scenario(Problem.random(3, 1), graph, **sections), 0)


def measured(**keys):
    return Share.from_measurements("a", [[1, 2], [3, 5], [4, 1]], [1, 2, 3], **KEYS | keys)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: share(members=None), "members: is missing"),
        (lambda: share(members=None, algorithm="elementwise"), "agents: is missing"),
        (lambda: share(members=["a", "c"]), "agent 'b' is not among them"),
        (lambda: share(b=None), "b: is missing"),
        (lambda: share(data={"file": "a.csv"}), "A: does not go with .data."),
        (lambda: share(algorithm="dist_known", **GAINS), "v_bar: is missing"),
        (lambda: share(min_rows=3), "no rows to count"),
        (lambda: share(measurements={"table": [1]}), "give rows of regressors"),
        (lambda: share(measurements={"table": [[1, 2, 3]]}), "does not fit A"),
        (lambda: share(algorithm="admm", params={"rho": 1}, sends_to=[]), "make it equal"),
        (lambda: share([[-1]], algorithm="admm", params={"rho": 1}), "semidefinite"),
        (
            lambda: share([[1, 2], [0, 1]], [1, 1], algorithm="push_pull", params={"eta": 1}),
            "symmetric",
        ),
        (lambda: share(algorithm=OWN).toml(), "can't be written to a file"),
        (lambda: of({"kind": "switching", "graphs": ["ring", "path"]}), "no common clock"),
        (
            lambda: of(algorithm="dac", agents={0: {"law": replace(find_law("dac"), name="own")}}),
            "only in simulation",
        ),
        (lambda: share(algorithm="dac", gamma=1).factor_of([[1]], [1], None), "use update"),
        (lambda: measured().factor_of([[1, 2, 3]], [1], None), "give rows of 2 regressors"),
        (lambda: measured(intercept=True).factor_of([[2, 2, 3]], [1], None), "give 2, since"),
        (
            lambda: measured(unknowns=["u", "v"]).factor_of(pd.DataFrame({"u": [1]}), [1], None),
            "no column 'v'",
        ),
    ],
)
def test_a_bad_share_is_refused_with_its_mend(build, words):
    with pytest.raises(InputError, match=words):
        build()


def test_a_dataframes_columns_are_taken_by_name():
    rows = pd.DataFrame({"v": [2.0], "other": [9.0], "u": [1.0]})
    factor = measured(unknowns=["u", "v"]).factor_of(rows, [3], None)
    assert factor.table.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("law", ["krylov", "flood"])
@virtually
async def test_standardised_shares_give_the_fit_from_their_files_and_after_more_rows(law, tmp_path):
    frame = trial()
    problem = {"file": frame, "agent_column": "site", "intercept": True, "standardise": True}
    network = {"bandwidth": "1Mbit/s", "latency": {"kind": "samples", "values": [0.001, 0.004]}}
    scenario = Scenario(problem | {"start": [1, 2, 3]}, "ring", algorithm=law, network=network)
    shares = []
    for name in scenario.names:
        (tmp_path / "share.toml").write_text(Share.of(scenario, name).toml())
        shares.append(Share.load(tmp_path / "share.toml"))
    assert shares[0].settings.network.links[0].bandwidth == 1e6
    H = np.vstack([frame.assign(one=1)[["one", "age", "dose"]], [1, 50, 3]])
    expected = np.linalg.lstsq(H, [*frame["y"], 120], rcond=None)[0]
    async with open_group(shares) as agents:
        agents["east"].add_measurements([[50, 3]], [120])
        answer = await agents["north"].wait_solved(60)
    np.testing.assert_allclose(answer.x, expected, rtol=1e-9)
    if law == "flood":
        np.testing.assert_allclose(answer.fit.coefficients, expected, rtol=1e-9)


@virtually
async def test_a_hosts_slips_are_refused(tmp_path):
    shares = shares_of("robust")
    for opening, words in (
        (open_group([shares[0]] * 2), "two shares have the same name"),
        (open_agent(Problem.random(), MemoryTransport()), "open_agent takes a Share"),
        (open_group(shares, report="all"), "report is True, False"),
        (open_agent(shares[0], MemoryTransport(), state=tmp_path), "is a folder"),
    ):
        with pytest.raises(InputError, match=words):
            async with opening:
                pass
    async with open_group(shares) as agents:
        with pytest.raises(InputError, match="verifies no answers"):
            await agents["0"].wait_solved()
        with pytest.raises(InputError, match="1 or more"):
            agents["0"].estimates(every=0)
    assert [estimate async for estimate in agents["0"].estimates()] == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda shares: [changed(s, agents=5) for s in shares], "knows of 4 of the 5 agents"),
        (
            lambda shares: [*shares[:2], changed(shares[2], listens_to=["1"]), shares[3]],
            "The link 0 → 2 is in its sender's share and not",
        ),
    ],
)
@virtually
async def test_health_tells_of_shares_that_do_not_fit_together(change, words):
    async with open_group(change(shares_of("robust"))) as agents:
        await asyncio.sleep(1)
        assert words in problems(agents["1"])
        assert not agents["1"].settled


@virtually
async def test_a_site_without_masks_gets_no_answer_from_those_with():
    H = np.arange(12.0)[:, None]
    group = [*sites(H, H[:, 0], masked=True)[:2], sites(H, H[:, 0])[2]]
    async with open_group(group) as agents:
        with pytest.raises(TimeoutError, match="Agent c uses no masks"):
            await agents["a"].wait_solved(1)
