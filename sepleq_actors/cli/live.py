"""`sepleq agent`, `sepleq split` and `sepleq monitor`."""

import os
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sepleq_actors.base.errors import InputError, listing, located
from sepleq_actors.base.escaping import token
from sepleq_actors.base.units import seconds
from sepleq_actors.cli import options, output, runs

if TYPE_CHECKING:
    from sepleq_actors.live.agent import LiveAgent
    from sepleq_actors.live.share import Share
    from sepleq_actors.runtime.result import Result
    from sepleq_actors.scenario.scenario import Scenario

_SECRETS = {"token": "NATS_TOKEN", "user": "NATS_USER", "password": "NATS_PASSWORD"}
_Pem = dict[str, Any](metavar="FILE", exists=True, dir_okay=False)

Url = Annotated[
    str,
    typer.Option(
        "--nats",
        metavar="URL",
        envvar="NATS_URL",
        help="The server. Secrets come from NATS_TOKEN, or NATS_USER and NATS_PASSWORD.",
    ),
]
Duration = Annotated[str | None, typer.Option(metavar="TIME", help="Stop after this, as in 20s.")]
Run = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Keeps runs apart. By default a digest of the scenario."),
]
Creds = Annotated[Path | None, typer.Option(help="A NATS credentials file.", **_Pem)]
TlsCa = Annotated[Path | None, typer.Option(help="Trust this authority, over TLS.", **_Pem)]
TlsCert = Annotated[Path | None, typer.Option(help="A client certificate.", **_Pem)]
TlsKey = Annotated[Path | None, typer.Option(help="Its key, if in another file.", **_Pem)]


def _security(
    creds: Path | None, ca: Path | None, cert: Path | None, key: Path | None
) -> dict[str, Any]:
    import ssl

    found: dict[str, Any] = {key: os.environ[v] for key, v in _SECRETS.items() if os.environ.get(v)}
    if creds:
        found["user_credentials"] = str(creds)
    if ca or cert:
        try:
            found["tls"] = ssl.create_default_context(cafile=ca)
            if cert:
                found["tls"].load_cert_chain(cert, key)
        except OSError as error:
            raise InputError(
                f"--tls-ca, --tls-cert or --tls-key: {error}; give PEM files"
            ) from None
    return found


def _seconds(duration: str | None) -> float | None:
    with located("--duration"):
        return None if duration is None else seconds(duration)


def _warn_of_simulated_parts(scenario: "Scenario") -> None:
    told = scenario.settings
    unused = {"events": told.events, "network.noise": told.network.noise}
    unused["network.quantum"] = told.network.quantum
    keys = [key for key, value in unused.items() if value]
    keys += [f"clock.{key}" for key in told.clock.model_fields_set & {"phases", "jitter", "awake"}]
    output.warn(scenario.files.notes)
    if keys:
        output.warn([f"Live agents ignore {listing(sorted(keys))}, which only a simulation plays."])


def _share(file: Path, name: str | None, changes: list[str] | None, run: str | None) -> "Share":
    from sepleq_actors.live.share import Share
    from sepleq_actors.readers.settings import read_settings

    tables, files = read_settings(file)
    if "listens_to" in tables:
        output.warn(files.notes)
        share = Share.load(file, options.overrides(changes) | ({"run": run} if run else {}))
        if name not in (None, share.name):
            raise InputError(f"--id: {file} is the share of agent {share.name!r}; leave --id out")
        return share
    if name is None:
        raise InputError(f"--id is missing: say which agent of {file} this process is")
    _warn_of_simulated_parts(scenario := options.load(file, changes))
    with located("--id"):
        scenario.roster.position(name)
    with located(file):
        return Share.of(scenario, name, run=run)


def agent(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A scenario, or one agent's share.")],
    nats: Url,
    name: Annotated[
        str | None, typer.Option("--id", metavar="AGENT", help="Which agent of a scenario.")
    ] = None,
    duration: Duration = None,
    as_json: options.Json = False,
    changes: options.Set = None,
    run: Run = None,
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the agent's data here, over restarts.")
    ] = None,
    faults: Annotated[bool, typer.Option(help="Inject the file's loss and latency.")] = True,
    creds: Creds = None,
    tls_ca: TlsCa = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Run one agent over NATS.

    It goes on until Ctrl-C or for --duration, and then prints its estimate.
    """
    import anyio

    from sepleq_actors.live.host import open_agent, with_faults
    from sepleq_actors.live.nats import open_nats

    limit, security = _seconds(duration), _security(creds, tls_ca, tls_cert, tls_key)
    share = _share(file, name, changes, run)

    async def serve(stop: threading.Event) -> None:
        async with (
            open_nats(nats, **security) as link,
            open_agent(share, with_faults(link, share) if faults else link, state=state) as live,
        ):
            output.remark(f"Agent {share.name} has joined the run {share.run}.")
            with anyio.move_on_after(limit):
                while not stop.is_set():
                    await anyio.sleep(0.05)
            _show_agent(live, as_json)

    with output.stop_on_signal() as stop:
        anyio.run(serve, stop)


def _show_agent(live: "LiveAgent", as_json: bool) -> None:
    from dataclasses import asdict

    counts, health, answer = live.statistics(), live.health(), live.answer
    output.warn(health.problems)
    if as_json:
        links = {name: asdict(link) for name, link in counts.links.items()}
        head = {"agent": live.name, "estimate": live.estimate, "settled": live.settled}
        head |= {"health": health._asdict(), "answer": answer and answer._asdict()}
        return output.say_json({**head, "run": live.share.run, **counts._asdict(), "links": links})
    received = sum(link.received for link in counts.links.values())
    output.say(
        f"Agent {live.name} has {'' if live.settled else 'not '}settled, after {counts.ticks:,} "
        f"ticks ({counts.skipped_ticks:,} skipped).",
        f"  estimate  {', '.join(f'{value:.8g}' for value in live.estimate)}",
        f"  messages  {counts.sent:,} sent, {received:,} received, "
        f"{sum(counts.rejected.values()):,} rejected",
    )
    if answer is not None:
        output.say(
            f"  verified  {', '.join(f'{value:.8g}' for value in answer.x)}; residual "
            f"{answer.residual:.1e}, estimated error {answer.error:.1e}, "
            f"{len(answer.members)} of {live.share.agents} agents"
        )


def split(
    file: options.File,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets agent-NAME.toml for each.")],
    changes: options.Set = None,
    run: Run = None,
    force: options.Force = False,
) -> None:
    """Write a file for each agent, with only its own data and links."""
    from sepleq_actors.base.writing import write_whole
    from sepleq_actors.live.share import Share, run_name
    from sepleq_actors.reports.folders import refuse_existing

    _warn_of_simulated_parts(scenario := options.load(file, changes))
    run, paths = run or run_name(scenario), dict[str, Path]()
    stems = [token(name) for name in scenario.names]
    # Many file systems ignore letter case, and none takes a very long name.
    numbered = len(set(map(str.lower, stems))) < len(stems) or max(map(len, stems)) > 100
    for number, (name, stem) in enumerate(zip(scenario.names, stems, strict=True)):
        paths[name] = out / f"agent-{f'{number}-' * numbered}{stem[:100]}.toml"
        refuse_existing(paths[name], force)
    for name, path in paths.items():
        with located(file):
            write_whole(path, Share.of(scenario, name, run=run).toml().encode())
    output.say(f"Wrote {len(paths)} shares of the run {run} in {out}")


def monitor(
    file: options.File,
    nats: Url,
    duration: Duration = None,
    out: options.Out = None,
    as_json: options.Json = False,
    changes: options.Set = None,
    run: Run = None,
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

    from sepleq_actors.live.nats import open_nats
    from sepleq_actors.live.remote_monitor import monitor_live

    limit, security = _seconds(duration), _security(creds, tls_ca, tls_cert, tls_key)
    scenario = options.load(file, changes)

    async def watch(hooks: dict[str, Any]) -> "Result":
        async with open_nats(nats, **security) as link:
            return await monitor_live(scenario, link, run=run, duration=limit, **hooks)

    runs.record(
        scenario,
        lambda **hooks: anyio.run(watch, hooks),
        out=out,
        force=force,
        formats=formats,
        as_json=as_json,
    )
