"""Sites with tables of their own: one model, enough rows, and the figures of their fit."""

import tomllib

import numpy as np
import pytest
import statsmodels.api as sm
from groups import problems, sites
from inputs import trial
from support import FOUR_AGENTS, sepleq, virtually

from sepleq_actors import (
    InputError,
    Problem,
    Scenario,
    Share,
    load_result,
    open_group,
    save_result,
    simulate,
)

NAMES = ["east", "north", "south"]


@pytest.fixture
def group(tmp_path):
    """Gives the three shares, with east's changed by some dotted keys."""

    def group(*flags, frame=None, east=(), version=None):
        frame = trial().assign(z=lambda f: f.y / 7.5, w=1.5) if frame is None else frame
        command = ["group", "--members", ",".join(NAMES), "--columns", "age,dose", "--intercept"]
        ran = sepleq(*command, "--masked", "--force", "--out", tmp_path, *flags)
        if ran.exit_code:
            raise InputError(ran.stderr)
        for name, own in frame.groupby("site"):
            own.drop(columns="site").to_csv(tmp_path / f"{name}.csv", index=False)
        common = {"format": version} if version else {}
        return [
            Share.load(
                tmp_path / f"agent-{name}.toml", common | dict(east if name == "east" else ())
            )
            for name in NAMES
        ]

    return group


def assert_matches(fit, theirs):
    for ours, expected in (
        (fit.coefficients, theirs.params),
        (fit.covariance, theirs.cov_params()),
        (fit.p_values, theirs.pvalues),
        (fit.intervals(0.9), theirs.conf_int(0.1)),
        (fit.r_squared, theirs.rsquared),
    ):
        np.testing.assert_allclose(ours, expected, rtol=1e-7)


@pytest.mark.parametrize("design", ["intercept", "ones", "none", "levels", "weighted"])
@virtually
async def test_a_fit_has_the_figures_of_statsmodels(design, tmp_path):
    frame = trial()
    H, y, odd = frame[["age", "dose"]].values, frame.y.values, np.arange(30) % 2
    H = {"ones": np.c_[H, np.ones(30)], "levels": np.c_[odd, 1 - odd, H]}.get(design, H)
    keys = {"intercept": design in ("intercept", "weighted")}
    weights = 1.0 + odd * (design == "weighted")
    theirs = sm.WLS(y, sm.add_constant(H) if keys["intercept"] else H, weights).fit()
    problem = Problem.from_measurements(3, H, y, weights=weights, **keys)
    result = await simulate(Scenario(problem, "ring", algorithm="flood"))
    save_result(result, tmp_path, formats=())
    assert_matches(load_result(tmp_path).fit, theirs)
    if design != "weighted":
        async with open_group(sites(H, y, True, **keys)) as agents:
            assert_matches((await agents["a"].wait_solved(timeout=5)).fit, theirs)


@virtually
async def test_each_site_can_have_its_own_intercept(group):
    async with open_group(group("--site-intercepts")) as agents:
        fit = (await agents["east"].wait_solved(timeout=5)).fit
    frame = trial()
    H = np.c_[np.ones(30), frame[["age", "dose"]], frame.site == "north", frame.site == "south"]
    assert fit.names[3:] == ("site[north]", "site[south]")
    assert_matches(fit, sm.OLS(frame.y, H).fit())


@pytest.mark.parametrize(("key", "value"), [("target", "z"), ("weights", "w"), ("ridge", 1)])
@virtually
async def test_another_model_stops_the_answer_or_with_released_shares_is_warned_of(
    group, key, value
):
    async with open_group(group(east={f"data.{key}": value})) as agents:
        for agent in agents.values():
            with pytest.raises(TimeoutError, match=f"east.*the {key}|the {key}.*east"):
                await agent.wait_solved(timeout=1)
            assert agent.answer is None
    async with open_group(group(east={f"data.{key}": value}, version=3)) as agents:
        for agent in agents.values():
            assert f"the {key}" in (await agent.wait_solved(timeout=1)).warnings[0]
            assert f"the {key}" in problems(agent)


@virtually
async def test_old_and_new_shares_of_one_model_work_together(group):
    shares = group(east={"format": 3})
    assert [tomllib.loads(share.toml())["format"] for share in shares] == [3, 5, 5]
    async with open_group(shares) as agents:
        assert (await agents["east"].wait_solved(timeout=1)).warnings == ()


@virtually
async def test_a_sites_warnings_on_its_data_stay_with_it(group, caplog):
    frame = trial(rows=60)
    frame.loc[frame.site == "south", "dose"] /= 100
    frame.loc[[2, 5], "age"] = 998, 999
    async with open_group(group(frame=frame)) as agents:
        said = {name: str((await a.wait_solved(timeout=1)).warnings) for name, a in agents.items()}
        assert all(agent.health().ok for agent in agents.values())
    assert [name for name in NAMES if "lines 4 and 7 decide" in said[name]] == ["east"]
    assert [name for name in NAMES if "dose at" in said[name]] == ["south"]
    assert caplog.text.count("dose at south is about 0.0") == 1


@virtually
async def test_min_rows_bounds_a_site_a_level_and_a_batch(group):
    arms = trial().assign(arm=["a", "b"] * 15)
    flags = "--categorical", "arm=a,b,c", "--min-rows"
    for least, words in (11, "5 rows of arm"), (6, r"5 rows of arm\[a\], fewer than 6"):
        with pytest.raises(InputError, match=words):
            group(*flags, least, frame=arms)
    with pytest.raises(InputError, match="this site has 10 rows, fewer than 11"):
        group("--min-rows", 11)
    async with open_group(group(*flags, 3, frame=arms)) as agents:
        for rows in [[50, 2, 0, 0]] * 2, [[50, 2, 1, 0]] * 3 + [[50, 2, 0, 0]]:
            with pytest.raises(InputError, match="min_rows: this batch has"):
                agents["east"].add_measurements(rows, [100] * len(rows))
        with pytest.raises(InputError, match="min_rows"):
            agents["east"].update(b=np.ones(5))
        agents["east"].add_measurements([[50, 2, 0, 1]] * 3, [100] * 3)
        assert (await agents["north"].wait_solved(timeout=1)).fit.rows == 33
    assert "fewer than the 3 unknowns" in group(frame=trial().iloc[8:])[0].notes[0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--target", "age"], "one column twice"),
        (["--columns", "age,age"], "one column twice"),
        (["--columns", ",".join(f"c{k}" for k in range(300))], "past the limit"),
        (["--min-rows", "0"], "min_rows"),
        (["--set", "data.sheet=1"], "workbook"),
        (["--set", "data.weights=y"], "one column twice"),
    ],
)
def test_group_refuses_what_every_site_would(group, flags, words, tmp_path):
    with pytest.raises(InputError, match=words):
        group(*flags)
    assert not any(tmp_path.iterdir())


def test_an_agent_with_no_answer_says_so_and_exits_with_1(nats_server, tmp_path):
    command = "agent", FOUR_AGENTS, "--id", 0, "--nats", nats_server().url, "--duration", "0.2s"
    for flags in (), ("--once", "--out", tmp_path / "fit"):
        ran = sepleq(*command, "--set", "algorithm.name=flood", *flags)
        assert (ran.exit_code, "got no answer" in ran.stdout, "estimate" in ran.stdout) == (
            1,
            True,
            False,
        )
    assert not any((tmp_path / "fit").iterdir())
    assert sepleq(*command, "--once").exit_code == 2
