"""The syntax tree. Nodes compare by content; spans are left out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from dslpop.language.diagnostics import Diagnostic
from dslpop.language.source import NOWHERE, Source, Span

KEYWORDS = frozenset(
    ["model", "species", "var", "param", "let", "term", "time", "scenario", "fast", "at", "every", "when"]
)
RESERVED = KEYWORDS | {"t", "in", "for", "and", "or", "not"}


@dataclass(frozen=True)
class Node:
    span: Span = field(default=NOWHERE, compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Number(Node):
    value: Fraction


@dataclass(frozen=True)
class Text(Node):
    value: str


@dataclass(frozen=True)
class Time(Node):
    """The bare `t`. In backticks it is a name like any other."""


@dataclass(frozen=True)
class Name(Node):
    name: str
    indices: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Unary(Node):
    operator: str
    operand: Expression


@dataclass(frozen=True)
class Operation(Node):
    """Operands joined by operators of one precedence. Flat, so that a long sum is not a deep tree."""

    operands: tuple[Expression, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Power(Node):
    base: Expression
    exponent: Expression


@dataclass(frozen=True)
class Named(Node):
    """An argument given by name."""

    name: str
    value: Expression


@dataclass(frozen=True)
class Call(Node):
    function: str
    arguments: tuple[Expression | Named, ...]


@dataclass(frozen=True)
class Listing(Node):
    items: tuple[Expression, ...]


@dataclass(frozen=True)
class Interval(Node):
    low: Expression
    high: Expression


@dataclass(frozen=True)
class Loop(Node):
    variable: str
    interval: Interval


@dataclass(frozen=True)
class Generator(Node):
    body: Expression
    loops: tuple[Loop, ...]


Expression = Number | Text | Time | Name | Unary | Operation | Power | Call | Listing | Generator


@dataclass(frozen=True)
class Title(Node):
    text: str


@dataclass(frozen=True)
class Declaration(Node):
    """One name of a `species`, `var` or `param` statement. The span covers the name and its shape."""

    kind: Literal["species", "var", "param"]
    name: str
    value: Expression | None = None
    range: Interval | None = None
    description: str = ""
    shape: tuple[Interval, ...] = ()


@dataclass(frozen=True)
class Let(Node):
    target: Name
    value: Expression
    description: str = ""
    loops: tuple[Loop, ...] = ()


@dataclass(frozen=True)
class Formal(Node):
    name: str
    default: Expression | None = None


@dataclass(frozen=True)
class Term(Node):
    name: str
    formals: tuple[Formal, ...]
    body: Expression
    description: str = ""


@dataclass(frozen=True)
class Equation(Node):
    state: Name
    rate: Expression
    loops: tuple[Loop, ...] = ()
    is_step: bool = False  # `N[t+1] = ...`, whose `rate` is the next value. `state` is without the time.


@dataclass(frozen=True)
class Participant(Node):
    state: Name
    coefficient: Expression | None = None


@dataclass(frozen=True)
class Flow(Node):
    sources: tuple[Participant, ...]
    targets: tuple[Participant, ...]
    rate: Expression
    label: str | None = None
    fast: bool = False
    loops: tuple[Loop, ...] = ()


@dataclass(frozen=True)
class TimeSpan(Node):
    interval: Interval


@dataclass(frozen=True)
class Assignment(Node):
    target: Name
    value: Expression


@dataclass(frozen=True)
class Scenario(Node):
    name: str
    assignments: tuple[Assignment, ...]


@dataclass(frozen=True)
class Event(Node):
    """`trigger` is the time for `at`, the period for `every` and the condition for `when`. `unbroken` is `while`."""

    kind: Literal["at", "every", "when"]
    trigger: Expression
    assignments: tuple[Assignment, ...]
    first: Expression | None = None
    last: Expression | None = None
    loops: tuple[Loop, ...] = ()
    after: Expression | None = None
    unbroken: Expression | None = None
    priority: Expression | None = None
    stops: bool = False


@dataclass(frozen=True)
class Past(Node):
    state: Name
    value: Expression
    loops: tuple[Loop, ...] = ()


@dataclass(frozen=True)
class Noise(Node):
    """One Wiener process, and by state the factor of its increment."""

    assignments: tuple[Assignment, ...]
    loops: tuple[Loop, ...] = ()


Statement = Title | Declaration | Let | Term | Equation | Flow | TimeSpan | Scenario | Event | Past | Noise


@dataclass(frozen=True)
class Spec:
    statements: tuple[Statement, ...]
    # The .pop text that the spans point into; without text, the spec came from another format.
    source: Source = field(default=NOWHERE.source, compare=False)
    # Names in statements that did not parse. Errors about them would be echoes.
    doubtful: frozenset[str] = field(default=frozenset(), compare=False)
    # The text of the files that it names.
    files: Mapping[str, str] = field(default_factory=dict, compare=False)
    outside: tuple[str, ...] = field(default=(), compare=False)  # those of them that lie outside its folder
    guesses: tuple[Diagnostic, ...] = field(default=(), compare=False)  # made in reading them
    # By state that SBML gives as a concentration: the parameter that is the size of its compartment.
    sizes: tuple[tuple[str, str], ...] = field(default=(), compare=False)
    # Whether it is compiled for an ensemble, where draws are no means and `mass_action` counts without replacement.
    by_chance: bool = field(default=False, compare=False)


def children(node: Node) -> Iterator[Node]:
    for value in vars(node).values():
        if isinstance(value, Node):
            yield value
        elif isinstance(value, tuple):
            yield from (item for item in value if isinstance(item, Node))


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, in the order of the text; but not the plain numbers of a list, which may be many."""
    stack = [node]
    while stack:
        node = stack.pop()
        yield node
        if type(node) is Listing:
            stack += [item for item in reversed(node.items) if type(item) is not Number]
        else:
            stack += reversed(list(children(node)))
