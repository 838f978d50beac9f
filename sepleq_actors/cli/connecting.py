"""How `sepleq agent` and `sepleq monitor` reach the others: by TCP, or through NATS."""

import os
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sepleq_actors.base.errors import InputError, located
from sepleq_actors.cli import options

if TYPE_CHECKING:
    from sepleq_actors.transports.transport import Transport

_SECRETS = {"token": "NATS_TOKEN", "user": "NATS_USER", "password": "NATS_PASSWORD"}
_Pem = dict[str, Any](metavar="FILE", exists=True, dir_okay=False)

Url = Annotated[
    str | None,
    typer.Option(
        "--nats",
        metavar="URL",
        help="A NATS server, in place of --listen; by default NATS_URL. Secrets come from "
        "NATS_TOKEN, or NATS_USER and NATS_PASSWORD.",
    ),
]
Listen = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        help="Talk by TCP, with no server. Off loopback it needs SEPLEQ_KEY, from `sepleq key`.",
    ),
]
Peers = Annotated[
    list[str] | None,
    typer.Option(
        "--peer",
        metavar="NAME=HOST:PORT",
        help="Where a neighbour, or `monitor`, listens; repeat it.",
    ),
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


def group_key() -> str | None:
    """An empty SEPLEQ_KEY is more likely a slip than a wish for no key, so it is refused."""
    from sepleq_actors.transports.sealed import key_bytes

    if (key := os.environ.get("SEPLEQ_KEY")) is not None:
        with located("SEPLEQ_KEY"):
            key_bytes(key)
    return key


@asynccontextmanager
async def _through_nats(
    url: str, key: str | None, security: dict[str, Any]
) -> AsyncIterator["Transport"]:
    from sepleq_actors.transports.nats import open_nats
    from sepleq_actors.transports.sealed import SealedTransport

    async with open_nats(url, **security) as transport:
        yield transport if key is None else SealedTransport(transport, key)


def connection(
    url: str | None, listen: str | None, peers: list[str] | None, *files: Path | None
) -> AbstractAsyncContextManager["Transport"]:
    """For `async with`. `files` are --creds, --tls-ca, --tls-cert and --tls-key."""
    from sepleq_actors.transports.tcp import open_tcp

    if listen is not None:
        if url or any(files):
            raise InputError("--listen uses no server; leave out --nats, --creds and --tls-…")
        return open_tcp(listen, dict(options.assignments(peers, "--peer")), key=group_key())
    if peers:
        raise InputError("--peer needs --listen HOST:PORT, where the others reach this process")
    if not (url := url or os.environ.get("NATS_URL")):
        raise InputError("say how to reach the others: --listen HOST:PORT, or --nats URL")
    return _through_nats(url, group_key(), _security(*files))
