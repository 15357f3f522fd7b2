"""Sharing work out to any executor, and a Dask cluster as one."""

import logging
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager
from functools import lru_cache
from numbers import Integral
from typing import Any, TypeVar

from dslpop.errors import DslpopError
from dslpop.extras import optional
from dslpop.language.diagnostics import bad_request

T = TypeVar("T")
CHUNKS_AHEAD = 32  # of those that an executor has been given, and whose results are not yet taken
_ATTEMPTS = 4  # for a chunk that an executor lost
_log = logging.getLogger(__name__)
_SECONDS = 10  # to connect; a first worker may take six times as long
_CREDENTIALS = "TLS needs credentials: set ca-file, client.cert and client.key under distributed.comm.tls in Dask"


def as_executor(given: Any) -> Executor:
    """A Dask client has a `submit` too, but its futures are of another kind."""
    if hasattr(given, "get_executor"):
        return given.get_executor(pure=False)
    if not hasattr(given, "submit"):
        raise bad_request(f"the executor must be one of concurrent.futures, or a Dask client, not {given!r:.40}")
    return given


def check_workers(workers: Any) -> None:
    if workers is not None and not (isinstance(workers, Integral) and int(workers) >= 1):
        raise bad_request(f"the number of workers must be a whole number from 1 up, not {workers}")


def in_order(executor: Executor, work: Callable[..., T], jobs: Iterable[tuple[Any, ...]], what: str) -> Iterator[T]:
    """The result of each job. `what` names the whole in messages."""
    waiting: deque[tuple[Future[T], tuple[Any, ...]]] = deque()

    def submit(job: tuple[Any, ...]) -> Future[T]:
        try:
            return executor.submit(work, *job)
        except Exception as error:  # it is broken or shut down, and each kind has an exception of its own
            raise DslpopError(f"the executor takes no more work: {error!r}") from error

    def collect() -> T:
        future, job = waiting[0]
        for left in reversed(range(_ATTEMPTS)):
            while not future.done():  # in short waits, since on Windows a long one does not see Ctrl-C
                wait([future], 0.1)
            try:
                result = future.result()
                break
            except Exception as error:
                if isinstance(error, DslpopError):
                    raise
                if not left:
                    raise DslpopError(f"the executor lost a part of the {what} {_ATTEMPTS} times: {error!r}") from error
                _log.info("the executor lost a part of the %s, which is sent again: %r", what, error)
                future = submit(job)
        waiting.popleft()
        return result

    try:
        for job in jobs:
            waiting.append((submit(job), job))
            if len(waiting) >= CHUNKS_AHEAD:
                yield collect()
        while waiting:
            yield collect()
    finally:
        for future, _ in waiting:
            future.cancel()


unpacked = lru_cache(2)(pickle.loads)  # so that a worker compiles a model once, not for each chunk


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Dask runs a lost worker's chunks again elsewhere. The workers need dslpop installed."""
    distributed = optional("distributed", "distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_SECONDS, set_as_default=False)
    except Exception as error:  # without credentials it is a TypeError, and with wrong ones it has other kinds
        hint = _CREDENTIALS if address.startswith(("tls://", "wss://")) else "an address reads tcp://host:8786"
        raise bad_request(f"no Dask scheduler answers at {address}: {error}", hint) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _SECONDS)
        except TimeoutError:
            raise bad_request(f"the Dask scheduler at {address} has no workers") from None
        yield as_executor(client)
