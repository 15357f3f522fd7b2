"""The JSON form of a model: its statements as objects, with expressions in the language's own syntax."""

import json
from dataclasses import replace
from decimal import Decimal
from typing import Any

from dslpop import resources
from dslpop.compiler.draws import DRAWS
from dslpop.compiler.stages import compile_tree
from dslpop.exchange.pop import current_spec
from dslpop.files import Folder
from dslpop.language import parser, printer
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, Collector, SpecError, fault
from dslpop.language.source import Source, Span
from dslpop.language.tokens import normal_name
from dslpop.model.model import Model

VERSION = 2  # the newest; a model is written in the oldest that holds it
_CLAUSES = {"from": "first", "until": "last", "after": "after", "while": "unbroken", "priority": "priority"}


class _Exact(Decimal):
    """A JSON number with all its digits, shown in messages as it was written."""

    __repr__ = Decimal.__str__


def write(model: Model) -> str:
    statements = [_entry(node) for node in current_spec(model).statements if not isinstance(node, s.Title)]
    document = {"format": "dslpop-model", "version": _version(model), "title": model.title, "statements": statements}
    document |= {"files": dict(model.system.spec.files)} if model.system.spec.files else {}
    return json.dumps(document, indent=2, ensure_ascii=False) + "\n"


def _version(model: Model) -> int:
    statements = model.system.spec.statements
    own = {node.name for node in statements if isinstance(node, s.Term)}

    def is_of_version_2(node: s.Node) -> bool:
        if isinstance(node, s.Call) and node.function not in own:
            return node.function in ("at_trigger", *DRAWS) or (
                node.function == "interpolate" and len(node.arguments) > 2
            )
        if isinstance(node, s.Event):
            return bool(node.after or node.unbroken or node.priority or node.stops)
        return isinstance(node, s.Past | s.Noise) or (isinstance(node, s.Equation) and node.is_step)

    parts = (node for statement in statements for node in s.walk(statement))
    return 2 if model.system.has_varying_delay or any(map(is_of_version_2, parts)) else 1


def _entry(node: Any) -> dict[str, Any]:
    text = printer.expression
    fields: dict[str, Any]
    match node:
        case s.Declaration(kind, name, value, bounds, _, shape):
            fields = {"type": kind, "name": name, "shape": list(map(_pair, shape)), "value": value and text(value)}
            fields["range"] = bounds and _pair(bounds)
        case s.Let(target, value):
            fields = {"type": "let", "name": text(target), "value": text(value)}
        case s.Term(name, formals, body):
            arguments = [{"name": f.name} | ({"default": text(f.default)} if f.default else {}) for f in formals]
            fields = {"type": "term", "name": name, "arguments": arguments, "value": text(body)}
        case s.Equation(state, value, is_step=True):
            fields = {"type": "step", "state": text(state), "value": text(value)}
        case s.Equation(state, rate):
            fields = {"type": "equation", "state": text(state), "rate": text(rate)}
        case s.Flow(sources, targets, rate, label, fast):
            fields = {"type": "flow", "label": label, "fast": fast, "from": _side(sources), "to": _side(targets)}
            fields["rate"] = text(rate)
        case s.TimeSpan(span):
            fields = {"type": "time", "span": _pair(span)}
        case s.Scenario(name, assignments):
            fields = {"type": "scenario", "name": name, "set": {text(a.target): text(a.value) for a in assignments}}
        case s.Event(kind, trigger, assignments):
            fields = {"type": kind, "trigger": text(trigger)}
            fields |= {key: text(value) for key, part in _CLAUSES.items() if (value := getattr(node, part))}
            fields |= {"set": {text(a.target): text(a.value) for a in assignments}, "stop": node.stops}
        case s.Noise(assignments):
            fields = {"type": "noise", "set": {text(a.target): text(a.value) for a in assignments}}
        case s.Past(state, value):
            fields = {"type": "past", "state": text(state), "value": text(value)}
    fields["for"] = [{"index": loop.variable, "range": _pair(loop.interval)} for loop in getattr(node, "loops", ())]
    fields["description"] = getattr(node, "description", "")
    return {key: value for key, value in fields.items() if value or key == "name"}


def _pair(interval: s.Interval) -> list[str]:
    return [printer.expression(interval.low), printer.expression(interval.high)]


def _side(participants: tuple[s.Participant, ...]) -> list[dict[str, str]]:
    text = printer.expression
    return [
        {"state": text(p.state)} | ({"coefficient": text(p.coefficient)} if p.coefficient else {}) for p in participants
    ]


def read(text: str, name: str, folder: Folder | None = None) -> Model:
    document = _validated(text.removeprefix("\ufeff"), name)
    errors = Collector()
    statements: list[s.Statement] = [s.Title(document["title"])] if "title" in document else []
    for position, entry in enumerate(document["statements"]):
        with errors:
            statements.append(_Reader(entry, f"{name}#/statements/{position}").statement())
    errors.raise_if_any()
    return compile_tree(s.Spec(tuple(statements), Source(name, ""), files=document.get("files", {})), folder=folder)


def _invalid(message: str, place: str, hint: str = "") -> SpecError:
    return fault(Code.BAD_JSON, message, Span(Source(place, ""), 0, 0), hint)


def _validated(text: str, name: str) -> dict[str, Any]:
    import jsonschema

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            raise _invalid(f"the key `{next(k for k in keys if keys.count(k) > 1)}` is given twice", name)
        return found

    def not_finite(word: str) -> None:
        raise _invalid(f"`{word}` is not a finite number", name)

    try:
        document = json.loads(text, object_pairs_hook=unique, parse_float=_Exact, parse_constant=not_finite)
        if not isinstance(document, dict) or document.get("format") != "dslpop-model":
            raise _invalid("this JSON is not a dslpop model", name, "`dslpop convert SPEC --to json` writes one")
        if isinstance(document.get("version"), int) and document["version"] > VERSION:
            message = f"the file has version {document['version']}, and this dslpop reads up to {VERSION}"
            raise _invalid(message, name, "upgrade dslpop")
        problems = list(jsonschema.Draft202012Validator(resources.schema("model")).iter_errors(document))
    except json.JSONDecodeError as error:
        raise fault(
            Code.BAD_JSON, f"this is not JSON: {error.msg}", Span(Source(name, text), error.pos, error.pos)
        ) from None
    except (RecursionError, ValueError, ArithmeticError):
        raise _invalid("this JSON is nested too deeply, or has a number that is too long", name) from None
    if problems:
        found = [_invalid(p.message[:200], f"{name}#/{'/'.join(map(str, p.absolute_path))}") for p in problems[:20]]
        raise SpecError(*(error.diagnostics[0] for error in found))
    return document


class _Reader:
    """Each expression is parsed on its own, so that an error in it names its place in the document."""

    def __init__(self, entry: dict[str, Any], place: str) -> None:
        self.entry = entry
        self.place = place

    def expression(self, text: str | float, key: str) -> s.Expression:
        return parser.parse_expression(str(text), f"{self.place}/{key}")

    def field(self, key: str, owner: dict[str, Any] | None = None) -> Any:
        owner = self.entry if owner is None else owner
        return self.expression(owner[key], key) if key in owner else None

    def target(self, text: str, key: str) -> s.Name:
        if not isinstance(node := self.expression(text, key), s.Name):
            raise fault(Code.BAD_JSON, "a name is needed here", node.span)
        return node

    def name(self, text: str) -> str:
        if text and not (text.isprintable() and normal_name(text).strip()):
            raise _invalid(f"{text!r:.40} cannot be a name", self.place)
        return normal_name(text)

    def interval(self, pair: list[str], key: str) -> s.Interval:
        low, high = (self.expression(end, key) for end in pair)
        return s.Interval(low, high, span=low.span)

    def side(self, key: str) -> tuple[s.Participant, ...]:
        found = self.entry.get(key, [])
        return tuple(s.Participant(self.target(p["state"], key), self.field("coefficient", p)) for p in found)

    def assignments(self) -> tuple[s.Assignment, ...]:
        given = self.entry.get("set", {})
        pairs = [(self.target(name, "set"), self.expression(value, "set")) for name, value in given.items()]
        return tuple(s.Assignment(target, value, span=value.span) for target, value in pairs)

    def statement(self) -> s.Statement:
        return replace(self._statement(), span=Span(Source(self.place, ""), 0, 0))

    def _statement(self) -> s.Statement:
        entry, kind = self.entry, self.entry["type"]
        name, description = self.name(entry.get("name", "")) if kind != "scenario" else "", entry.get("description", "")
        loops = tuple(
            s.Loop(self.name(loop["index"]), self.interval(loop["range"], "for")) for loop in entry.get("for", [])
        )
        match kind:
            case "species" | "var" | "param":
                bounds = self.interval(entry["range"], "range") if "range" in entry else None
                shape = tuple(self.interval(pair, "shape") for pair in entry.get("shape", []))
                return s.Declaration(kind, name, self.field("value"), bounds, description, shape)
            case "let":
                return s.Let(self.target(entry["name"], "name"), self.field("value"), description, loops)
            case "term":
                formals = tuple(
                    s.Formal(self.name(a["name"]), self.field("default", a)) for a in entry.get("arguments", [])
                )
                return s.Term(name, formals, self.field("value"), description)
            case "equation":
                return s.Equation(self.target(entry["state"], "state"), self.field("rate"), loops)
            case "step":
                return s.Equation(self.target(entry["state"], "state"), self.field("value"), loops, is_step=True)
            case "flow":
                label = self.name(entry.get("label", "")) or None
                return s.Flow(
                    self.side("from"), self.side("to"), self.field("rate"), label, entry.get("fast", False), loops
                )
            case "time":
                return s.TimeSpan(self.interval(entry["span"], "span"))
            case "scenario":
                return s.Scenario(entry["name"], self.assignments())
            case "noise":
                return s.Noise(self.assignments(), loops)
            case "past":
                return s.Past(self.target(entry["state"], "state"), self.field("value"), loops)
        clauses = {part: self.field(key) for key, part in _CLAUSES.items()}
        stops = entry.get("stop", False)
        return s.Event(kind, self.field("trigger"), self.assignments(), loops=loops, stops=stops, **clauses)
