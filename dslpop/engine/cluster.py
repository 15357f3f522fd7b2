"""A Dask cluster as an executor for sweeps."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from dslpop.extras import optional
from dslpop.language.diagnostics import bad_request

_SECONDS = 10  # to connect; a first worker may take six times as long
_CREDENTIALS = "TLS needs credentials: set ca-file, client.cert and client.key under distributed.comm.tls in Dask"


def as_executor(given: Any) -> Executor:
    """A Dask client has a `submit` too, but its futures are of another kind."""
    if hasattr(given, "get_executor"):
        return given.get_executor(pure=False)
    if not hasattr(given, "submit"):
        raise bad_request(f"the executor must be one of concurrent.futures, or a Dask client, not {given!r:.40}")
    return given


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
