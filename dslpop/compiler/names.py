"""Which statement declares each name, and in which order definitions can be computed."""

from collections.abc import Iterator

from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, Collector

Definition = s.Declaration | s.Let | s.Term
# Terms have a namespace of their own, so a key says which one its name is in.
Key = tuple[str, str]


def key_of(node: Definition | s.Flow) -> Key:
    if isinstance(node, s.Term):
        return "term", node.name
    if isinstance(node, s.Flow):
        return "value", node.label or ""
    return "value", node.target.name if isinstance(node, s.Let) else node.name


def kind_of(node: Definition | s.Flow) -> str:
    if isinstance(node, s.Declaration):
        return {"param": "a parameter", "species": "a species", "var": "a variable"}[node.kind]
    return "a let" if isinstance(node, s.Let) else "a term" if isinstance(node, s.Term) else "a flow's label"


def moved_by(node: s.Statement) -> list[s.Name]:
    if isinstance(node, s.Flow):
        return [participant.state for participant in node.sources + node.targets]
    return [node.state] if isinstance(node, s.Equation) else []


class Names:
    def __init__(self, spec: s.Spec, errors: Collector) -> None:
        self.spec = spec
        self.declared: dict[Key, Definition | s.Flow] = {}
        # Names whose own statement is at fault. Their uses are not reported again.
        self.failed: set[Key] = set()
        self._errors = errors
        # The names that events assign to.
        self.changed = {
            a.target.name for node in spec.statements if isinstance(node, s.Event) for a in node.assignments
        }
        # Where each name first gets an equation or a flow, whether it is declared or not.
        self.moved: dict[str, s.Name] = {}
        for node in spec.statements:
            for target in moved_by(node):
                self.moved.setdefault(target.name, target)
            if isinstance(node, Definition) or (isinstance(node, s.Flow) and node.label):
                self._declare(node)
        self.order = self._ordered()
        self._limit_terms()

    def _declare(self, node: Definition | s.Flow) -> None:
        key = key_of(node)
        if (first := self.declared.setdefault(key, node)) is not node:
            where = f" on line {first.span.line}" if first.span.source is node.span.source else ""
            message = f"`{key[1]}` is already declared{where}, as {kind_of(first)}"
            self._errors.add(Code.DUPLICATE, message, node.span, "give one of them another name")

    def value(self, name: str) -> Definition | s.Flow | None:
        return self.declared.get(("value", name))

    def is_state(self, name: str) -> bool:
        """Also one that has a rate, and lacks its declaration."""
        declared = self.value(name)
        return getattr(declared, "kind", "") in ("species", "var") if declared else name in self.moved

    def term(self, name: str) -> s.Term | None:
        found = self.declared.get(("term", name))
        return found if isinstance(found, s.Term) else None

    def all(self, space: str) -> list[str]:
        return [name for kind, name in self.declared if kind == space]

    def mentions(self, node: s.Node) -> Iterator[Key]:
        """The declared names in a statement, once for each use."""
        parts = list(s.walk(node))
        own = {part.name for part in parts if isinstance(part, s.Formal)}
        own |= {part.variable for part in parts if isinstance(part, s.Loop)}
        for part in parts:
            if isinstance(part, s.Name) and part.name not in own and part is not getattr(node, "target", None):
                if ("value", part.name) in self.declared:
                    yield "value", part.name
            elif isinstance(part, s.Call) and ("term", part.function) in self.declared:
                yield "term", part.function

    def _needs(self, key: Key) -> Iterator[Key]:
        # A state or a label is not replaced by its definition, so a loop through one is no circle.
        for other in dict.fromkeys(self.mentions(self.declared[key])):
            node = self.declared[other]
            if not isinstance(node, s.Flow) and getattr(node, "kind", "param") == "param":
                yield other
            elif isinstance(node, s.Declaration) and other != key:
                yield from (size for interval in node.shape for size in self.mentions(interval) if size != other)

    def _ordered(self) -> list[Definition]:
        """Depth first from each definition in file order, without recursion: chains of lets can be long."""
        done: dict[Key, None] = {}
        for root, node in self.declared.items():
            path = {} if root in done or isinstance(node, s.Flow) else {root: self._needs(root)}
            while path:
                current = next(reversed(path))
                following = next(path[current], None)
                if following is None:
                    done[path.popitem()[0]] = None
                elif following in path:
                    self._circle(list(path)[list(path).index(following) :])
                elif following not in done:
                    path[following] = self._needs(following)
        return [node for key in done if not isinstance(node := self.declared[key], s.Flow)]

    def _circle(self, keys: list[Key]) -> None:
        if not self.failed.issuperset(keys):
            route = " -> ".join(name for _, name in [*keys[:10], keys[0]])
            message = f"`{keys[0][1]}` is defined in terms of itself: {route}"
            hint = "define one of them without the others; what changes in time needs an equation"
            self._errors.add(Code.CIRCULAR, message, self.declared[keys[0]].span, hint)
        self.failed.update(keys)

    def _limit_terms(self) -> None:
        """Terms that call each other twice over grow exponentially: count that before expanding any."""
        calls: dict[Key, int] = {}
        for node in self.order:
            key = key_of(node)
            if not isinstance(node, s.Term) or key in self.failed:
                continue
            inner = [other for other in self.mentions(node) if other[0] == "term"]
            calls[key] = 1 + sum(calls.get(other, 0) for other in inner)
            if self.failed.intersection(inner):
                self.failed.add(key)
            elif calls[key] > limits.TERM_CALLS:
                message = f"`{node.name}` expands to more than the limit of {limits.TERM_CALLS:,} calls of terms"
                self._errors.add(Code.LIMIT, message, node.span)
                self.failed.add(key)
        self._limit_nested({key: count - 1 for key, count in calls.items() if count > 1 and key not in self.failed})

    def _limit_nested(self, nested: dict[Key, int]) -> None:
        """Many calls of a term that is just within its own limit add up."""
        total = 0
        for node in self.spec.statements if nested else ():
            total += 0 if isinstance(node, s.Term) else sum(nested.get(key, 0) for key in self.mentions(node))
            if total > limits.NESTED_TERM_CALLS:
                message = f"by here, terms call each other more than the limit of {limits.NESTED_TERM_CALLS:,} times"
                self._errors.add(Code.LIMIT, message, node.span)
                self.failed.update(nested)
                return
