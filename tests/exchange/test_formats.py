"""Files in their encodings, and models to JSON and .pop and back."""

import json

import jsonschema
import pytest
import sympy

import dslpop
from dslpop import resources
from dslpop.exchange import formats

SPEC = 'model "Räuber – Beute"\nspecies x = 1 "proie âgée"\nx’ = 2×x²\n'
EVERYTHING = '''
model "All ""kinds"""
species `roe deer` = K/2 "prey", y
var `time` = -1
param K = 4 in 1..2*5, `t`, n = 2
let `in` = delayed_chain(y, 1, n) "memory"
term f(a, `for` = 2) = a^`for` "power"
fast `at`: 2 `roe deer` -> (1/K)*y + K*y @ f(`in`)*`t`
`time`' = if(0 < t <= 1, 1, -`time`)
time 0..K
scenario "dry year": K = 2, `roe deer` = 1
'''
VALID = {
    "format": "dslpop-model",
    "version": 1,
    "statements": [{"type": "species", "name": "x", "value": 7}, {"type": "equation", "state": "x", "rate": "-x"}],
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "a.pop").write_bytes(SPEC.replace("\n", "\r\n").encode(encoding))
    model = dslpop.load(tmp_path / "a.pop")
    assert (model.title, model.descriptions["x"], model.rhs(0, [3])[0]) == ("Räuber – Beute", "proie âgée", 18)


def test_one_stray_byte_leaves_utf8_intact(tmp_path):
    (tmp_path / "a.pop").write_bytes(SPEC.encode() + "# café".encode("cp1252"))
    assert dslpop.load(tmp_path / "a.pop").title == "Räuber – Beute"


@pytest.mark.parametrize("data", [b"PK\x03\x04\x14\x00\x00\x00\x81\x8d", b"{\\rtf1 species x}", None])
def test_unreadable_files(tmp_path, data):
    if data:
        (tmp_path / "a.pop").write_bytes(data)
    with pytest.raises(dslpop.SpecError, match="E001"):
        dslpop.load(tmp_path / "a.pop")


def test_a_file_comes_before_the_shipped_spec_and_gives_the_title(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "malthus.pop").write_text("var mine\nmine' = 1")
    model = dslpop.load("malthus.pop")
    assert (model.title, model.states) == ("malthus", ("mine",))


@pytest.mark.parametrize("name", [*resources.shipped_specs(), "everything"])
def test_round_trip_through_json_and_pop(name):
    model = dslpop.loads(EVERYTHING) if name == "everything" else dslpop.load(name)
    text = dslpop.dumps(model, "json")
    jsonschema.Draft202012Validator(resources.schema("model")).validate(json.loads(text))
    again = dslpop.loads(dslpop.dumps(dslpop.loads(text), "pop"))
    assert again == model
    assert again.system.spec == model.system.spec


def test_settings_are_written_into_the_users_own_text():
    model = dslpop.loads('species x  "prey"  # unknown\nparam a = (1 + 1) in 0..9, b=a\nx\' = a*b')
    written = dslpop.dumps(model.with_values(x=1e-10, a=sympy.Rational(1, 3)))
    assert written == 'species x = 1e-10  "prey"  # unknown\nparam a = 1/3 in 0..9, b=a\nx\' = a*b\n'


def test_json_numbers_keep_their_digits():
    model = dslpop.loads(json.dumps(VALID).replace("7", "0.10000000000000000001"))
    assert model.exact["x"] == sympy.Rational(10**19 + 1, 10**20)


@pytest.mark.parametrize(
    "old, new, said",
    [
        ('"version": 1', '"version": 3', "upgrade"),
        ('"equation", "state": "x", "rate": "-x"', '"at", "trigger": 1, "stop": false', "'set' is a required"),
        ('"version": 1', '"version": 1, "version": 1', "given twice"),
        ("dslpop-model", "other", "not a dslpop model"),
        ('"rate"', '"speed"', "#/statements/1"),
        ('"-x"', '"-2x"', "#/statements/1/rate:1:3"),
        ('"name": "x"', '"name": "x\\u000b"', "cannot be a name"),
        ("7", "NaN", "not a finite number"),
        ("7", "1e999", "limit"),
        ("7", "[" * 100_000, "E004"),
        ("]}", "],}", "not JSON"),
        ('{"format"', '// note\n{"format"', "not JSON"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_json(old, new, said):
    with pytest.raises(dslpop.SpecError, match=said):
        dslpop.loads(json.dumps(VALID).replace(old, new), name="a.json")


def test_a_format_is_one_line_of_the_table(monkeypatch, tmp_path):
    monkeypatch.setitem(formats.FORMATS, "other", formats.Format("pop", "pop", (".other",), most_bytes=2000))
    model = dslpop.loads(SPEC)
    (path := tmp_path / "a.other").write_text(dslpop.dumps(model, "other"), "utf-8")
    assert dslpop.load(path) == model
    path.write_text("#" * 2001)
    with pytest.raises(dslpop.SpecError, match="2,000 bytes"):
        dslpop.load(path)
