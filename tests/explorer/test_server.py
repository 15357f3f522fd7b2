"""The guards, the source and the worker, without a browser."""

import http.client
import pickle
import queue
from urllib.parse import urlsplit

import pytest

import dslpop
from dslpop import resources
from dslpop.explorer import controls
from dslpop.explorer.frame import courses, frame
from dslpop.explorer.source import Source
from dslpop.explorer.wish import Wish
from dslpop.explorer.worker import Job, Worker

SOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.fixture(scope="module")
def address():
    pytest.importorskip("bokeh")
    with dslpop.explore() as explorer:
        yield urlsplit(explorer.address)


@pytest.mark.parametrize(
    "path, headers, status",
    [
        ("/?{token}", {}, 200),
        ("/page.js?{token}", {}, 200),
        ("/", {}, 403),
        ("/page.js", {}, 403),
        ("/?token=%ff", {}, 403),
        ("/../server.py?{token}", {}, 404),
        ("/?{token}", {"Host": "other.example"}, 403),
        ("/?{token}", {"Origin": "http://other.example"}, 403),
        ("/socket", SOCKET, 403),
        ("/socket?{token}", SOCKET | {"Origin": "http://127.0.0.1:1"}, 403),
        ("/socket?{token}", SOCKET, 101),
    ],
)
def test_only_its_own_page_is_answered(address, path, headers, status):
    assert address.hostname == "127.0.0.1"
    connection = http.client.HTTPConnection(address.netloc, timeout=30)
    connection.request("GET", path.format(token=address.query), headers=headers)
    assert connection.getresponse().status == status
    connection.close()


def test_a_port_that_is_taken(address):
    with pytest.raises(dslpop.SpecError, match="cannot listen"):
        dslpop.explore(port=address.port)


def test_a_typed_spec_reads_only_within_its_folder_and_is_saved_only_if_sound(tmp_path):
    (folder := tmp_path / "specs").mkdir()
    for place in (tmp_path, folder):
        (place / "a.csv").write_text("t,x\n0,1\n100,1\n")
    (path := folder / "a.pop").write_bytes(b"species N = 1\r\nN' = -N\r\n")
    source, text = Source.of_file(path), 'species N = 1\nN\' = interpolate("{}", "x")\n'
    outside = source.typed(text.format("../a.csv"))
    assert "outside" in str(outside.errors[0]) and outside.model is source.model
    with pytest.raises(dslpop.SpecError, match="with errors"):
        outside.saved()
    source.typed(text.format("a.csv")).saved()
    assert path.read_bytes() == text.format("a.csv").replace("\n", "\r\n").encode()
    assert sorted(one.name for one in folder.iterdir()) == ["a.csv", "a.pop"]
    assert not Source.of_file("verhulst").can_save


def test_ranges_are_the_declared_ones_or_hold_the_value():
    model, lacking = controls.with_all_values(dslpop.loads("var x = -3\nparam a = 0.07, b = 2 in 1..9, c\nx' = a*b*c"))
    ranges = {one["name"]: (one["low"], one["high"]) for one in controls.described(model)["controls"]}
    assert ranges == {"x": (-10, 10), "a": (0, 0.2), "b": (1, 9), "c": (0, 2)} and lacking == ["c"]


def test_a_period_that_fits_the_points_is_not_drawn_flat():
    model = dslpop.loads("var x = 0\nx' = 2*pi*cos(2*pi*t)")
    ((course, _),) = courses(model, Wish(end=1000))
    assert course["x"].min() < -0.99 and course["x"].max() > 0.99 and course.t[-1] == 1000


@pytest.mark.slow
@pytest.mark.parametrize("name", resources.shipped_specs())
def test_each_shipped_spec_has_a_frame(name):
    model = controls.with_all_values(dslpop.load(name))[0]
    found = frame(model, Wish())
    assert found["series"] and bool(found["phase"]) == bool(controls.described(model)["phase"])


@pytest.mark.slow
def test_stale_work_is_dropped():
    told, wish = queue.SimpleQueue(), pickle.dumps(Wish())
    worker, slow, quick = Worker(told.put), *(pickle.dumps(dslpop.load(x)) for x in ("patch_ring", "verhulst"))
    try:
        worker.give(Job("spec", 1, quick, (), wish))
        assert told.get(timeout=60)["kind"] == "download"
        worker.give(Job("analysis", 2, slow, (), wish))
        with pytest.raises(queue.Empty):
            told.get(timeout=0.2)
        for ticket in (3, 4):
            worker.give(Job("analysis", ticket, quick, (), wish))
        assert told.get(timeout=60)["ticket"] == 4
    finally:
        worker.close()
