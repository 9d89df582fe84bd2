"""On real worker processes, which this module starts on 127.0.0.1."""

import dataclasses
import json
import os
import socket
import threading

import distributed
import psutil
import pytest

import jaxcap
from jaxcap import Feeder, InputError, SolveError
from jaxcap.batch import cluster, read_batch
from jaxcap.cli import main
from jaxcap.runtime import cache
from tests.batch.cases import priced_studies, small_feeder
from tests.support.own_methods import Only
from tests.support.references import PLACEMENTS


@pytest.fixture(scope="module")
def client():
    with cluster.local_workers(2) as client:
        yield client


def test_nothing_listens_beyond_this_machine(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [each for process in processes for each in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_a_killed_worker_loses_nothing(client, tmp_path):
    studies, killed = priced_studies(32), []
    studies[5] = studies[5].replace(capacitors={"exclude": ["nowhere"]})
    here = jaxcap.place_batch(small_feeder(), studies)
    pids = client.run(os.getpid)

    def kill_a_busy_worker(_):
        busy = [] if killed else [worker for worker, keys in client.processing().items() if keys]
        if busy:
            killed.append(pids[busy[0]])
            psutil.Process(killed[0]).kill()

    batch = jaxcap.place_batch(
        small_feeder(), studies, client=client, folder=tmp_path, progress=kill_a_busy_worker
    )
    client.wait_for_workers(2)
    assert killed and killed[0] not in client.run(os.getpid).values()
    assert [each.cost for each in batch] == pytest.approx(
        [each.cost for each in here], rel=1e-9, nan_ok=True
    )
    assert list(batch.failures) == [5] and isinstance(batch.failures[5], InputError)
    assert sum(line.plan is not None for line in read_batch(tmp_path).cases) == 31


def test_the_command_joins_a_scheduler(client, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(cache, "configure", lambda enabled, say: None)
    monkeypatch.setattr("jaxcap.batch.run.place_here", None)
    line = "batch baran-wu-9 --vary type=fixed,switched --json --scheduler"
    with pytest.raises(SystemExit) as ending:
        main([*line.split(), client.scheduler.address, "--out", str(tmp_path)])
    assert ending.value.code == 0
    costs = [case["cost"] for case in json.loads(capfd.readouterr().out)["cases"]]
    proven = [PLACEMENTS[name].cost for name in ("ts1-fixed", "ts1-switched")]
    assert costs == pytest.approx(proven, abs=0.02)


def test_methods_of_ones_own_reach_the_workers(client):
    study = priced_studies(1)[0].replace(voltage={"min": 0.8})
    searches = [Only("6"), lambda problem: Only("9")(problem)]
    batch = jaxcap.place_batch(small_feeder(), study, search=searches, client=client)
    assert [plan.banks[0].bus for plan in batch.check()] == ["6", "9"]
    with pytest.raises(InputError, match="cannot be sent to the workers"):
        jaxcap.place_batch(small_feeder(), study, search=Only(threading.Lock()), client=client)


def test_a_worker_of_another_version_is_refused(client, monkeypatch):
    monkeypatch.setattr("jaxcap.batch.keys.__version__", "99")
    with pytest.raises(InputError, match=r"a worker has jaxcap .* but this is jaxcap 99"):
        jaxcap.place_batch(small_feeder(), priced_studies(1), client=client)


class DeadlyFeeder(Feeder):
    """Ends the worker that plans on it, as running out of memory would."""

    def indices(self, *arguments):
        distributed.get_worker()
        os._exit(1)


def test_a_study_that_kills_its_workers_spoils_no_other(client, monkeypatch):
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    monkeypatch.setattr(cluster, "PARTS_FOR_EACH_THREAD", 1)
    feeder = small_feeder()
    deadly = DeadlyFeeder(**{f.name: getattr(feeder, f.name) for f in dataclasses.fields(feeder)})
    batch = jaxcap.place_batch([deadly, feeder], priced_studies(1)[0], client=client)
    assert isinstance(batch.failures[0], SolveError) and "died" in str(batch[0])
    assert batch[1].cost == pytest.approx(PLACEMENTS["ts1-switched"].cost, abs=0.02)


def test_a_scheduler_that_is_not_there(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(InputError, match="dask scheduler"), cluster.connected(address):
            pass


def test_an_address_is_not_a_client():
    with pytest.raises(InputError, match=r"distributed\.Client"):
        jaxcap.place_batch(small_feeder(), priced_studies(1), client="127.0.0.1")
