"""Which states are `species`. The engine holds those at zero, and SBML lets any state go negative."""

from collections.abc import Collection
from dataclasses import replace

from dslpop.compiler.stages import compile_tree
from dslpop.language import syntax as s
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.numerics.floats import to_float


def with_species(model: Model, substances: Collection[str]) -> Model:
    """`model` has only `var`s. Of `substances`, those become species that nothing is seen to take below zero."""
    system = model.system
    negative = {name for name, value in model.exact.items() if algebra.is_constant(value) and to_float(value) < 0}
    species = {name for name in model.states if name in substances} - negative
    while species:  # one that can be negative may take others with it, so each turn but the last drops some
        states = tuple(replace(state, kind="species") if state.name in species else state for state in system.states)
        signs = replace(model, system=replace(system, states=states, _made={})).signs
        assigned = (pair for event in system.events for pair in event.assignments)
        found = {
            *signs.falling,
            *(name for name, value in assigned if name in species and signs.can_be_negative(value)),
        }
        if not found:
            break
        species -= found
    if not species:
        return model
    statements = tuple(
        replace(node, kind="species") if isinstance(node, s.Declaration) and node.name in species else node
        for node in system.spec.statements
    )
    return compile_tree(replace(system.spec, statements=statements))
