"""`sepleq agent`, `sepleq monitor` and `sepleq key`."""

import threading
from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sepleq_actors import __version__
from sepleq_actors.base.errors import InputError, located, ungrouped
from sepleq_actors.base.units import seconds
from sepleq_actors.cli import options, output, runs
from sepleq_actors.cli.connecting import (
    Creds,
    Listen,
    Peers,
    TlsCa,
    TlsCert,
    TlsKey,
    Url,
    connection,
    group_key,
)

if TYPE_CHECKING:
    from anyio import CancelScope

    from sepleq_actors.live.agent import LiveAgent
    from sepleq_actors.live.shares.share import Share
    from sepleq_actors.live.solving.answers import Answer
    from sepleq_actors.live.solving.reporting import Reporting
    from sepleq_actors.monitor.monitor import OnSample, Stop
    from sepleq_actors.monitor.result import Result

_REPORTS: dict[str, "Reporting"] = {
    "estimates": "estimates",
    **dict.fromkeys(("data", "all", "true"), True),
    **dict.fromkeys(("none", "off", "false"), False),
}
_FIT_FILES = ("fit.csv", "fit.json")
_FIT_FORMAT = 2
NO_KEY = (
    "Masks without a key hide little from the server, or from anyone else who carries the "
    "messages: they can read the sums. Make a key with `sepleq key`, and set "
    "SEPLEQ_KEY at each site."
)

Duration = Annotated[str | None, typer.Option(metavar="TIME", help="Stop after this, as in 20s.")]


def key() -> None:
    """Print a new key, for SEPLEQ_KEY.

    Give every member the same one, by some other way than the agents' own network.
    """
    from sepleq_actors.transports.sealed import new_key

    output.say(new_key())


def _seconds(duration: str | None) -> float | None:
    with located("--duration"):
        return None if duration is None else seconds(duration)


def _share(
    file: Path, name: str | None, changes: list[str] | None, run: str | None, send_again: bool
) -> "Share":
    from sepleq_actors.live.shares.share import Share
    from sepleq_actors.readers.settings import read_settings

    if "listens_to" in read_settings(file)[0]:
        flags = {key: value for key, value in (("run", run), ("send_again", send_again)) if value}
        share = Share.load(file, options.overrides(changes) | flags)
        if name not in (None, share.name):
            raise InputError(f"--id: {file} is the share of agent {share.name!r}; leave --id out")
        return share
    if name is None:
        raise InputError(f"--id is missing: say which agent of {file} this process is")
    scenario = options.load(file, changes)
    output.warn(scenario.files.notes)
    with located("--id"):
        scenario.roster.position(name)
    with located(file):
        return Share.of(scenario, name, run=run)


def agent(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A scenario, or one agent's share.")],
    nats: Url = None,
    listen: Listen = None,
    peers: Peers = None,
    name: Annotated[
        str | None, typer.Option("--id", metavar="AGENT", help="Which agent of a scenario.")
    ] = None,
    duration: Duration = None,
    as_json: options.Json = False,
    changes: options.Set = None,
    run: options.Run = None,
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the agent's data here, over restarts.")
    ] = None,
    report: Annotated[
        str | None,
        typer.Option(
            metavar="data|estimates|none",
            help="What a monitor gets. By default data, but estimates under flood or for a table.",
        ),
    ] = None,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Record its actions and arrivals here, as MCAP."),
    ] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Exit once every member has had a verified answer.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the answer here: fit.csv and fit.json."),
    ] = None,
    force: options.Force = False,
    send_again: Annotated[
        bool,
        typer.Option("--send-again", help="Send data that differs from what this site has sent."),
    ] = False,
    faults: Annotated[bool, typer.Option(help="Inject the file's loss and latency.")] = True,
    creds: Creds = None,
    tls_ca: TlsCa = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Run one agent, over TCP or NATS.

    It goes on until Ctrl-C, for --duration, or with --once until all have an answer. It then prints
    what it has. Under krylov and flood, it exits with 1 if that is no verified answer.
    """
    import anyio

    from sepleq_actors.base.section import choice
    from sepleq_actors.live.agent import stay_for_the_others
    from sepleq_actors.live.host import open_agent, with_faults
    from sepleq_actors.reports.storage.folders import claim_folder

    limit = _seconds(duration)
    connected = connection(nats, listen, peers, creds, tls_ca, tls_cert, tls_key)
    with located("--report"):
        told = _REPORTS[choice(report, _REPORTS)] if report else None
    share = _share(file, name, changes, run, send_again)
    if share.is_masked and group_key() is None:
        output.warn([NO_KEY])
    if share.law.senses:
        raise InputError(
            f"the law {share.law.name} senses, and this command has no readings to give it; run "
            "it in your own service, with open_agent"
        )
    verifies = share.law.theory.verifies
    if (once or out) and not verifies:
        raise InputError(
            f"--once and --out need a verified answer, and {share.law.name} gives none; use the "
            "law flood or krylov"
        )
    if out is not None:
        claim_folder(out, force, _FIT_FILES)

    async def work(live: "LiveAgent", stop: threading.Event) -> "Answer | None":
        answer = None
        with anyio.move_on_after(limit), ungrouped():
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(_tell_answers, live, stop, tasks.cancel_scope, once)
                if once:
                    answer = await live.wait_solved()
                    await stay_for_the_others(live)
                    tasks.cancel_scope.cancel()
        return answer if once else live.answer

    async def serve(stop: threading.Event) -> bool:
        async with connected as link:
            transport = with_faults(link, share) if faults else link
            async with open_agent(
                share, transport, state=state, report=told, record=record
            ) as live:
                output.remark(f"Agent {share.name} has joined the run {share.run}.")
                answer = await work(live, stop)
                _show_agent(live, answer, as_json, once)
        if out is not None and answer is not None:
            _write_answer(out, live, answer)
        return answer is not None or not verifies

    with output.stop_on_signal() as stop:
        if not anyio.run(serve, stop):
            raise typer.Exit(output.NOT_CONVERGED)


async def _tell_answers(
    live: "LiveAgent", stop: threading.Event, scope: "CancelScope", quietly: bool
) -> None:
    """Until `stop`, which then cancels the scope."""
    import anyio

    told = ""
    while not stop.is_set():
        if not quietly and live.settled and live.answer:
            if (text := _solution(live, live.answer.x)) != told:
                output.remark(f"Verified: {text}")
            told = text
        await anyio.sleep(0.2)
    scope.cancel()


def _solution(live: "LiveAgent", x: Iterable[float]) -> str:
    names = [f"{name} = " for name in live.share.settings.unknowns or ()]
    return ", ".join(f"{name}{value:.8g}" for name, value in zip_longest(names, x, fillvalue=""))


def _write_answer(folder: Path, live: "LiveAgent", answer: "Answer") -> None:
    from sepleq_actors.base.records import strict
    from sepleq_actors.base.writing import write_whole
    from sepleq_actors.linear.regression.fit import Fit
    from sepleq_actors.reports.storage.folders import fit_csv, json_bytes

    # Without measurements, or under krylov, there are only the coefficients.
    names = tuple(live.share.settings.unknowns or (f"x{j}" for j in range(len(answer.x))))
    fit = answer.fit or Fit(None, 0, 0, None, names=names, coefficients=answer.x)
    figures = fit.summary() if answer.fit else {"names": names, "coefficients": answer.x}
    head: dict[str, object] = {"format": _FIT_FORMAT, "run": live.share.run, "agent": live.name}
    model = {key: live.share.model.get(key) for key in ("target", "weights", "counts")}
    head |= {key: None if title == "none" else title for key, title in model.items()}
    head |= {"time": datetime.now(UTC).isoformat(timespec="seconds"), "version": __version__}
    warnings = [*dict.fromkeys([*answer.warnings, *output.warned()])]
    document = head | answer._asdict() | {"warnings": warnings} | figures
    for name, content in zip(_FIT_FILES, (fit_csv(fit), json_bytes(strict(document))), strict=True):
        write_whole(folder / name, content)
    output.remark(f"Wrote fit.csv and fit.json in {folder}")


def _show_agent(live: "LiveAgent", answer: "Answer | None", as_json: bool, once: bool) -> None:

    counts = live.statistics()
    health = live.health()
    # After --once the others are leaving too, which is no fault.
    problems = answer.warnings if once and answer else health.problems
    output.warn([*problems, *(answer.warnings if answer else ())])
    if as_json:
        head = {
            "agent": live.name,
            "estimate": live.estimate,
            "settled": live.settled or (once and answer is not None),
            "health": health.to_dict(),
            "answer": answer and answer.to_dict(),
            "unknowns": live.share.settings.unknowns,
            "run": live.share.run,
        }
        return output.say_json(head | counts.to_dict())
    verifies = live.share.law.theory.verifies
    standing = "has settled" if live.settled else "has not settled"
    if verifies:
        standing = "has a verified answer" if answer else "got no answer"
    received = sum(link.received for link in counts.links.values())
    output.say(
        f"Agent {live.name} {standing}, after {counts.ticks:,} ticks "
        f"({counts.skipped_ticks:,} skipped)."
    )
    if answer or not (verifies or (live.share.controls and not live.estimate.any())):
        output.say(f"  estimate  {', '.join(f'{value:.8g}' for value in live.estimate)}")
    output.say(
        f"  messages  {counts.sent:,} sent, {received:,} received, "
        f"{sum(counts.rejected.values()):,} rejected"
    )
    for sender, link in counts.links.items():
        if link.age is not None:
            output.say(
                f"  age       from {sender}: median {1e3 * link.age['median']:.3g} ms, "
                f"99th percentile {1e3 * link.age['p99']:.3g} ms"
            )
    if answer is not None:
        output.say(
            f"  verified  {_solution(live, answer.x)}; residual {answer.residual:.1e}, estimated "
            f"error {answer.error:.1e}, {len(answer.members)} of {live.share.agents} agents"
        )
        if answer.fit:
            output.say("", *str(answer.fit).splitlines())


def monitor(
    file: options.File,
    nats: Url = None,
    listen: Listen = None,
    duration: Duration = None,
    out: options.Out = None,
    as_json: options.Json = False,
    changes: options.Set = None,
    run: options.Run = None,
    force: options.Force = False,
    formats: options.Formats = None,
    creds: Creds = None,
    tls_ca: TlsCa = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Record the error of live agents.

    It goes on until they converge, until Ctrl-C, or for --duration.
    """
    import anyio

    from sepleq_actors.live.solving.remote_monitor import monitor_live

    limit = _seconds(duration)
    connected = connection(nats, listen, None, creds, tls_ca, tls_cert, tls_key)
    scenario = options.load(file, changes)

    async def watch(on_sample: "OnSample", stop: "Stop") -> "Result":
        async with connected as link:
            return await monitor_live(
                scenario, link, run=run, duration=limit, on_sample=on_sample, stop=stop
            )

    runs.record(
        scenario,
        lambda on_sample, stop: anyio.run(watch, on_sample, stop),
        out=out,
        force=force,
        formats=formats,
        as_json=as_json,
    )
