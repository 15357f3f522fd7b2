"""A model as a `.pop` file again, with the values that were set."""

from dataclasses import replace

from dslpop.language import printer
from dslpop.language import syntax as s
from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model


def current_spec(model: Model) -> s.Spec:
    """The model's syntax tree, with its settings written into the declarations."""
    for name in model.settings:
        if model.system.quantities[name].kind == "memory":
            raise bad_request(f"a spec cannot hold a value for `{name}`: a chain starts at what it remembers")
    tree = model.system.notation.tree
    statements = [
        replace(node, value=tree(model.settings[node.name]))
        if isinstance(node, s.Declaration) and node.name in model.settings
        else node
        for node in model.system.spec.statements
    ]
    return replace(model.system.spec, statements=tuple(statements))


def write(model: Model) -> str:
    """A spec that was read from `.pop` text keeps its comments and layout."""
    before, after = model.system.spec, current_spec(model)
    text = before.source.text
    if not text:
        return printer.spec(after)
    for old, new in reversed(list(zip(before.statements, after.statements, strict=True))):
        if isinstance(old, s.Declaration) and isinstance(new, s.Declaration) and new.value and new != old:
            start, end = (old.value.span.start, old.value.span.end) if old.value else (old.span.end, old.span.end)
            text = text[:start] + " = " * (not old.value) + printer.expression(new.value) + text[end:]
    return text if text.endswith("\n") else text + "\n"
