"""Where a sweep's work runs: in this process, on all cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

from treeloop._errors import InputError

_CLUSTER_PATIENCE = 10  # seconds


class Pool(NamedTuple):
    executor: Executor
    workers: int
    connected: Callable[[], bool] = lambda: True


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class _Inline(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    if workers == 1:
        yield Pool(_Inline(), 1)
        return
    # A forked worker starts with numpy and scipy loaded; only Linux forks safely.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, context, _start_worker) as pool:
        try:
            pool.submit(int)  # forks now, before the progress bar has a thread
            yield Pool(pool, workers)
        except BrokenExecutor:
            raise InputError(
                "a worker process was killed, perhaps for want of memory. Repeat the command, "
                "with fewer --workers, to go on."
            ) from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


@contextmanager
def dask_pool(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Run: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_CLUSTER_PATIENCE, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect: {error}. Give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CLUSTER_PATIENCE)
        except TimeoutError:
            raise InputError(
                f"--scheduler {address}: has no workers. Start one: dask worker {address}"
            ) from None
        workers = sum(client.nthreads().values())
        try:
            yield Pool(client.get_executor(pure=False), workers, lambda: client.status == "running")
        except BrokenExecutor:
            raise InputError(
                f"--scheduler {address}: the cluster went away. The finished runs are kept: "
                "start it again and repeat the command."
            ) from None
