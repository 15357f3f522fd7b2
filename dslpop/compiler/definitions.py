"""Declarations, lets and terms: the value of each name."""

from collections.abc import Iterable, Sequence
from math import prod

from sympy import Expr, S

from dslpop.compiler import data, functions
from dslpop.compiler.forecast import Forecast
from dslpop.compiler.indices import Bound, element
from dslpop.compiler.names import Definition, Key, key_of
from dslpop.compiler.translate import Context, Translator
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, SpecError, fault
from dslpop.model.system import Quantity


def _is_single(node: Definition) -> bool:
    return isinstance(node, s.Term) or (isinstance(node, s.Declaration) and node.kind == "param" and not node.shape)


class Definitions:
    """Defines all names, in an order in which each finds those that it needs."""

    def __init__(self, translator: Translator) -> None:
        self.translator, self.names = translator, translator.names
        self.quantities: dict[str, list[Quantity]] = {}  # by declared name
        # Sizes come from plain parameters. With those first, too large a spec is refused before the long work.
        plain: dict[Key, Definition] = {}
        for node in self.names.order:
            if _is_single(node) and all(key in plain for key in self.names.mentions(node)):
                plain[key_of(node)] = node
        self._define_all(plain.values())
        try:
            Forecast(translator.indices).check(self.names.spec.statements)
        except SpecError as error:
            raise SpecError(*translator.errors.found, *error.diagnostics) from None
        self._define_all(node for node in self.names.order if key_of(node) not in plain)

    def _define_all(self, nodes: Iterable[Definition]) -> None:
        translator = self.translator
        for node in nodes:
            if key_of(node) in self.names.failed:
                continue
            with translator.statement():
                self._define(node)
                continue
            if isinstance(node, s.Declaration) and not node.shape:  # its uses can still be checked
                self.quantities[node.name] = [Quantity(node.name, node.kind, None, span=node.span)]
                if node.kind == "param":
                    translator.definitions[node.name] = S.One
            else:
                self.names.failed.add(key_of(node))

    def _define(self, node: Definition) -> None:
        translator = self.translator
        if isinstance(node, s.Term):
            check_term(translator, node)
        elif isinstance(node, s.Let):
            names = list(translator.indices.each(node.loops, {}, lambda bound: self._let(node, bound)))
            if node.target.indices:
                translator.indices.elements[node.target.name] = names
        else:
            sizes = list(map(len, translator.indices.shape(node))) if node.shape else []
            names = translator.indices.elements[node.name] if sizes else [node.name]
            what = "a parameter" if node.kind == "param" else "an initial value"
            values: Sequence[Expr | None] = (
                self.values(node.value, sizes, what, {}) if node.value else [None] * len(names)
            )
            bounds = self.translator.interval(node.range, "a range") if node.range else None
            pairs = list(zip(names, values, strict=True))
            self.quantities[node.name] = [
                Quantity(name, node.kind, value, bounds, node.description, node.span) for name, value in pairs
            ]
            if node.kind == "param":
                translator.definitions.update(pairs)

    def _let(self, node: s.Let, bound: Bound) -> str:
        translator = self.translator
        name = element(node.target.name, [translator.indices.whole(index, bound) for index in node.target.indices])
        if name in translator.lets:
            raise fault(Code.DUPLICATE, f"`{name}` is defined twice", node.span, f"give it the loop's index: {name}[i]")
        translator.guards = []
        with translator.draws.in_let(name):
            translator.lets[name] = translator.value(node.value, Context(bound)), translator.guards
        return name

    def values(self, node: s.Expression, sizes: Sequence[int], what: str, bound: Bound) -> list[Expr]:
        """By rows: from a list, a list with a loop, a table, or one value for all."""
        translator = self.translator
        if sizes and isinstance(node, s.Call) and node.function == "table" and not self.names.term("table"):
            with_column = len(node.arguments) > 1
            file, *column = functions.bind(node, functions.formals("file", *(["column"] if with_column else [])))
            return data.matrix(*translator.file(file), sizes, *map(translator.text, column))
        if not (sizes and isinstance(node, s.Listing)):
            return [translator.fixed(node, what, Context(bound))] * prod(sizes)
        first = node.items[0]
        if isinstance(first, s.Generator):
            rows = list(
                translator.indices.each(
                    first.loops, bound, lambda inner: self.values(first.body, sizes[len(first.loops) :], what, inner)
                )
            )
            wanted = prod(sizes[: len(first.loops)])
        else:
            rows, wanted = [self.values(item, sizes[1:], what, bound) for item in node.items], sizes[0]
        if len(rows) != wanted:
            raise fault(Code.BAD_INDEX, f"this list has {len(rows)} entries, but {wanted} are needed", node.span)
        return [value for row in rows for value in row]


def check_term(translator: Translator, term: s.Term) -> None:
    """A term's body is translated where it is called. One that is never called still has its names checked."""
    own: set[str] = set()
    for formal in term.formals:
        if formal.name in own:
            raise fault(Code.DUPLICATE, f"`{term.name}` has two arguments called `{formal.name}`", formal.span)
        own.add(formal.name)
    check_names(translator, term, own)


def check_names(translator: Translator, node: s.Node, bound: Iterable[str]) -> None:
    """Of what is not translated."""
    own = {*bound, *(part.variable for part in s.walk(node) if isinstance(part, s.Loop))}
    for part in s.walk(node):
        if isinstance(part, s.Name | s.Call):
            with translator.errors:
                translator.check_known(part, own)
