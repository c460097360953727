"""Running on a dask.distributed cluster."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from napari_qwp.files.blocks import Workers
from napari_qwp.files.extras import require

CONNECT_SECONDS = 10
# A batch system may take a while to start the first worker.
WORKER_SECONDS = 120


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    """Connect to a scheduler, and yield its workers."""
    distributed = require("distributed", "--scheduler")
    try:
        # A client that fails on its address hangs when it is collected.
        distributed.comm.get_address_host_port(address)
        client = distributed.Client(
            address, timeout=CONNECT_SECONDS, set_as_default=False
        )
    except (OSError, ValueError) as error:
        raise ValueError(f"no dask scheduler answers at {address}: {error}") from error
    with client, warnings.catch_warnings():
        # A mask that is in memory travels with the tasks.
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError as error:
            raise ValueError(f"the scheduler at {address} has no worker") from error
        yield Workers(sum(client.nthreads().values()), client.get)
