"""What a masked site discloses over several runs, judged by a member's own traffic."""

import asyncio
import json
import os
import subprocess
from contextlib import AsyncExitStack

import msgpack
import numpy as np
import pandas as pd
import pytest
from groups import problems, sites
from inputs import trial
from servers import free_addresses
from support import SEPLEQ, sepleq, virtually

from sepleq_actors import (
    AgentError,
    InputError,
    MemoryTransport,
    SealedTransport,
    Share,
    __version__,
    open_agent,
    open_group,
)
from sepleq_actors.linear.laws.flood import fixed_point, items
from sepleq_actors.transports.sealed import new_key
from sepleq_actors.transports.wire import is_control

NAMES = ["east", "north", "south"]


class Tap(MemoryTransport):
    """Keeps the masked records that north sends or receives."""

    def __init__(self):
        super().__init__()
        self.records = {}

    def send(self, sender, to, data):
        if "north" in (sender, to.agent) and to.agent and not is_control(data):
            for item in map(items.Item.of, msgpack.unpackb(data[64:])[1]["items"]):
                if item.slot[0] in (items.RECORD, items.ODD_RECORD) and item.body:
                    self.records.setdefault(bytes(item.body[:16]), {})[item.slot[1]] = item.body[
                        16:
                    ]
        super().send(sender, to, data)

    def sums(self):
        whole = [bodies.values() for bodies in self.records.values() if len(bodies) == 3]
        return {fixed_point.carried(sum(map(fixed_point.limbs_of, bodies))) for bodies in whole}


@pytest.fixture
def write(tmp_path):
    """Writes shares and tables, and gives the shares."""

    def write(frame, *flags, **overrides):
        command = "group", "--members", ",".join(NAMES), "--columns", "age,dose", "--intercept"
        assert not sepleq(
            *command, "--masked", "--run", "r", "--force", "--out", tmp_path, *flags
        ).exit_code
        for name, own in frame.groupby("site"):
            own.drop(columns="site").to_csv(tmp_path / f"{name}.csv", index=False)
        return [Share.load(tmp_path / f"agent-{name}.toml", overrides) for name in NAMES]

    return write


async def answers(shares, transport=None, **options):
    async with open_group(shares, transport, **options) as agents:
        solved = await asyncio.gather(*(agent.wait_solved(10) for agent in agents.values()))
        return dict(zip(agents, solved, strict=True))


def corrected():
    frame = trial()
    frame.loc[0, "y"] += 1
    return frame


@virtually
async def test_the_same_data_gives_the_same_sum_in_every_run(write, tmp_path):
    tap = Tap()
    for _ in range(3):
        assert not (await answers(write(trial()), tap))["east"].warnings
    assert (len(tap.records), len(tap.sums())) == (3, 1)
    assert (tmp_path / "agent-east.toml.sent").stat().st_mode & 0o077 == 0


@virtually
async def test_other_data_is_refused_unless_it_has_enough_more_rows_or_is_meant(write):
    await answers(write(trial(), "--min-rows", 3))
    few, many = (trial().iloc[[*range(30), *range(k)]] for k in (2, 3))
    for frame in corrected(), few:
        with pytest.raises(InputError, match=r"east has sent other data.*--send-again"):
            await answers(write(frame, "--min-rows", 3))
    for frame, keys in (many, {}), (corrected(), {"send_again": True}), (few, {"format": 4}):
        got = await answers(write(frame, "--min-rows", 3, **keys))
        assert [name for name in NAMES if "difference" in str(got[name].warnings)] == ["east"]


@virtually
async def test_a_site_that_met_no_one_has_sent_nothing(write):
    async with open_group(write(trial(), "--min-rows", 3)[:2]):
        await asyncio.sleep(1)
    assert not (await answers(write(corrected(), "--min-rows", 3)))["east"].warnings


@pytest.mark.parametrize("wait", [0, 0.004, 0.02, 1])
@virtually
async def test_a_second_process_with_a_corrected_cell_never_yields_a_second_sum(write, wait):
    first, twin = write(trial(), "--min-rows", 3), write(corrected(), "--min-rows", 3)[0]
    tap = Tap()
    with pytest.raises((InputError, AgentError), match="has sent other data"):
        async with open_group(first, tap):
            await asyncio.sleep(wait)
            async with open_agent(twin, tap):
                await asyncio.sleep(5)
    assert len(tap.sums()) <= 1


@virtually
async def test_rows_that_were_added_live_are_known_after_a_restart(write, tmp_path):
    async with open_group(write(trial(), "--min-rows", 3), state=tmp_path) as agents:
        for k in range(3):
            await agents["east"].wait_solved(10)
            agents["east"].add_measurements(trial(k)[["age", "dose"]][:4], trial(k).y[:4])
        await agents["east"].wait_solved(10)
    again = (await answers(write(trial(), "--min-rows", 3), state=tmp_path))["east"]
    assert (again.fit.rows, "difference" in str(again.warnings)) == (42, False)


@virtually
async def test_a_damaged_record_stops_a_strict_share(write, tmp_path):
    (tmp_path / "agent-east.toml.sent").write_text("{")
    with pytest.raises(InputError) as refused:
        await answers(write(trial(), "--min-rows", 3))
    assert "can't be read" in str((await answers(write(trial())))["east"].warnings)
    # Held until now, as a host may hold it, so a lock in its traceback was never collected.
    assert "can't be read" in str(refused.value)


@pytest.mark.parametrize("listed", ["a,b,c,d", "0,a,b,c"])
@virtually
async def test_no_zero_shows_that_two_levels_never_meet_and_an_absent_level_is_named(write, listed):
    frame = trial().assign(arm=[*"ab" * 10, *"ac" * 5])
    tap = Tap()
    answer = (await answers(write(frame, "--categorical", f"arm={listed}"), tap))["north"]
    limbs = fixed_point.limbs_of(*tap.sums())
    is_zero = np.zeros((7, 7), bool)
    is_zero[np.triu_indices(7)] = ~limbs[:28].any(axis=1)
    b, c = (answer.fit.names.index(f"arm[{level}]") for level in "bc")
    assert not is_zero[b, c]
    H = np.c_[np.ones(30), frame.age, frame.dose, frame.arm == "b", frame.arm == "c"]
    assert answer.x[answer.x != 0] == pytest.approx(np.linalg.lstsq(H, frame.y, rcond=None)[0])
    assert answer.error < 1e-6
    assert f"no row has arm[{listed.strip('abc,')}]" in str(answer.warnings)


@pytest.mark.parametrize("column", ["dose", "y"])
def test_min_rows_covers_a_column_of_0_and_1(write, column):
    frame = trial().assign(**{column: [1] + [0] * 9 + [0, 1] * 10})
    with pytest.raises(InputError, match=f"1 row of {column} = 1"):
        write(frame, "--min-rows", 3)
    assert f"1 row of {column} = 1" in str(write(frame, "--min-rows", 3, format=4)[0].notes)
    with pytest.raises(InputError, match=r"min_rows: this site has \d rows? of \w+ = [01]"):
        sites(frame[["age", "dose"]].values, frame.y.values, True, min_rows=5)


def test_a_released_share_keeps_its_model_and_is_warned(write):
    frame, flags = (
        trial().assign(arm=["a", "b"] * 15),
        ("--categorical", "arm=a,b", "--set", "data.intercept=false"),
    )
    assert write(frame, *flags)[0].settings.unknowns[2:] == ["arm[a]", "arm[b]"]
    released = write(frame, *flags, format=4)[0]
    assert released.settings.unknowns[2:] == ["arm[b]"]
    assert "forced through zero" in str(released.notes)
    assert write(frame, *flags[:2], "--base", "arm=b")[0].settings.unknowns[3:] == ["arm[a]"]


@virtually
async def test_only_the_site_with_another_unit_hears_of_it(write):
    frame = trial()
    frame.loc[frame.site == "south", "age"] = 12 * (55 + np.arange(10) % 4)
    got = await answers(write(frame))
    assert [name for name in NAMES if "age at" in str(got[name].warnings)] == ["south"]


@virtually
async def test_doubt_about_a_state_file_reaches_every_answer(write, tmp_path):
    async with open_group(write(trial(), "--links", "ring"), state=tmp_path) as agents:
        agents["east"].add_measurements([[50, 2]] * 3, [118] * 3)
    for answer in (await answers(write(corrected(), "--links", "ring"), state=tmp_path)).values():
        assert "agent east's share has changed" in str(answer.warnings)


@pytest.mark.parametrize("odd", ["target", "key"])
@virtually
async def test_a_site_that_differs_is_not_called_missing(write, odd):
    frame, memory, key = trial().assign(z=1.5), MemoryTransport(), new_key()
    east = write(frame, **({"data.target": "z"} if odd == "target" else {}))[0]
    async with AsyncExitStack() as stack:
        agents = []
        for share in [east, *write(frame)[1:]]:
            own = new_key() if share is east and odd == "key" else key
            agents.append(
                await stack.enter_async_context(open_agent(share, SealedTransport(memory, own)))
            )
        await asyncio.sleep(2)
        for said in map(problems, agents):
            assert odd in said
            assert not any(words in said for words in ("missing", "take it out", "is silent"))


@pytest.mark.slow
def test_fit_json_can_be_filed_and_each_warning_prints_once(write, tmp_path):
    frame = trial().assign(w=1.5)
    frame.loc[0, "age"] = 999
    write(frame, "--set", "data.weights=w")
    places = free_addresses(NAMES)
    peers = [f"--peer={name}={place}" for name, place in places.items()]
    environment = {key: value for key, value in os.environ.items() if key != "SEPLEQ_KEY"}
    started = [
        subprocess.Popen(
            [
                *SEPLEQ,
                "agent",
                f"agent-{name}.toml",
                "--listen",
                place,
                *peers,
                "--once",
                "--out",
                name,
                "--duration",
                "90s",
            ],
            cwd=tmp_path,
            env=environment,
            stderr=subprocess.PIPE,
            text=True,
        )
        for name, place in places.items()
    ]
    lines, *_ = [process.communicate()[1].splitlines() for process in started]
    printed = [line.removeprefix("warning: ") for line in lines if line.startswith("warning: ")]
    filed = json.loads((tmp_path / "east" / "fit.json").read_text())
    assert sorted(printed) == sorted(set(filed["warnings"]))
    assert "can read the sums" in str(printed)
    assert "999" in str(printed)
    keys = "format", "target", "weights", "degrees_of_freedom", "version"
    assert [filed[key] for key in keys] == [2, "y", "w", 27, __version__]
    assert filed["time"].endswith("+00:00")


@virtually
async def test_released_shares_leave_a_level_that_no_site_has_at_exactly_zero(write):
    """A member of an earlier release can then still tell it from data."""
    tap = Tap()
    await answers(
        write(trial().assign(arm=["a", "b"] * 15), "--categorical", "arm=a,b,c", format=4), tap
    )
    is_zero = np.zeros((6, 6), bool)
    is_zero[np.triu_indices(6)] = ~fixed_point.limbs_of(*tap.sums())[:21].any(axis=1)
    assert is_zero[:5, 4].all()


def with_more(arms):
    frame = trial().assign(arm=["drug", "placebo", "none"] * 10)
    more = trial(1)[: len(arms)].assign(site="east", arm=arms)
    return pd.concat([frame, more])


BY_ARM = "--min-rows", 3, "--categorical", "arm=none,drug,placebo"


@pytest.mark.parametrize("lone", ["placebo", "none"])
@virtually
async def test_a_restart_is_held_to_the_rule_of_a_batch(write, lone):
    await answers(write(with_more([]), *BY_ARM))
    with pytest.raises(InputError, match=rf"1 row of arm\[{lone}\]"):
        await answers(write(with_more(["drug"] * 3 + [lone]), *BY_ARM))
    assert (await answers(write(with_more([lone] * 3), *BY_ARM)))["east"].fit.rows == 33


@virtually
async def test_a_restart_is_compared_with_the_rows_that_were_added_live(write):
    async with open_group(write(with_more([]), *BY_ARM)) as agents:
        await agents["east"].wait_solved(10)
        rows = trial(1)[:3]
        agents["east"].add_measurements(np.c_[rows.age, rows.dose, [[0, 1]] * 3], rows.y)
        await agents["east"].wait_solved(10)
    with pytest.raises(InputError, match=r"1 row of arm\[placebo\]"):
        await answers(write(with_more(["placebo"] * 4 + ["drug"] * 3), *BY_ARM))


@virtually
async def test_a_released_record_opens_and_says_what_it_cannot_know(write, tmp_path):
    await answers(write(with_more([]), *BY_ARM))
    path = tmp_path / "agent-east.toml.sent"
    site = json.loads(path.read_text())["sites"]["east"]
    released = {key: site[key] for key in ("seed", "digests", "rows", "members")}
    path.write_text(json.dumps({"format": 1, "sites": {"east": released}}))
    answer = (await answers(write(with_more(["drug"] * 3), *BY_ARM)))["east"]
    assert "it is not known whether each level" in str(answer.warnings)
