"""Which states are `species`. The engine holds those at zero, and SBML lets any state go negative."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from dslpop.compiler.stages import compile_tree
from dslpop.language import syntax as s
from dslpop.model import checks
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.numerics.floats import to_float


def with_species(model: Model, substances: Collection[str]) -> Model:
    """`model` has only `var`s. Of `substances`, those become species that nothing is seen to take below zero."""
    system = model.system
    negative = {name for name, value in model.exact.items() if algebra.is_constant(value) and to_float(value) < 0}
    species = {name for name in model.states if name in substances} - negative
    signed = negative | (set(model.states) - species)
    while True:  # one that can be negative may take others with it
        states = tuple(replace(state, kind="species") if state.name in species else state for state in system.states)
        trial = replace(system, states=states, _made={})
        # An event may switch on a loss whose parameter starts at 0, or reverse a gain.
        later = {name: -1.0 if name in signed else 1.0 for name in system.changed}
        cases: list[Any] = [model.parameter_vector]
        cases += [[later.get(p.name, v) for p, v in zip(system.parameters, cases[0], strict=True)]] if later else []
        found = {state.name for values in cases for state in checks.falling_at_zero(trial, values, model.time)}
        found |= {name for event in system.events for name, value in event.assignments if _may_fall(value, signed)}
        if found <= signed:
            break
        species, signed = species - found, signed | found
    if not species:
        return model
    statements = tuple(
        replace(node, kind="species") if isinstance(node, s.Declaration) and node.name in species else node
        for node in system.spec.statements
    )
    return compile_tree(replace(system.spec, statements=statements))


def _may_fall(value: Any, signed: Collection[str]) -> bool:
    if value.is_Symbol:
        return algebra.name_of(value) in signed
    if algebra.is_constant(value):
        return not to_float(value) >= 0
    if value.is_Piecewise:
        return any(_may_fall(pair.args[0], signed) for pair in value.args)
    if value.is_Pow:
        return _may_fall(value.base, signed)
    return not (value.is_Add or value.is_Mul) or any(_may_fall(part, signed) for part in value.args)
