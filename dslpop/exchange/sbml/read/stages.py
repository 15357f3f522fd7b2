"""SBML to a model, as the list of its stages.

1. document     text -> one flat libsbml model, or a refusal
2. quantities   compartments, species, parameters and rules -> declarations, lets and equations
   reactions    reactions -> flows
   events       events -> `at` and `when`
   start        initial assignments -> values made of parameters, and pasts
   mathematics  MathML -> expressions, for all of these
3. signs        which states are `species`, since the engine holds those at zero and SBML does not

What cannot be carried over with the same meaning is refused by name.
"""

from dataclasses import replace
from pathlib import PurePath

from dslpop.compiler.stages import compile_tree
from dslpop.exchange.sbml.read import document, signs
from dslpop.exchange.sbml.read.events import Events
from dslpop.exchange.sbml.read.quantities import Quantities
from dslpop.exchange.sbml.read.reactions import Reactions
from dslpop.exchange.sbml.read.start import Start
from dslpop.files import Folder
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, SpecError, fault
from dslpop.language.source import Source, Span
from dslpop.model.model import Model


def read(text: str, name: str, folder: Folder | None) -> Model:
    source = Source(name, "")
    place = Span(source, 0, 0)
    try:
        return _compiled(text, source, folder)
    except SpecError as error:
        raise SpecError(*(replace(found, span=place) for found in error.diagnostics)) from None
    except RecursionError:
        raise fault(Code.LIMIT, "the mathematics of this model is nested too deeply", place) from None


def _compiled(text: str, source: Source, folder: Folder | None) -> Model:
    whole = document.flattened(text, folder)  # it owns the memory of its parts
    model = whole.getModel()
    quantities = Quantities(model)
    reactions = Reactions(model, quantities)
    events = Events(model, quantities)
    quantities.define_rates(reactions.rate_of)
    quantities.check_delays()
    start = Start(quantities)
    triggered = events.statements()
    pasts = start.resolve()  # before the declarations, which it changes
    title = " ".join((model.getName() or model.getId() or PurePath(source.name).stem.strip("<>")).split())
    statements = (s.Title(title), *reactions.with_flows([*quantities.statements(), *pasts, *triggered]))
    statements = tuple(sorted(statements, key=lambda node: isinstance(node, s.Event)))
    place = Span(source, 0, 0)
    homes = quantities.homes.items()
    sizes = tuple(pair for pair in homes if pair[0] in quantities.in_flows and pair[1] not in quantities.lets)
    signed = compile_tree(s.Spec(tuple(replace(node, span=place) for node in statements), source, sizes=sizes))
    events.check_order(signed)
    return signs.with_species(signed, quantities.substances)
