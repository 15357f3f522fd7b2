import os

import pytest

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
