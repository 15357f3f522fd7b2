import os

import pytest

import dslpop
from dslpop.cache import kept


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DSLPOP_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_result_is_kept_by_its_key(folder):
    assert [kept("x", key, lambda made=made: made) for key, made in [("a", b"1"), ("a", b"2"), ("b", b"3")]] == [
        b"1",
        b"1",
        b"3",
    ]


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: b"", lambda data: data[:-1] + b"?"])
def test_a_damaged_file_is_made_again(folder, damage):
    kept("x", "a", lambda: b"first")
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert kept("x", "a", lambda: b"second") == kept("x", "a", lambda: b"third") == b"second"


def test_a_file_that_others_can_write_is_not_read(folder):
    kept("x", "a", lambda: b"first")
    next(folder.iterdir()).chmod(0o666)
    assert kept("x", "a", lambda: b"second") == (b"first" if os.name == "nt" else b"second")


def test_a_folder_that_cannot_be_made_costs_only_time(folder):
    folder.write_text("a file is in the way")
    assert kept("x", "a", lambda: b"1") == b"1"


def test_an_empty_name_turns_it_off(monkeypatch):
    monkeypatch.setenv("DSLPOP_CACHE", "")
    assert [kept("x", "a", lambda made=made: made) for made in (b"1", b"2")] == [b"1", b"2"]


def test_old_files_make_room_and_no_others(folder, monkeypatch):
    monkeypatch.setattr("dslpop.cache._MOST_FILES", 4)
    kept("x", "0", lambda: b"1")
    (folder / "x-mine.txt").write_text("mine")
    for key in range(20):
        kept("x", str(key), lambda: b"1")
    assert len(list(folder.iterdir())) <= 5 and (folder / "x-mine.txt").exists()


@pytest.mark.slow
def test_kept_machine_code_reads_the_data_of_its_own_model(folder, tmp_path):
    for slope in (1, 2):
        (tmp_path / "a.csv").write_text(f"t,r\n0,0\n1,{slope * 1e4}\n")
        model = dslpop.loads('species N = 0\n-> N @ interpolate("a.csv", "r")', folder=tmp_path)
        assert dslpop.ensemble(model, [0, 1], 20, 1).mean["N"][-1] == pytest.approx(slope * 5000, rel=0.02)
    assert len(list(folder.glob("code-*"))) == 1
