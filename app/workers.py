"""Where parallel work runs: local processes, a Dask cluster, or the user's own executor."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from flowcert.exact.watch import uncounted
from flowcert.models.errors import InputError, shown
from flowcert.models.values import whole

MOST_WORKERS = 1024
CONNECT_SECONDS = 10


@contextmanager
def executor_for(workers: Any, scheduler: str | None, executor: Any) -> Iterator[Executor | None]:
    """The executor that these options ask for, or None to work in this process."""
    count = 1 if workers is None else whole(workers, "workers", least=1)
    if count > MOST_WORKERS:
        raise InputError(f"at most {MOST_WORKERS} are allowed, got {count}", "workers")
    if (count > 1) + (scheduler is not None) + (executor is not None) > 1:
        raise InputError("give only one of workers, scheduler and executor")
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield _adapted(client)
    elif executor is not None:
        yield _adapted(executor)
    elif count > 1:
        with _processes(count) as pool:
            yield pool
    else:
        yield None


@contextmanager
def compiling_ahead(function: Callable[..., object], *arguments: Any) -> Iterator[None]:
    """If the block has to compile, make this call on another core, to fill the kernels' cache."""
    with uncounted():
        from flowcert.exact.kernels import when_compiling

    def begin() -> None:
        # It only saves time, so a machine that refuses another process goes without.
        with suppress(OSError, RuntimeError, AssertionError):
            if (os.cpu_count() or 1) > 1:
                stack.enter_context(_processes(1)).submit(function, *arguments)

    with ExitStack() as stack, when_compiling(begin):
        yield


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    # Unlike multiprocessing, loky neither forks threads nor runs the user's script again.
    with uncounted():
        from loky import ProcessPoolExecutor

    class Pool(ProcessPoolExecutor):
        def submit(self, *arguments: Any) -> Future[Any]:
            future = super().submit(*arguments)
            future.add_done_callback(_keep_outcome)
            return future

    earlier = set(threading.enumerate())
    pool = Pool(count, initializer=_serve, initargs=(os.getpid(),))
    try:
        yield pool
    finally:
        with uncounted():
            pool.shutdown(kill_workers=True)
            # This thread frees the pool's locks; if Python exits first, loky warns of a leak.
            for thread in set(threading.enumerate()) - earlier:
                if thread.name == "QueueFeederThread":
                    thread.join(0.5)


def _keep_outcome(future: Any) -> None:
    """At shutdown loky fails every waiting future, and would itself fail on a cancelled one."""
    future.set_exception = lambda _: None


def _adapted(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError("expected a concurrent.futures.Executor or a Dask client", "executor")
    return executor


def _connect(address: str) -> Any:
    with uncounted():
        try:
            from distributed import Client
        except ImportError:
            raise InputError("needs Dask: install the extra 'cluster'", "scheduler") from None
        try:
            return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot connect to {shown(address)}: {error}", "scheduler") from None


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    import psutil

    def follow(process: Any) -> None:
        try:
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, args=(psutil.Process(parent),), daemon=True).start()
