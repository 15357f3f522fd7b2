"""Sweeps on a real Dask cluster: a scheduler in this process and two worker processes, all on loopback."""

import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

from dslpop import sweep
from dslpop.cli import commands
from dslpop.engine.cluster import dask_executor

from simulated import PREDATION, model

distributed = pytest.importorskip("distributed")

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
# Where Dask is not told its address, it finds one by opening a socket towards a public server.
WORKER = f"""
import asyncio, sys, distributed.utils
distributed.utils._get_ip = lambda host, *_, **__: host if host == "127.0.0.1" else sys.exit("Dask looked outside")

async def work():
    async with distributed.Worker(sys.argv[1], name=sys.argv[2], nthreads=1, dashboard=False, **{LOOPBACK}) as worker:
        await worker.finished()

asyncio.run(work())
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    probes = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(distributed.utils, "_get_ip", lambda host, *_, **__: probes.append(host) or "127.0.0.1")
        patch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path_factory.mktemp("dask")))
        scheduler = {"cls": distributed.Scheduler, "options": LOOPBACK | {"port": 0, "dashboard": False}}
        with distributed.SpecCluster(scheduler=scheduler) as local:
            address = local.scheduler_address
            workers = {name: subprocess.Popen([sys.executable, "-c", WORKER, address, name]) for name in "ab"}
            try:
                with distributed.Client(address, set_as_default=False) as client:
                    client.wait_for_workers(2, timeout=60)
                yield local, workers
            finally:
                for worker in workers.values():
                    worker.kill()
                    worker.wait()
    assert set(probes) <= {"127.0.0.1"}


@pytest.mark.slow
def test_no_member_is_lost_with_a_worker(cluster):
    local, workers = cluster
    values, times, killed = {"K": np.linspace(1, 4, 4096)}, [0, 4000], []

    def kill_a_busy_worker(done, total):
        busy = [state.name for state in list(local.scheduler.workers.values()) if state.processing]
        if busy and not killed:
            workers[busy[0]].kill()
            killed.append(done)

    with dask_executor(local.scheduler_address) as executor:
        runs = sweep(model(PREDATION), values, times, executor=executor, progress=kill_a_busy_worker)
    assert 0 < killed[0] < 4096
    assert runs.ok.all()
    assert_array_equal(runs.y, sweep(model(PREDATION), values, times).y)


def test_the_command_gives_the_same_table_on_a_cluster(cluster):
    arguments = ["sweep", "rosenzweig", "--vary", "K=1..4:40"]
    remote = CliRunner().invoke(commands, [*arguments, "--scheduler", cluster[0].scheduler_address])
    assert (remote.exit_code, len(remote.stdout.splitlines())) == (0, 41)
    assert remote.stdout == CliRunner().invoke(commands, arguments).stdout


def test_a_malformed_address_is_bad_input(cluster):
    result = CliRunner().invoke(commands, ["sweep", "rosenzweig", "--vary", "K=1", "--scheduler", "tpc://127.0.0.1:1"])
    assert (result.exit_code, result.stdout) == (2, "")
    assert "tcp://host:8786" in result.stderr


def test_a_client_serves_as_the_executor(cluster):
    values = {"K": np.linspace(1, 4, 40)}
    with distributed.Client(cluster[0].scheduler_address, set_as_default=False) as client:
        assert_array_equal(sweep(model(PREDATION), values, executor=client).y, sweep(model(PREDATION), values).y)


def test_tls_without_credentials_is_bad_input(cluster):
    address = cluster[0].scheduler_address.replace("tcp", "tls")
    result = CliRunner().invoke(commands, ["sweep", "rosenzweig", "--vary", "K=1", "--scheduler", address])
    assert result.exit_code == 2 and "TLS needs credentials" in result.stderr
