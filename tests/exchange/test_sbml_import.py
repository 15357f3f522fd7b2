"""SBML import: the meaning that it keeps, the spec that it prints, and what it refuses."""

import numpy as np
import pytest

import dslpop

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


def event(trigger, initial="true", extra="", **values):
    assignments = (f'<eventAssignment variable="{n}">{math(v)}</eventAssignment>' for n, v in values.items())
    when = f'<trigger initialValue="{initial}" persistent="true">{math(trigger)}</trigger>'
    return f'<event useValuesFromTriggerTime="true">{when}{extra}{listed("EventAssignments", *assignments)}</event>'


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


REFUSED = {
    "algebraic rules": sbml(parameters(a=1), listed("Rules", f"<algebraicRule>{math('a - 1')}</algebraicRule>")),
    "fast reactions": sbml(decay(fast="true")),
    "delayed events": with_events(event("x > 1", extra=f"<delay>{math('1')}</delay>", a="2")),
    "priority": with_events(event("x > 1", extra=f"<priority>{math('1')}</priority>", a="2")),
    "order matters": with_events(event("x > 1", a="2"), event("x > 1", a="3")),
    "equality": with_events(event("x == 1", a="2")),
    "length varies": sbml(parameters(x=1), rules(x="delay(x, x)")),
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
