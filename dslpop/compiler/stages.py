"""The compiler, as the list of its stages.

1. names       statements -> the declaration of each name, and an order in which definitions can be computed
   data        the files that `table` and `interpolate` name -> their text, kept with the spec
2. translate   expressions -> sympy, with lets and terms and loops written out, and hidden states for delay chains
   definitions declarations and lets -> the value of each name
3. assemble    equations, flows and events -> one rate for each state, and the events
4. `Model.of`  system and settings -> values, checked

A stage notes its errors and goes on with what is sound, so that one run reports them all.
For a large indexed spec, `loops/` takes the place of 2 to 4 where it can, and these wait until something needs them.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from sympy import Expr

from dslpop.compiler.assemble import Assembly
from dslpop.compiler.data import with_files
from dslpop.compiler.definitions import Definitions
from dslpop.compiler.names import Names
from dslpop.compiler.translate import Translator
from dslpop.files import Folder
from dslpop.language import parser
from dslpop.language.diagnostics import Code, Collector, SpecError
from dslpop.language.syntax import Declaration, Name, Number, Spec, walk
from dslpop.model.expressions import algebra
from dslpop.model.loops.model import LoopModel
from dslpop.model.loops.stages import Unsuited
from dslpop.model.model import Model
from dslpop.model.system import System

_QUICKLY_WRITTEN = 2000  # elements
_COUNTED = (" states", " parameters", " elements and terms")
_CERTAIN = (Code.NO_RATE, Code.TWO_RATES, Code.NEGATIVE_SPECIES, Code.DUPLICATE)


def compile_text(text: str, name: str = "<text>", folder: Folder | None = None) -> Model:
    errors = Collector()
    return compile_tree(parser.parse(text, name, errors), errors, folder)


def compile_tree(spec: Spec, errors: Collector | None = None, folder: Folder | None = None) -> Model:
    errors = errors or Collector()
    return model_with(with_files(spec, folder, errors), {}, errors)


def model_with(spec: Spec, settings: Mapping[str, Expr], errors: Collector | None = None) -> Model:
    """Settings of elements that the spec does not have at these sizes are dropped."""
    errors = errors or Collector()
    names, why, earlier = Names(spec, errors), "", None
    if not errors.found and any(isinstance(node, Declaration) and node.shape for node in spec.statements):
        from dslpop.compiler.loops.assemble import Looping

        looping = Looping(names, settings)
        try:
            outline = looping.outline()
            kept = {name: value for name, value in settings.items() if outline.block_of(name)}
            return LoopModel(outline, kept, looping.arrays, (model_with, _written_out))
        except Unsuited as reason:
            why = f"it has to be written out, as {reason}; a spec that stays in loops may be far larger"
        except ArithmeticError:
            why = "it has to be written out, as a part of it is undefined or too large for a double"
        except SpecError as error:
            # Writing out has the last word, finds all errors at once and words them better. But it takes long.
            is_certain = any(one.code in _CERTAIN or one.message.endswith(" states") for one in error.diagnostics)
            if is_certain and looping.elements > _QUICKLY_WRITTEN:
                raise
            earlier = error
    with _hinted(why, earlier):
        system = _build(names, settings, errors)
        with errors:
            model = Model.of(system, {name: value for name, value in settings.items() if name in system.quantities})
        errors.raise_if_any()
    return model


@contextmanager
def _hinted(hint: str, instead: SpecError | None = None) -> Iterator[None]:
    """For a spec that is too large to write out."""
    try:
        yield
    except SpecError as error:
        sizes = [x for x in error.diagnostics if x.code == Code.LIMIT and x.message.endswith(_COUNTED)]
        if instead and sizes:
            raise instead from None
        found = (replace(one, hint=one.hint or hint) if one in sizes else one for one in error.diagnostics)
        raise SpecError(*found) from None


def _written_out(spec: Spec, settings: Mapping[str, Expr]) -> System:
    with _hinted("this needs every element written out; a model so large can be checked, simulated, swept and drawn"):
        return recompile(spec, settings)


def recompile(spec: Spec, settings: Mapping[str, Expr]) -> System:
    errors = Collector()
    system = _build(Names(spec, errors), settings, errors)
    errors.raise_if_any()
    return system


def _build(names: Names, settings: Mapping[str, Expr], errors: Collector) -> System:
    translator = Translator(names, settings, errors)
    return replace(Assembly(names.spec, translator, errors).system(recompile), remodel=model_with)


def compile_setting(model: Model, text: str, where: str) -> Expr:
    """The value in `--set NAME=VALUE`: an expression of the model's parameters."""
    if isinstance(node := parser.parse_expression(text, where), Number):
        return algebra.rational(node.value)
    errors = Collector()
    translator = Translator(Names(model.outline.spec, errors), model.settings, errors)
    if any(isinstance(part, Name) or translator.names.term(getattr(part, "function", "")) for part in walk(node)):
        with _hinted("a formula of parameters needs every element written out; give its value"):
            Definitions(translator)
    with translator.statement():
        value = translator.fixed(node, "a value")
    errors.raise_if_any()
    return value
