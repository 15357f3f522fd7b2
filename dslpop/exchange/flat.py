"""A model as a spec without indices, lets in its rates, terms or chains: each quantity under a plain name."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from dslpop.language import syntax as s
from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.notation import Notation
from dslpop.model.model import Model
from dslpop.model.system import System


def plain_names(
    names: Iterable[str], reserved: Iterable[str] = (), allowed: str = r"\w", spell: Callable[[str], str] = str
) -> dict[str, str]:
    """`N[1]` becomes `N_1`. Names that are plain already are kept, and no two end up the same."""
    names, taken, other = list(names), set(reserved), re.compile(f"[^{allowed}]+")
    found = {name: name for name in names if name.isidentifier() and not other.search(name) and name not in taken}
    taken |= found.keys()
    for name in (name for name in names if name not in found):
        plain = other.sub("_", spell(name)).strip("_") or "x"
        plain = plain if plain.isidentifier() else "x_" + re.sub(r"[^A-Za-z0-9_]", "", plain)
        while plain in taken:
            plain += "_"
        taken.add(found.setdefault(name, plain))
    return found


def flattened(model: Model) -> s.Spec:
    return s.Spec(tuple(_statements(model)), files=model.system.spec.files)


def _statements(model: Model) -> Iterator[s.Statement]:
    system = model.system
    names = plain_names(system.outputs)
    rename = algebra.Substitution({algebra.symbol(name): algebra.symbol(names[name]) for name in system.quantities})
    notation = Notation([names[name] for name in system.quantities], [names[name] for name in model.states])

    def tree(value: Any) -> Any:
        return None if value is None else notation.tree(rename(value))

    def side(pairs: Any) -> tuple[s.Participant, ...]:
        return tuple(
            s.Participant(s.Name(names[name]), None if weight == 1 else tree(weight)) for name, weight in pairs
        )

    yield s.Title(model.title)
    for q in (*system.states, *system.parameters):
        value = model.settings.get(q.name, q.value)
        if q.kind == "memory":
            value = algebra.substitute(model.exact[q.name], {algebra.TIME: values.exact("t", model.time[0])})
        bounds = s.Interval(*map(tree, q.range)) if q.range else None
        yield s.Declaration("var" if q.kind == "memory" else q.kind, names[q.name], tree(value), bounds, q.description)
    yield from (
        s.Let(s.Name(names[name]), tree(value), model.descriptions.get(name, "")) for name, value in system.lets.items()
    )
    yield from (
        s.Flow(side(f.sources), side(f.targets), tree(f.rate), f.label and names[f.label], f.fast) for f in model.flows
    )
    flowing = {name for flow in model.flows for name, _ in flow.sources + flow.targets}
    for name, rate in model.equations.items():
        if name not in flowing:
            yield s.Equation(s.Name(names[name]), tree(rate), is_step=system.discrete)
    for node in pasts_and_events(system, lambda name: s.Name(names[name]), tree):
        if not (system.discrete and isinstance(node, s.Past)):  # the states of the lags start at it
            yield node
    for source in system.noise:
        yield s.Noise(tuple(s.Assignment(s.Name(names[name]), tree(factor)) for name, factor in source))
    if system.time:
        yield s.TimeSpan(s.Interval(*map(tree, system.time)))


def pasts_and_events(
    system: System, name: Callable[[str], s.Name], tree: Callable[[Any], s.Expression]
) -> Iterator[s.Past | s.Event]:
    yield from (s.Past(name(state), tree(value)) for state, value in system.pasts.items())
    for event in system.events:
        assignments = tuple(s.Assignment(name(target), tree(value)) for target, value in event.assignments)
        clauses = {part: getattr(event, part) for part in ("first", "last", "after", "unbroken", "priority")}
        given: dict[str, Any] = {part: tree(value) for part, value in clauses.items() if value is not None}
        yield s.Event(event.kind, tree(event.trigger), assignments, stops=event.stops, **given)
