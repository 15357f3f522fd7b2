"""A Dask cluster as an executor for sweeps."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from dslpop.extras import optional
from dslpop.language.diagnostics import bad_request

_SECONDS = 10  # to connect; a first worker may take six times as long


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Dask runs a lost worker's chunks again elsewhere. The workers need dslpop installed."""
    distributed = optional("distributed", "distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise bad_request(
            f"no Dask scheduler answers at {address}: {error}", "an address reads tcp://host:8786"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _SECONDS)
        except TimeoutError:
            raise bad_request(f"the Dask scheduler at {address} has no workers") from None
        yield client.get_executor(pure=False)
