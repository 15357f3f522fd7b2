"""A model from a `.pop` file, and as one again with the values that were set."""

from dataclasses import replace

from dslpop.compiler.stages import compile_text
from dslpop.files import Folder
from dslpop.language import printer
from dslpop.language import syntax as s
from dslpop.language.diagnostics import bad_request
from dslpop.model.expressions.notation import reference
from dslpop.model.model import Model


def current_spec(model: Model) -> s.Spec:
    """The model's syntax tree, with its settings written into the declarations."""
    for name in model.settings:
        if model.system.quantities[name].kind == "memory":
            why = "a lag starts at the `past`" if model.system.discrete else "a chain starts at what it remembers"
            raise bad_request(f"a spec cannot hold a value for `{name}`: {why}")
    statements = [
        _with_settings(model, node) if isinstance(node, s.Declaration) else node
        for node in model.system.spec.statements
    ]
    return replace(model.system.spec, statements=tuple(statements))


def _with_settings(model: Model, node: s.Declaration) -> s.Declaration:
    names = model.system.arrays.get(node.name, [node.name])
    if model.settings.keys().isdisjoint(names):
        return node
    values = [model.settings.get(name, model.system.quantities[name].value) for name in names]
    if None in values:
        raise bad_request(f"a spec cannot give a value to only some elements of `{node.name}`")
    items: list[s.Expression] = list(map(model.system.notation.tree, values[:1] if len(set(values)) == 1 else values))
    for axis in reversed(range(len(node.shape) if len(items) > 1 else 0)):
        size = len({reference(name).indices[axis] for name in names})
        items = [s.Listing(tuple(items[k : k + size])) for k in range(0, len(items), size)]
    return replace(node, value=items[0])


def _after_name(node: s.Declaration) -> int:
    return node.span.source.text.index("]", node.shape[-1].span.end) + 1 if node.shape else node.span.end


def read(text: str, name: str, folder: Folder | None) -> Model:
    return compile_text(text, name, folder)


def write(model: Model) -> str:
    """A spec that was read from `.pop` text keeps its comments and layout."""
    before, after = model.system.spec, current_spec(model)
    text = before.source.text
    if not text:
        return printer.spec(after)
    for old, new in reversed(list(zip(before.statements, after.statements, strict=True))):
        if isinstance(old, s.Declaration) and isinstance(new, s.Declaration) and new.value and new != old:
            start, end = (old.value.span.start, old.value.span.end) if old.value else (_after_name(old),) * 2
            text = text[:start] + ("" if old.value else " = ") + printer.expression(new.value) + text[end:]
    return text if text.endswith("\n") else text + "\n"
