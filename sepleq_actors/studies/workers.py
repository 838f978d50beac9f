"""Where a sweep's runs happen: in local processes, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from sepleq_actors.actors.simulate import simulate_blocking
from sepleq_actors.base.errors import SepleqError, TransportError, missing_extra
from sepleq_actors.reports.sweeps import Outcome
from sepleq_actors.scenario.scenario import Scenario

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 60
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_one(scenario: Scenario) -> Outcome:
    """The scenario carries all its data, so a worker needs no file."""
    seed = scenario.settings.seed
    try:
        result = simulate_blocking(scenario)
    except SepleqError as error:
        return Outcome(seed, "refused", note=str(error))
    sent, numbers = result.messages.sent, result.messages.numbers_sent
    errors = result.average_error, result.relative_error
    return Outcome(seed, result.status, result.steps, *errors, sent, numbers)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and don't outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def local_workers(workers: int | None, runs: int) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many runs to keep submitted."""
    # Unlike multiprocessing, loky needs no __main__ guard and can send a user's own functions.
    import loky

    count = min(workers or loky.cpu_count(), runs)
    pool = loky.ProcessPoolExecutor(
        count, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield pool, 2 * count
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def cluster_workers(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise TransportError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise TransportError(
                f"the scheduler at {address} has no workers; start them with `dask worker`"
            ) from None
        yield client.get_executor(pure=False), 16 + 4 * sum(client.nthreads().values())
