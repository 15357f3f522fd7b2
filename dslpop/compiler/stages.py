"""The compiler, as the list of its stages.

1. names       statements -> the declaration of each name, and an order in which definitions can be computed
   data        the files that `table` and `interpolate` name -> their text, kept with the spec
2. translate   expressions -> sympy, with lets and terms and loops written out, and hidden states for delay chains
   definitions declarations and lets -> the value of each name
3. assemble    equations, flows and events -> one rate for each state, and the events
4. `Model.of`  system and settings -> values, checked

A stage notes its errors and goes on with what is sound, so that one run reports them all.
"""

from collections.abc import Mapping

from sympy import Expr

from dslpop.compiler.assemble import Assembly
from dslpop.compiler.data import with_files
from dslpop.compiler.definitions import Definitions
from dslpop.compiler.names import Names
from dslpop.compiler.translate import Translator
from dslpop.files import Folder
from dslpop.language import parser
from dslpop.language.diagnostics import Collector
from dslpop.language.syntax import Number, Spec
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.model.system import System


def compile_text(text: str, name: str = "<text>", folder: Folder | None = None) -> Model:
    errors = Collector()
    return compile_tree(parser.parse(text, name, errors), errors, folder)


def compile_tree(spec: Spec, errors: Collector | None = None, folder: Folder | None = None) -> Model:
    errors = errors or Collector()
    system = _build(with_files(spec, folder, errors), {}, errors)
    with errors:
        model = Model.of(system, {})
    errors.raise_if_any()
    return model


def recompile(spec: Spec, settings: Mapping[str, Expr]) -> System:
    errors = Collector()
    system = _build(spec, settings, errors)
    errors.raise_if_any()
    return system


def _build(spec: Spec, settings: Mapping[str, Expr], errors: Collector) -> System:
    names = Names(spec, errors)
    translator = Translator(names, settings, errors)
    return Assembly(spec, translator, errors).system(recompile)


def compile_setting(model: Model, text: str, where: str) -> Expr:
    """The value in `--set NAME=VALUE`: an expression of the model's parameters."""
    if isinstance(node := parser.parse_expression(text, where), Number):
        return algebra.rational(node.value)
    errors = Collector()
    translator = Translator(Names(model.system.spec, errors), model.settings, errors)
    Definitions(translator)
    with translator.statement():
        value = translator.fixed(node, "a value")
    errors.raise_if_any()
    return value
