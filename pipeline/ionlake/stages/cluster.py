"""Starting or joining a Dask cluster, and checking that its workers can do the job."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster, as_completed

from ionlake.errors import InputError, WorkerError
from ionlake.settings import Cluster
from ionlake.stages.partitions import Budget
from ionlake.stages.workers import memory_limit
from ionlake.store import files
from ionlake.version import VERSION

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 600  # a queue or an autoscaler may take minutes
log = logging.getLogger("ionlake")


@contextmanager
def connected(settings: Cluster, client: Client | None) -> Iterator[tuple[Client, Budget]]:
    with ExitStack() as stack:
        if client is None and settings.scheduler:
            client = stack.enter_context(_joined(settings.scheduler))
        elif client is None:
            client = stack.enter_context(Client(stack.enter_context(_local(settings)), set_as_default=False))
        _await_workers(client, settings.workers or 1)
        _check_versions(client)
        yield client, _budget(client, settings)


@contextmanager
def _local(settings: Cluster) -> Iterator[LocalCluster]:
    processes = settings.workers or 1
    options = {
        "distributed.worker.multiprocessing-method": "spawn",  # JAX is not safe after a fork
        "distributed.worker.profile.enabled": False,
        # Dask's default gives each freed array back to the system, and every new one then pays for its pages again.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    }
    with (
        dask.config.set(options),
        LocalCluster(
            n_workers=processes,
            threads_per_worker=max(CPU_COUNT // processes, 1),
            memory_limit=memory_limit(settings, processes),
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,  # a task's error reaches the user once, through the driver
        ) as cluster,
    ):
        yield cluster


def _joined(address: str) -> Client:
    """Connect with Dask's own settings for TLS, if it has any."""
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            files.redacted(f"Cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}. ")
            + "Check the address, that the scheduler runs, and Dask's TLS settings."
        ) from None


def _await_workers(client: Client, wanted: int) -> None:
    if len(client.nthreads()) < wanted:
        log.info("Waiting for %d workers to join the scheduler", wanted)
        try:
            client.wait_for_workers(wanted, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise WorkerError(f"Fewer than {wanted} workers joined the scheduler in ten minutes.") from None


def _check_versions(client: Client) -> None:
    for address, worker in client.get_versions(packages=["ionlake"])["workers"].items():
        if (theirs := worker["packages"].get("ionlake")) != VERSION:
            raise InputError(
                f"The worker at {address} has {f'ionlake {theirs}' if theirs else 'no ionlake'}, and this job needs "
                f"version {VERSION}. Install the same version on every worker."
            )


def _budget(client: Client, settings: Cluster) -> Budget:
    """Size partitions for the worker with the least memory for each thread."""
    workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
    stated = [memory_limit(settings)] if settings.memory_limit else []
    budgets = [
        Budget.of(min(filter(None, [*stated, each["memory_limit"]]), default=4 * 10**9), each["nthreads"], 1)
        for each in workers
    ]
    return Budget(min(each.task_bytes for each in budgets), sum(each.threads for each in budgets))


def gathered(client: Client, tasks: list[Delayed], tick: Callable[[], None]) -> list[Any]:
    """Compute tasks, and stop the rest as soon as one fails."""
    futures = client.compute(tasks)
    try:
        for future in as_completed(futures, loop=client.loop):
            if future.status != "finished":
                future.result()
            tick()
        return list(client.gather(futures))
    except KilledWorker as error:
        raise WorkerError(
            "Several workers died on the same task, most likely for lack of memory. Give them more, or state what "
            "they have with --memory-limit, and run the same command again: finished work is kept."
        ) from error
    except BaseException:
        client.cancel(futures)
        raise
