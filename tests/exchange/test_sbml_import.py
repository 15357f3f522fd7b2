"""SBML import: the meaning that it keeps, the spec that it prints, and what it refuses."""

import numpy as np
import pytest

import dslpop
from dslpop.exchange.sbml.read.screening import screened

libsbml = pytest.importorskip("libsbml")

COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
T = np.linspace(0, 2, 5)


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def listed(kind, *items):
    return f"<listOf{kind}>{''.join(items)}</listOf{kind}>"


def sbml(*parts, attributes="", after=""):
    head = f'<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1" {attributes}>'
    return f'{head}<model id="m">{"".join(parts)}</model>{after}</sbml>'


def parameters(**values):
    return listed("Parameters", *(f'<parameter id="{n}" value="{v}" constant="false"/>' for n, v in values.items()))


def rules(kind="rateRule", **formulas):
    return listed("Rules", *(f'<{kind} variable="{name}">{math(f)}</{kind}>' for name, f in formulas.items()))


def decay(size=1, law="cell*k*A", fast="false"):
    flags = 'hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"'
    reactant = listed("Reactants", '<speciesReference species="A" stoichiometry="1" constant="true"/>')
    rate = f"<kineticLaw>{math(law)}</kineticLaw>"
    return (
        listed("Compartments", f'<compartment id="cell" size="{size}" constant="false"/>')
        + listed("Species", f'<species id="A" name="prey" compartment="cell" initialAmount="6" {flags}/>')
        + parameters(k=0.5)
        + listed("Reactions", f'<reaction id="loss" reversible="false" fast="{fast}">{reactant}{rate}</reaction>')
    )


def event(trigger, initial="true", extra="", persistent="true", from_trigger="true", **values):
    assignments = (f'<eventAssignment variable="{n}">{math(v)}</eventAssignment>' for n, v in values.items())
    when = f'<trigger initialValue="{initial}" persistent="{persistent}">{math(trigger)}</trigger>'
    body = when + extra + listed("EventAssignments", *assignments)
    return f'<event useValuesFromTriggerTime="{from_trigger}">{body}</event>'


def run(text):
    model = dslpop.loads(text)
    assert dslpop.loads(dslpop.dumps(model)) == model
    return dslpop.simulate(model, T)


def test_the_spec_has_names_and_no_factors_of_one():
    lines = dslpop.dumps(dslpop.loads(sbml(decay()))).splitlines()
    assert {'species A = 6 "prey"', "param k = 0.5", "loss: A -> @ k*A"} <= set(lines)


def test_a_species_is_its_concentration_and_a_reaction_its_amount_per_time():
    result = run(sbml(decay(size=2)))
    assert result["A"] == pytest.approx(3 * np.exp(-T / 2))
    assert result["loss"] == pytest.approx(result["A"])
    assert result["cell"] == pytest.approx(2)


def test_a_growing_compartment_dilutes():
    assert run(sbml(decay(), rules(cell="1")))["A"] == pytest.approx(6 * np.exp(-T / 2) / (1 + T))


def test_a_species_may_go_negative():
    assert run(sbml(decay(law="4")))["A"] == pytest.approx(6 - 4 * T)


def test_ids_may_be_keywords_and_functions():
    function = f'<functionDefinition id="delayed_chain">{math("lambda(at, 2*at)")}</functionDefinition>'
    text = sbml(listed("FunctionDefinitions", function), parameters(t=0, let=3), rules(t="delayed_chain(let) + time"))
    assert run(text)["t"] == pytest.approx(6 * T + T**2 / 2)


def test_an_initial_assignment_reads_states_at_the_start():
    given = listed("InitialAssignments", f'<initialAssignment symbol="p">{math("2*x + time")}</initialAssignment>')
    assert run(sbml(parameters(x=3, p=0), given, rules(x="p")))["x"] == pytest.approx(3 + 6 * T)


def test_simultaneous_events_use_the_values_from_before_either():
    events = listed("Events", event("time >= 1", a="b"), event("time >= 1", b="a"))
    result = run(sbml(parameters(a=1, b=2), events))
    assert (result["a"][-1], result["b"][-1]) == (2, 1)


@pytest.mark.parametrize(("initial", "wanted"), [("true", 1), ("false", 5)])
def test_an_event_fires_at_the_start_only_if_its_trigger_was_false(initial, wanted):
    assert run(sbml(parameters(a=1), listed("Events", event("a > 0", initial, a="5"))))["a"] == pytest.approx(wanted)


def test_a_long_piecewise_takes_the_first_piece_that_holds():
    pieces = ", ".join(f"{k}, a < {k}" for k in range(100))
    model = dslpop.loads(sbml(parameters(a=0, x=0), rules(x=f"piecewise({pieces}, -1)")))
    assert [model.with_values(a=a).rhs(0, [0])[0] for a in (-1, 48.5, 49.5, 98.5, 99)] == [0, 49, 50, 99, -1]


def test_level_1():
    text = """<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model name="old">
    <listOfCompartments><compartment name="c"/></listOfCompartments>
    <listOfSpecies><species name="A" compartment="c" initialAmount="1"/></listOfSpecies>
    <listOfReactions><reaction name="r"><listOfReactants><speciesReference species="A"/></listOfReactants>
    <kineticLaw formula="k*pow(A, 2)"><listOfParameters><parameter name="k" value="1"/></listOfParameters></kineticLaw>
    </reaction></listOfReactions></model></sbml>"""
    assert run(text)["A"] == pytest.approx(1 / (1 + T))


def hierarchy(source):
    external = f'<comp:externalModelDefinition comp:id="e" comp:source="{source}" comp:modelRef="m"/>'
    return sbml(
        '<comp:listOfSubmodels><comp:submodel comp:id="part" comp:modelRef="e"/></comp:listOfSubmodels>',
        attributes=COMP,
        after=f"<comp:listOfExternalModelDefinitions>{external}</comp:listOfExternalModelDefinitions>",
    )


def test_external_models_are_files_beside_the_model(tmp_path):
    (tmp_path / "part.xml").write_text(sbml(decay()))
    (tmp_path / "whole.xml").write_text(hierarchy("part.xml"), encoding="utf-16")
    (tmp_path / "loop.xml").write_text(hierarchy("loop.xml"))
    assert dslpop.load(tmp_path / "whole.xml").states == ("part__A",)
    with pytest.raises(dslpop.SpecError, match="contains itself"):
        dslpop.load(tmp_path / "loop.xml")


def test_sbml_may_be_larger_than_a_spec(tmp_path):
    (tmp_path / "large.xml").write_text(sbml(decay(), f"<!--{'x' * 2_100_000}-->"))
    assert dslpop.load(tmp_path / "large.xml").states == ("A",)


def with_events(*events):
    return sbml(parameters(a=1, x=0), rules(x="1"), listed("Events", *events))


def clauses(**formulas):
    return "".join(f"<{tag}>{math(formula)}</{tag}>" for tag, formula in formulas.items())


@pytest.mark.parametrize(("from_trigger", "wanted"), [("true", 0.3), ("false", 1.2)])
def test_a_delayed_event_takes_its_values_by_either_rule(from_trigger, wanted):
    text = with_events(event("x > 0.3", extra=clauses(delay="3*x"), from_trigger=from_trigger, a="x"))
    assert run(text)["a"] == pytest.approx([1, 1, 1, wanted, wanted])


@pytest.mark.parametrize("trigger", ["x > 0.2 && x < 0.4", "x < 0.4", "time == 0.3"])
@pytest.mark.parametrize(("persistent", "wanted"), [("true", 5), ("false", 1)])
def test_an_event_that_is_not_persistent_is_dropped(trigger, persistent, wanted):
    text = with_events(event(trigger, "false", clauses(delay="1"), persistent, a="5"))
    assert run(text)["a"][[1, -1]] == pytest.approx([1, wanted])


def test_priorities_decide_the_order():
    first = event("x > 1.2", extra=clauses(priority="1"), from_trigger="false", a="a + 1")
    second = event("x > 1.2", extra=clauses(priority="x"), from_trigger="false", a="10*a")
    assert run(with_events(first, second))["a"][-1] == 11


def test_triggers_are_looked_at_after_each_event():
    pair = event("time >= 1", a="5"), event("time >= 1", y="5"), event("a != y + 1", b="1")
    assert run(sbml(parameters(a=1, b=0, y=0), listed("Events", *pair)))["b"][-1] == 1


def test_a_delay_may_vary():
    assert run(sbml(parameters(x=0, y=0), rules(x="1", y="delay(x, x/2)")))["y"] == pytest.approx(T**2 / 4)


def test_an_initial_assignment_also_holds_before_the_start():
    formulas = {"x": "k*time", "p": "x + 1", "y": "delay(p, 2)"}
    given = (f'<initialAssignment symbol="{name}">{math(f)}</initialAssignment>' for name, f in formulas.items())
    text = sbml(
        parameters(k=3, x=0, p=0, y=0),
        listed("InitialAssignments", *given),
        rules(x="0", y="delay(p, 5)"),
        listed("Events", event("time >= 1", k="0")),
    )
    assert run(text)["y"] == pytest.approx(-5 + 1.5 * T**2 - 14 * T)


@pytest.mark.parametrize(
    "formula", ["1, true, 1/0", "1, x < 9, ln(0)", "INF, x > 9, NaN, x < -1, 1", "1, x < 9, 2, 1 > 2"]
)
def test_a_piece_that_is_not_taken_may_be_undefined(formula):
    assert run(sbml(parameters(x=0), rules(x=f"piecewise({formula})")))["x"] == pytest.approx(T)


@pytest.mark.parametrize(("size", "wanted"), [('size="2"', 3 * np.exp(-T / 4)), ("", 6 * np.exp(-T / 2))])
def test_a_compartment_without_dimensions_divides_if_it_has_a_size(size, wanted):
    text = sbml(decay(size=2, law="k*A")).replace('size="2"', f'spatialDimensions="0" {size}')
    assert run(text)["A"] == pytest.approx(wanted)


def test_libsbml_sees_no_prose_and_lines_keep_their_numbers():
    long = "é" * 50_000 + "\n"
    prose = f'<!--{long}--><notes><p a="{long}"><![CDATA[{long}]]></p></notes><annotation/><?tool {long}?>'
    text = "\n" + sbml(prose, decay()) + f"<!--{long}-->"
    assert "é" not in screened(text) and dslpop.loads(text).states == ("A",)
    with pytest.raises(dslpop.SpecError, match="line 6:"):
        dslpop.loads(text.replace('<compartment id="cell"', '<compartment colour="red" id="cell"'))


def annotated(mark, formula):
    body = f"<annotation>{mark}</annotation>{math('lambda(a, NaN)')}"
    function = listed("FunctionDefinitions", f'<functionDefinition id="f">{body}</functionDefinition>')
    return sbml(function, parameters(x=0, y=0), rules(x="2", y=formula))


def test_a_function_may_be_annotated_as_the_derivative():
    mark = '<symbols xmlns="http://sbml.org/annotations/symbols" definition="http://en.wikipedia.org/wiki/Derivative"/>'
    assert run(annotated(mark, "f(x)"))["y"] == pytest.approx(2 * T)


REFUSED = {
    "random numbers": annotated('<distribution xmlns="http://sbml.org/annotations/distribution"/>', "f(x)"),
    "algebraic rules": sbml(parameters(a=1), listed("Rules", f"<algebraicRule>{math('a - 1')}</algebraicRule>")),
    "fast reactions": sbml(decay(fast="true")),
    "whose order": with_events(
        event("x > 1", extra=clauses(priority="2"), a="2"), event("1 < x", extra=clauses(priority="1 + 1"), a="3")
    ),
    "simultaneous": with_events(event("time >= 1", extra=clauses(delay="1"), a="2"), event("time >= 2", a="3")),
    "order matters": with_events(event("x > 1", a="2"), event("x > 1", a="3")),
    "equality": with_events(event("x == 1", a="2")),
    "`delay` of a `rateOf`": sbml(parameters(x=1, y=0), rules(x="1", y="delay(rateOf(x), 1)")).replace(
        'version1/core" level="3" version="1"', 'version2/core" level="3" version="2"'
    ),
    "infinite": sbml(parameters(x="INF")),
    "package `qual`": sbml(attributes=COMP.replace("comp", "qual")),
    "DOCTYPE": '<!DOCTYPE sbml [<!ENTITY a "b">]>' + sbml(decay()),
    "reads no external model": hierarchy("part.xml"),
    "own folder": hierarchy("../part.xml"),
    "not declared": sbml(decay(law="q")),
    "XML is broken": sbml(decay())[:-20],
    "need xmlns": sbml(decay()).replace('level="3"', 'level="2"'),
    "not <sbml>": "<html></html>",
    "nested deeper": sbml("<notes>" * 500, "</notes>" * 500),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_is_not_covered_is_refused_by_name(words):
    with pytest.raises(dslpop.SpecError, match=words):
        dslpop.loads(REFUSED[words])


def test_a_model_whose_forcing_is_switched_off_is_analysed():
    report = dslpop.analyze(dslpop.loads(sbml(parameters(x=1, a=0), rules(x="2 + a*sin(time) - x"))))
    assert [equilibrium.state for equilibrium in report.equilibria] == [{"x": 2}]
