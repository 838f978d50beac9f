"""flood: its answers, its silence, its fit, and what its masks hide."""

import asyncio
import re
from collections import defaultdict

import numpy as np
import pytest
import statsmodels.api as sm
from generated import mixed_faults
from groups import SITES, flood, sites
from published import power_flow, read_matpower, read_nist
from scipy import stats
from support import H, virtually

from sepleq_actors import (
    FaultyTransport,
    InputError,
    MemoryTransport,
    Problem,
    Scenario,
    SepleqError,
    Share,
    check,
    describe,
    open_agent,
    open_group,
    open_simulation,
    simulate_blocking,
)
from sepleq_actors.linear.laws.flood import items, records
from sepleq_actors.linear.laws.flood.offers import Offer

MASKS = pytest.mark.parametrize("masked", [False, True])


@pytest.mark.parametrize("seed", range(6))
def test_it_converges_on_schedules_that_mix_every_fault(seed):
    built, expected = mixed_faults(seed)
    result = simulate_blocking(
        built.replace({"algorithm": flood(**built.params_used), "run.engine": "actors"})
    )
    assert result.status == "converged"
    np.testing.assert_allclose(result.solution, expected, rtol=1e-7)


@MASKS
@pytest.mark.parametrize("graph", ["ring", "grid"])
def test_it_falls_silent_after_loss_a_restart_and_an_update(graph, masked):
    events = [
        {"kind": "restart", "agent": 2, "at": 150 * H},
        {"kind": "update", "agent": 4, "at": 160 * H, "b": [1, 2]},
    ]
    run = {"max_steps": 600, "tolerance": 0}
    result = simulate_blocking(
        Scenario(
            Problem.random(6, 2),
            graph,
            algorithm=flood(masked),
            network={"drop": 0.3},
            events=events,
            run=run,
        )
    )
    assert result.worst_error < 1e-13
    assert result.trace["sent"][-20] == result.trace["sent"][-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("buses", "steps", "size"), [(14, 42, 116e3), (30, 74, 438e3), (118, 90, 6.2e6)]
)
def test_its_cost_on_power_grids(shared, buses, steps, size):
    problem, graph = power_flow(*read_matpower(shared(f"grid/pglib_opf_case{buses}_ieee.m")))
    built = Scenario(
        problem, graph, algorithm="flood", network={"drop": 0.3}, run={"sample_every": 1}
    )
    result, guess = simulate_blocking(built), check(built)["costs"]["flood"]
    assert (result.status, result.steps <= steps, result.messages.bytes_sent <= size) == (
        "converged",
        True,
        True,
    )
    assert 1 / 3 < guess["steps"] / result.steps < 3
    assert 1 / 3 < guess["bytes"] / result.messages.bytes_sent < 3


@MASKS
def test_a_singular_system_converges_to_a_solution(masked):
    problem = Problem([[[1, 2], [2, 4]]] * 3, [[1, 2]] * 3)
    result = simulate_blocking(Scenario(problem, "ring", algorithm=flood(masked)))
    assert (result.status, result.solution @ [1, 2]) == ("converged", pytest.approx(1))


@MASKS
@pytest.mark.parametrize("name", ["Norris", "Pontius", "Longley"])
@virtually
async def test_live_agents_reach_nists_certified_values(shared, name, masked):
    rows, y, certified = read_nist(file := shared(f"nist/{name}.dat"))
    deviations = list(map(float, re.findall(r"(?m)^\s*B\d+\s+\S+\s+(\S+)\s*$", file.read_text())))
    async with open_group(sites(rows, y, masked)) as agents:
        answer = await agents["b"].wait_solved(timeout=10)
    np.testing.assert_allclose(answer.x, list(certified.values()), rtol=1e-9)
    np.testing.assert_allclose(answer.fit.standard_errors, deviations, rtol=1e-9)
    residual_sd = float(re.search(r"Residual\s+Standard Deviation +(\S+)", file.read_text())[1])
    assert (answer.fit.rows, answer.fit.residual_sd) == (
        len(y),
        pytest.approx(residual_sd, rel=1e-9),
    )


@MASKS
def test_filip_is_never_converged(shared, masked):
    rows, y, _ = read_nist(shared("nist/Filip.dat"))
    result = simulate_blocking(
        Scenario(Problem.from_measurements(4, rows, y), "ring", algorithm=flood(masked))
    )
    assert (result.status, result.fit.standard_errors) == ("limited", None)


@pytest.mark.parametrize(("twin", "ridge", "words"), [(False, 1, "ridge"), (True, 0, "singular")])
def test_standard_errors_that_would_mislead_are_not_given(twin, ridge, words):
    rows = np.random.default_rng(0).normal(size=(30, 3))
    problem = Problem.from_measurements(3, rows[:, [0, 1 - twin]], rows[:, 2], ridge=ridge)
    result = simulate_blocking(Scenario(problem, "ring", algorithm="flood"))
    assert result.fit.standard_errors is None
    assert re.search(f"std error +none, since .*{words}", describe(result))
    if twin:  # The repeated column takes no degree of freedom.
        squares = np.linalg.lstsq(rows[:, :1], rows[:, 2], rcond=None)[1][0]
        assert result.fit.residual_sd == pytest.approx(np.sqrt(squares / 29))


@MASKS
@virtually
async def test_added_rows_count_and_outlive_a_restart(masked, tmp_path):
    rng = np.random.default_rng(0)
    rows, y = rng.normal([5, 2000], [1, 30], (400, 2)), rng.normal(size=400)
    first, *rest = sites(rows[:30], y[:30], masked, intercept=True)
    transport, state, sizes = (
        FaultyTransport(MemoryTransport(), {"drop": 0.3}),
        tmp_path / "a.json",
        set(),
    )
    async with open_group(rest, transport) as others:
        for begin in (30, 215):
            async with open_agent(first, transport, state=state) as agent:
                for k in range(begin, begin + 185, 37):
                    agent.add_measurements(rows[k : k + 37], y[k : k + 37])
                    sizes.add(agent._runner.holdings.held.factor.table.shape)
                answer = await others["c"].wait_solved(timeout=30)
    theirs = sm.OLS(y, sm.add_constant(rows)).fit()
    np.testing.assert_allclose(answer.x, theirs.params, rtol=1e-9)
    np.testing.assert_allclose(answer.fit.standard_errors, theirs.bse, rtol=1e-9)
    assert (answer.fit.rows, sizes) == (400, {(4, 4)})


@MASKS
@virtually
async def test_sites_that_start_with_no_rows_get_a_fit(masked):
    rows, common = np.random.default_rng(0).normal(size=(20, 3)), {"params": {"masked": masked}}
    common |= {"members": SITES, "algorithm": "flood", "A": np.zeros((2, 2)), "b": np.zeros(2)}
    shares = [
        Share(name, sends_to=[SITES[k - 1]], listens_to=[SITES[k - 2]], **common)
        for k, name in enumerate(SITES)
    ]
    async with open_group(shares) as agents:
        agents["a"].add_measurements(rows[:, :2], rows[:, 2])
        fit = (await agents["b"].wait_solved(timeout=5)).fit
    assert fit.rows == 20
    np.testing.assert_allclose(fit.standard_errors, sm.OLS(rows[:, 2], rows[:, :2]).fit().bse)


@pytest.mark.parametrize("form", [records.DENSE, records.TRIANGLE, records.SPARSE])
def test_a_record_takes_its_shortest_form_and_reads_back_exactly(form):
    A, b = np.random.default_rng(0).normal(size=(6, 6)), np.arange(6.0)
    A = {records.DENSE: A, records.TRIANGLE: A + A.T, records.SPARSE: np.diag(A[0])}[form]
    body = records.pack(A, b, None)
    assert body[0] == form
    np.testing.assert_array_equal(records.unpack(memoryview(body), 6), np.column_stack([A, b]))


class Narrow(MemoryTransport):
    max_payload = 2_000

    def send(self, sender, to, data):
        assert len(data) <= self.max_payload
        super().send(sender, to, data)


@MASKS
@virtually
async def test_a_large_record_goes_in_pieces_under_loss(masked):
    rows = np.random.default_rng(0).normal(size=(150, 41))
    async with open_group(
        sites(rows[:, 1:], rows[:, 0], masked), FaultyTransport(Narrow(), {"drop": 0.3})
    ) as agents:
        answer = await agents["a"].wait_solved(timeout=30)
    np.testing.assert_allclose(
        answer.x, np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)[0], rtol=1e-9
    )


@MASKS
@virtually
async def test_live_verdicts_on_singular_and_inconsistent_data(masked):
    built = Scenario(Problem(np.ones((3, 2, 2)), np.ones((3, 2))), "ring", algorithm=flood(masked))
    async with open_group(built) as agents:
        assert (await agents["0"].wait_solved(timeout=5)).error == 1
        agents["1"].update(b=[1, 9])
        with pytest.raises(SepleqError, match="no solution"):
            await agents["0"].wait_solved(timeout=5)


@virtually
async def test_sites_whose_columns_differ_give_no_answer_and_say_which():
    rows = np.random.default_rng(0).normal(size=(30, 3))
    shares = sites(rows[:, :2], rows[:, 2], unknowns=["age", "dose"])
    shares[2] = sites(rows[:, :2], rows[:, 2], unknowns=["age", "mass"])[2]
    async with open_group(shares) as agents:
        with pytest.raises(
            TimeoutError, match=r"Agent c has other columns or levels \(it has mass and lacks dose"
        ):
            await agents["a"].wait_solved(timeout=5)
        assert agents["a"].answer is None


@pytest.mark.parametrize(
    ("problem", "params", "words"),
    [
        (Problem.random(2, 2), {}, "three agents"),
        (Problem.random(3, 2), {"forget_after": 1}, "forget_after"),
        (Problem([[[1e40]]] * 3, [[1]] * 3), {}, "too large"),
        (Problem([[[1]]] * 3, [[1e-30]] * 3), {}, "too small"),
        (Problem.random(3, 300), {}, "past the limit.*krylov"),
    ],
)
def test_what_masks_refuse(problem, params, words):
    with pytest.raises(InputError, match=words):
        Scenario(problem, "ring", algorithm=flood(True, **params))


@pytest.mark.parametrize(
    "body",
    [
        b"",
        records.pack(np.arange(1.0, 10).reshape(3, 3), np.ones(3), None),
        records.pack(np.full((2, 2), np.inf), np.ones(2), None),
        records.pack(np.full((2, 2), np.nan), np.ones(2), None),
        records.pack(np.eye(2) + 1, np.ones(2), None)[:-8],
        bytes([records.SPARSE, 6, 0]) + bytes(8),
        bytes([9]) + bytes(48),
    ],
)
def test_a_peers_record_is_checked(body):
    def arrives(body, origin=1):
        packed = items.Item.new((items.RECORD, origin), (1, 1), body).packed
        return Offer.model_validate(
            {"items": [packed]}, context={"n": 3, "m": 2, "params": {"masked": 0}}
        )

    good = records.pack(np.eye(2), np.ones(2), None)
    assert arrives(good).items
    for bad in ((body,), (good, 3)):
        with pytest.raises(ValueError):
            arrives(*bad)


async def captured_records():
    """By round and then by agent, each masked record as whole numbers; and the first data."""
    problem, found = Problem.random(4, 6), defaultdict(dict)
    async with open_simulation(
        Scenario(problem, "ring", algorithm=flood(True), network={"drop": 0.2})
    ) as sim:
        passages = sim.messages()
        for k in range(8):
            await sim.run_for(steps=(80, 3)[k % 2])
            sim.restart(k % 4) if k % 3 == 2 else sim.update(k % 4, b=np.full(6, k))
        await sim.finish()
    for item in {
        items.Item.of(packed) async for passage in passages for packed in passage.message.items
    }:
        if item.slot[0] != items.KEY and item.body:
            body = bytes(item.body)
            numbers = [
                int.from_bytes(body[at : at + 48], "little") for at in range(16, len(body), 48)
            ]
            assert found[body[:16]].setdefault(item.slot[1], numbers) == numbers
    return problem, found


def looks_uniform(numbers):
    raw = np.frombuffer(b"".join((number % 2**384).to_bytes(48) for number in numbers), np.uint8)
    return stats.chisquare(np.bincount(raw, minlength=256)).pvalue > 1e-6


async def test_masked_traffic_shows_the_sum_and_nothing_else():
    problem, found = await captured_records()
    whole = [np.array([*each.values()], dtype=object) for each in found.values() if len(each) == 4]
    assert len(whole) > 4
    for table in whole:
        assert all(map(looks_uniform, table))
        assert all(looks_uniform(table.sum(axis=0) - left_out) for left_out in table)
        first = (table.sum(axis=0)[0] + 2**383) % 2**384 - 2**383
        assert first / 2**256 == pytest.approx(problem.A[:, 0, 0].sum(), rel=1e-14)
    # A mask that was used twice would cancel in a difference.
    for agent in range(4):
        own = np.array([each[agent] for each in found.values() if agent in each], dtype=object)
        assert all(looks_uniform(one - other) for k, one in enumerate(own) for other in own[:k])


@virtually
async def test_nothing_that_a_masked_agent_sends_holds_its_numbers():
    class Tapped(MemoryTransport):
        def send(self, sender, to, data):
            heard.append(data)
            super().send(sender, to, data)

    rows, heard, keys = np.random.default_rng(0).normal(size=(3 * 7_919, 3)), [], []
    for _ in range(2):
        async with open_group(
            sites(rows[:, :2], rows[:, 2], True), Tapped(), report=True
        ) as agents:
            agents["a"].add_measurements([[1, 2]], [3])
            await agents["b"].wait_solved(timeout=5)
            await asyncio.sleep(2)
            keys.append(bytes(agents["a"]._runner.node.me.spread.held[items.KEY, 0].body))
    own = [
        *agents["a"].data[0].flat,
        *agents["a"].data[1],
        *agents["a"].share.factor.table[0],
        7_920.0,
    ]
    secrets = [
        spelt
        for value in own
        for spelt in (np.float64(value).tobytes(), repr(float(value))[:9].encode())
    ]
    assert not any(secret in data for secret in secrets for data in heard)
    assert keys[0] != keys[1]
