"""Expressions of the syntax tree to sympy."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from sympy import Expr, S

from dslpop.compiler import data, functions
from dslpop.compiler.chains import Chains, stage_count
from dslpop.compiler.draws import DRAWS, Draws, without_replacement
from dslpop.compiler.indices import Indices, element
from dslpop.compiler.lags import Lags, is_discrete
from dslpop.compiler.names import Names, kind_of
from dslpop.compiler.unknown import at_a_time, unknown_function, unknown_name
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, Collector, Diagnostic, SpecError, fault
from dslpop.language.source import NOWHERE, Span
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import Series, at_trigger, delay, interpolate, nesting
from dslpop.model.expressions.sizes import Sizes, too_deep
from dslpop.model.expressions.written import WrittenOrder
from dslpop.model.system import Guard
from dslpop.numerics.evaluator import nodes, symbols_in

_PI = ("pi", "π")
_DEEPEST_WALK = 2 * limits.DEPTH + 10  # through terms; keeps Python's stack within its default size


def already_reported() -> SpecError:
    """Gives up on a statement whose fault has its own message."""
    return SpecError()


def _negative(value: Expr) -> Expr:
    return algebra.multiply(S.NegativeOne, value) if value.is_Add else -value


@dataclass(frozen=True)
class Context:
    """What a name means here besides its declaration: a term's arguments, and the left side of a flow."""

    bound: Mapping[str, Any] = field(default_factory=dict)
    reactants: tuple[tuple[str, Expr], ...] | None = None


TOP = Context()


class Translator:
    def __init__(self, names: Names, settings: Mapping[str, Expr], errors: Collector) -> None:
        self.names = names
        self.settings = settings
        self.errors = errors
        self.chains = Chains(names)
        self.earlier = Lags(names) if is_discrete(names.spec) else None
        self.definitions: dict[str, Expr | None] = {}  # of parameters
        self.lets: dict[str, tuple[Any, list[Guard]]] = {}
        self.structural: dict[str, Expr] = {}
        self.lags: list[Guard] = []
        self.has_delay = self.has_varying_delay = False
        self.equalities: dict[Any, Span] = {}  # each `==` and `!=`
        self.guards: list[Guard] = []  # of the statement in hand
        self.is_assigning = False  # whether that is an event's assignment
        self.draws = Draws(names.spec.by_chance)
        self.has_pairs = False
        self.written = WrittenOrder()
        self.indices = Indices(lambda node, bound: self.settled(node, "an index or a size", Context(bound)))
        self._symbols: dict[str, Any] = {}  # sympy's own cache holds too few for a large community
        self._series: dict[tuple[str, str, bool], Series] = {}
        self.guesses: list[Diagnostic] = []  # made in reading those
        self._has_undefined = False  # whether any branch is
        self._span = NOWHERE
        self._depth = 0
        self._sizes = Sizes()

    @contextmanager
    def statement(self) -> Iterator[None]:
        self.guards, self._depth, self.is_assigning = [], 0, False
        with self.errors:
            yield

    def number(self, node: s.Expression, context: Context = TOP) -> Expr:
        """A condition used as a number is 1 or 0."""
        value = self.value(node, context)
        return algebra.choose(value, S.One, S.Zero) if algebra.is_condition(value) else value

    def condition(self, node: s.Expression, context: Context = TOP) -> Any:
        if not algebra.is_condition(value := self.value(node, context)):
            hint = f"compare it with something, as in `{node.span.text[:40] or 'x'} > 0`"
            raise fault(Code.WRONG_KIND, "this is a number, where a condition is needed", node.span, hint)
        return value

    def fixed(self, node: s.Expression, what: str, context: Context = TOP) -> Expr:
        """A number that depends on parameters alone."""
        with self.draws.allowed(False):
            value = self.number(node, context)
        for leaf in sorted(symbols_in(value), key=str) if not value.is_Number else ():
            if leaf == algebra.TIME or algebra.name_of(leaf) not in self.definitions:
                hint = "use numbers and parameters here; what varies in time is written with `let`"
                raise fault(Code.WRONG_KIND, f"{what} cannot depend on `{leaf}`, which varies", node.span, hint)
        return value

    def steady(self, node: s.Expression, what: str, context: Context) -> Expr:
        """A number that depends on parameters that no event changes."""
        value = self.fixed(node, what, context)
        for leaf in filter(self._is_changed, symbols_in(value)):
            raise fault(Code.WRONG_KIND, f"{what} cannot depend on `{leaf}`, which an event changes", node.span)
        return value

    def interval(self, node: s.Interval, what: str) -> tuple[Expr, Expr]:
        low, high = self.fixed(node.low, what), self.fixed(node.high, what)
        if algebra.compare(">=", low, high) is S.true:
            raise fault(Code.BAD_RANGE, f"{what} must go from a smaller number to a larger one", node.span)
        return low, high

    def varies(self, leaf: Any) -> bool:
        return leaf == algebra.TIME or algebra.name_of(leaf) not in self.definitions or self._is_changed(leaf)

    def _is_changed(self, leaf: Any) -> bool:
        name = algebra.name_of(leaf)
        return name in self.names.changed or name.partition("[")[0] in self.names.changed

    def settled(self, node: s.Expression, what: str, context: Context) -> Expr:
        """A number that shapes the system, and so is needed now. Its parameters become structural."""
        value = self.steady(node, what, context)
        known = {leaf: self._parameter(algebra.name_of(leaf), what, node.span) for leaf in symbols_in(value)}
        self.structural |= {algebra.name_of(leaf): number for leaf, number in known.items()}
        return algebra.substitute(value, known) if known else value

    def _parameter(self, name: str, what: str, span: Span) -> Expr:
        if name in self.structural:
            return self.structural[name]
        value = self.settings.get(name, self.definitions.get(name))
        for _ in range(len(self.definitions) + 1):
            if value is None or algebra.is_constant(value):
                break
            inner = {x: self.settings.get(n := algebra.name_of(x), self.definitions.get(n)) for x in symbols_in(value)}
            if None in inner.values():
                break
            value = self._sizes.within_limits(algebra.substitute(value, inner), span)
        if value is None or not algebra.is_constant(value):
            raise fault(Code.NO_VALUE, f"{what} needs a value for `{name}`", span, f"write `param {name} = ...`")
        return value

    def value(self, node: s.Expression, context: Context = TOP) -> Any:
        outer, self._span = self._span, node.span
        self._depth += 1
        try:
            if self._depth > _DEEPEST_WALK:
                raise too_deep(node.span)
            return self._sizes.within_limits(self._value(node, context), node.span)
        except algebra.Undefined as error:
            code = Code.LIMIT if isinstance(error, algebra.TooLarge) else Code.UNDEFINED
            raise fault(code, f"this is {error}", node.span) from None
        finally:
            self._span = outer
            self._depth -= 1

    def _value(self, node: s.Expression, context: Context) -> Any:
        match node:
            case s.Number(value):
                return algebra.rational(value)
            case s.Time():
                return algebra.TIME
            case s.Name():
                return self._name(node, context)
            case s.Unary("not", operand):
                return algebra.logic("not", self.condition(operand, context))
            case s.Unary(sign, operand):
                return self.number(operand, context) * (-1 if sign == "-" else 1)
            case s.Operation():
                return self._operation(node, context)
            case s.Power(base, exponent):
                return self.power(*self._each([base, exponent], context))
            case s.Call():
                return self._call(node, context)
            case s.Text():
                raise fault(Code.WRONG_KIND, "text cannot be computed with", node.span, "names have no quotes")
            case s.Listing((only,)) if not isinstance(only, s.Generator):
                raise fault(Code.WRONG_KIND, "square brackets make a list", node.span, "group with round brackets")
        hint = "a list gives the values of an indexed name, and a loop goes inside sum(...)"
        raise fault(Code.WRONG_KIND, "one number is needed here", node.span, hint)

    def _each(self, nodes: Any, context: Context, translate: Any = None) -> list[Any]:
        """Translate all the nodes even if one fails: two typos on a line are two errors."""
        values = []
        faults: list[Diagnostic] = []
        for node in nodes:
            try:
                values.append((translate or self.number)(node, context))
            except SpecError as error:
                faults += error.diagnostics
                if len(faults) > limits.REPORTED_ERRORS or any(d.code == Code.LIMIT for d in faults):
                    break
        if len(values) < len(nodes):
            raise SpecError(*dict.fromkeys(faults))
        return values

    def _operation(self, node: s.Operation, context: Context) -> Any:
        first = node.operators[0]
        if first in ("and", "or"):
            before = list(self.guards)
            parts = self._each(node.operands, context, self.condition)
            self.guards = before  # in `x > 0 and 1/x < 2` the first part protects the second
            return algebra.logic(first, *parts)
        values = self._each(node.operands, context)
        signed = list(zip(("", *node.operators), values, node.operands, strict=True))
        if first in ("+", "-"):
            return self.add(*(_negative(value) if sign == "-" else value for sign, value, _ in signed))
        if first in ("*", "/"):
            factors = [self.power(v, S.NegativeOne, part.span) if sign == "/" else v for sign, v, part in signed]
            return self.multiply(*factors)
        if self._has_undefined and S.NaN in nodes(values):  # the comparison would be false, and no run would fail
            raise fault(Code.UNDEFINED, "this compares an `if` that has an undefined branch", node.span)
        comparisons = list(map(algebra.compare, node.operators, values, values[1:]))
        self.equalities |= {one: node.span for one in comparisons if getattr(one, "rel_op", "") in ("==", "!=")}
        return algebra.logic("and", *comparisons)

    def add(self, *terms: Expr) -> Expr:
        return self.written.note(algebra.add(*terms), terms, is_sum=True)

    def multiply(self, *factors: Expr) -> Expr:
        return self.written.note(algebra.multiply(*factors), factors, is_sum=False)

    def power(self, base: Expr, exponent: Expr, span: Span | None = None) -> Expr:
        if exponent.is_Number and not base.is_Number:
            if not exponent.is_Integer:
                self.guards.append(Guard(base, "not negative", span or self._span))
            if exponent < 0:
                self.guards.append(Guard(base, "nonzero", span or self._span))
        return algebra.power(base, exponent)

    def log(self, argument: Expr) -> Expr:
        self.guards.append(Guard(argument, "positive", self._span))
        return algebra.function("log", argument)

    def check_known(self, node: s.Name | s.Call, bound: Collection[str]) -> None:
        names = self.names
        name = node.name if isinstance(node, s.Name) else node.function
        if isinstance(node, s.Name):
            known = name in bound or names.value(name) or name in _PI
        else:
            known = names.term(name) or name in functions.BUILTINS or name in functions.SPECIAL
        if known:
            return
        if name in names.spec.doubtful and not names.value(name):
            raise already_reported()
        raise unknown_name(node, names, bound) if isinstance(node, s.Name) else unknown_function(node, names, bound)

    def _name(self, node: s.Name, context: Context) -> Any:
        name = node.name
        if self.earlier and node.indices and s.Time() in s.walk(node.indices[-1]):
            return self._at_a_step(self.earlier, node, context)
        if name in context.bound:
            if node.indices:
                raise fault(Code.BAD_INDEX, f"`{name}` takes no index", node.span)
            return context.bound[name]
        self.check_known(node, context.bound)
        declared = self.names.value(name)
        if ("value", name) in self.names.failed:
            raise already_reported()
        if isinstance(declared, s.Let):
            name = element(name, [self.indices.whole(index, context.bound) for index in node.indices])
            if name not in self.lets:
                raise fault(Code.BAD_INDEX, f"there is no `{name}`", node.span, f"see where `{node.name}` is defined")
            value, guards = self.lets[name]
            self.draws.read_let(name, node.span)
            self.guards = list(dict.fromkeys(self.guards + guards)) if guards else self.guards
            return value
        if isinstance(declared, s.Flow):
            hint = "name the rate with `let`, and use that name in both places"
            raise fault(Code.WRONG_KIND, f"`{name}` is {kind_of(declared)}, which is for output", node.span, hint)
        if not isinstance(declared, s.Declaration):
            return S.Pi
        if len(node.indices) == 1 and not declared.shape and s.Time() in s.walk(node):
            hint = at_a_time(name, node.indices[0], self.names).replace("`(t)`", "`[t]`")
            raise fault(Code.BAD_INDEX, f"`{name}` takes no index", node.span, hint)
        return self.symbol(self.indices.name_of(node, declared, context.bound))

    def _at_a_step(self, earlier: Lags, node: s.Name, context: Context) -> Any:
        """`N[t]` and `N[i, t-2]`, of a state or a let."""
        *indices, time = node.indices
        if node.name not in context.bound and getattr(self.names.value(node.name), "kind", "") == "param":
            hint = f'what varies in time is a `let`, as in let {node.name} = interpolate("file.csv", "column")'
            raise fault(Code.BAD_INDEX, f"`{node.name}` is a parameter, and the same at every step", node.span, hint)
        value = self._name(replace(node, indices=tuple(indices)), context)
        if time == s.Time():
            return value
        if not (isinstance(time, s.Operation) and time.operands[0] == s.Time() and time.operators[0] in "+-"):
            raise fault(Code.BAD_INDEX, "the time is t, or t less a number of steps", time.span, "as in N[t-1]")
        shift = replace(time, operands=(s.Number(Fraction(0)), *time.operands[1:]))
        return earlier.of(value, -self.settled(shift, "a lag", context), self.definitions, node.span)

    def symbol(self, name: str) -> Any:
        if name not in self._symbols:
            self._symbols[name] = algebra.symbol(name)
        return self._symbols[name]

    def _call(self, call: s.Call, context: Context) -> Any:
        name = call.function
        self.check_known(call, context.bound)
        if term := self.names.term(name):
            if ("term", name) in self.names.failed:
                raise already_reported()
            bound: dict[str, Any] = {}
            for formal, node in zip(term.formals, functions.bind(call, term.formals), strict=True):
                bound[formal.name] = self.value(node, Context(dict(bound)) if node is formal.default else context)
            return self.value(term.body, replace(context, bound=bound))
        if builtin := functions.BUILTINS.get(name):
            return builtin.build(self, *self._each(functions.bind(call, builtin.formals), context))
        if (
            name in ("sum", "min", "max")
            and len(call.arguments) == 1
            and isinstance(over := call.arguments[0], s.Generator)
        ):
            parts = list(
                self.indices.each(
                    over.loops, context.bound, lambda bound: self.number(over.body, Context(bound, context.reactants))
                )
            )
            if name != "sum" and not parts:
                raise fault(Code.BAD_INDEX, f"this `{name}` is over nothing", call.span)
            return self.add(*parts) if name == "sum" else algebra.function(name, *parts)
        if name in ("min", "max"):
            return algebra.function(name, *self._each(functions.unnamed(call, 1, f"write {name}(a, b)"), context))
        if name in DRAWS:
            return self.draws.make(call, self._each(functions.bind(call, functions.formals(*DRAWS[name][1])), context))
        if name == "if":
            return self._if(call, context)
        if name == "mass_action":
            return self._mass_action(call, context)
        if name == "delayed_chain":
            return self._chain(call, context)
        if name == "delay":
            return self._delay(call, context)
        if name == "at_trigger":
            return self._at_trigger(call, context)
        if name == "interpolate":
            return self._interpolate(call)
        usage = "write sum(N[i] for i in 1..n)" if name == "sum" else 'write param A[1..n, 1..n] = table("file.csv")'
        raise fault(Code.BAD_CALL, f"`{name}` cannot be used like this", call.span, usage)

    def text(self, node: s.Expression) -> str:
        if not isinstance(node, s.Text):
            raise fault(Code.WRONG_KIND, "the name of a file or a column is needed here, in double quotes", node.span)
        return node.value

    def file(self, node: s.Expression) -> tuple[str, str]:
        """Its name and its text."""
        if self.text(node) not in self.names.spec.files:
            raise already_reported()
        return self.text(node), self.names.spec.files[self.text(node)]

    def _interpolate(self, call: s.Call) -> Expr:
        wanted = (*functions.formals("file", "column"), s.Formal("kind", s.Text("linear")))
        file, column, kind = functions.bind(call, wanted)
        if kind not in (s.Text("linear"), s.Text("step")):
            hint = 'write "linear" for straight lines, or "step" for values that hold until the next time'
            raise fault(Code.BAD_CALL, "this is no kind of interpolation", kind.span, hint)
        if (key := (self.text(file), self.text(column), kind == s.Text("step"))) not in self._series:
            self._series[key], notes = data.series(*self.file(file), *key[1:])
            self.guesses += [data.guess(file, note) for note in notes]
        return interpolate(self._series[key], algebra.TIME)

    def wait(self, node: s.Expression, context: Context) -> Expr:
        """A length of time. One that varies is checked during the run."""
        length = self.number(node, context)
        if algebra.is_constant(length) and algebra.sign(length) < 0:
            raise fault(Code.BAD_CHAIN, "this delay cannot be negative", node.span)
        if not any(map(self.varies, symbols_in(length))):
            self.lags.append(Guard(length, "not negative", node.span))
        return length

    def _delay(self, call: s.Call, context: Context) -> Expr:
        inside, length = functions.bind(call, functions.formals("expr", "tau"))
        if self.earlier:
            steps = self.settled(length, "a lag", context)
            return self.earlier.of(self.number(inside, context), steps, self.definitions, call.span)
        with self.draws.allowed(False):
            value, tau = self.number(inside, context), self.wait(length, context)
        self._refuse_at_trigger([value, tau], call)
        self.has_delay = True
        self.has_varying_delay |= any(map(self.varies, symbols_in(tau)))
        varying = filter(self.varies, symbols_in(value))
        earlier = algebra.Substitution({x: x - tau if x == algebra.TIME else delay(x, tau) for x in varying})
        # A delay inside is as long as it was at that earlier time. Those that its length reads come first.
        for node in sorted((n for n in nodes([value]) if isinstance(n, delay)), key=nesting):
            earlier.known[node] = delay(node.args[0], earlier(node.args[1]) + tau)
        return value if tau is S.Zero else earlier(value)

    def _at_trigger(self, call: s.Call, context: Context) -> Expr:
        if not self.is_assigning:
            hint = "write it in what an event assigns, as in `when x > 1 after 2: y = at_trigger(x)`"
            raise fault(Code.BAD_CALL, "`at_trigger` has no event here", call.span, hint)
        value = self.number(functions.bind(call, functions.formals("expr"))[0], context)
        self._refuse_at_trigger([value], call)
        return at_trigger(value) if any(map(self.varies, symbols_in(value))) else value

    def _refuse_at_trigger(self, parts: list[Expr], call: s.Call) -> None:
        if self.is_assigning and any(isinstance(node, at_trigger) for node in nodes(parts)):
            hint = f"write at_trigger({call.function}(...))" if call.function != "at_trigger" else "remove one"
            raise fault(Code.BAD_CALL, f"`at_trigger` cannot stand inside `{call.function}`", call.span, hint)

    def _if(self, call: s.Call, context: Context) -> Expr:
        test, *branches = functions.bind(call, functions.formals("condition", "a", "b"))
        condition = self.condition(test, context)
        # In a loop, a branch that the index rules out may name an element that does not exist.
        shaping = {x: self.structural.get(algebra.name_of(x)) for x in symbols_in(condition)}
        if context.bound and None not in shaping.values() and any(getattr(p, "indices", ()) for p in s.walk(call)):
            return self.number(branches[algebra.substitute(condition, shaping) is S.false], context)
        before = list(self.guards)
        values = self._each(branches, context, self._branch)
        self.guards = before  # a branch may be undefined where it is not taken
        if (value := algebra.choose(condition, *values)) is S.NaN:
            self._each(branches if not algebra.is_constant(condition) else [branches[condition is S.false]], context)
        return value

    def _branch(self, node: s.Expression, context: Context) -> Expr:
        """One that is undefined, such as 1/0, is an error only if a run takes it."""
        try:
            return self.number(node, context)
        except SpecError as error:
            if not error.diagnostics or any(found.code != Code.UNDEFINED for found in error.diagnostics):
                raise
            self._has_undefined = True
            return S.NaN

    def _mass_action(self, call: s.Call, context: Context) -> Expr:
        factors = self._each(functions.unnamed(call, 1, "write mass_action(k, x, y)"), context)
        pairs = [(factor, S.One) for factor in factors[1:]]
        if len(factors) == 1:
            if context.reactants is None:
                message = "outside a flow, `mass_action` has no left side to take its species from"
                raise fault(Code.BAD_CALL, message, call.span, "name them: mass_action(k, x, y)")
            pairs = [(self.symbol(name), count) for name, count in context.reactants]
            factors += [self.power(*pair) for pair in pairs]
        if context.reactants is not None and (len(dict(pairs)) < len(pairs) or any(n != 1 for _, n in pairs)):
            self.has_pairs = True
            if self.names.spec.by_chance:
                states = {self.symbol(name) for name, _ in context.reactants}
                return self.multiply(factors[0], *without_replacement(pairs, states, call.span))
        return self.multiply(*factors)

    def _chain(self, call: s.Call, context: Context) -> Expr:
        if self.earlier:
            raise fault(Code.BAD_CALL, "a chain needs continuous time", call.span, "an earlier value is N[t-2]")
        *varying, count = functions.bind(call, functions.formals("expr", "mean", stages=1))
        with self.draws.allowed(False):
            source, mean = self._each(varying, context)
        self._refuse_at_trigger([source, mean], call)
        stages = stage_count(self.settled(count, "`stages`", context), count.span)
        if algebra.is_constant(mean) and algebra.sign(mean) <= 0:
            raise fault(Code.BAD_CHAIN, "this delay must be positive", varying[1].span)
        self.lags.append(Guard(mean, "positive", varying[1].span))
        return self.chains.add(call, source, mean, stages)
