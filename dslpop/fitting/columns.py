"""Which of a table's columns hold which of a model's names."""

import re
from collections.abc import Collection, Mapping, Sequence

from dslpop.data.headings import folded, stem
from dslpop.data.shapes import are_numbered, doubt, replicated
from dslpop.data.tables import Table
from dslpop.engine.results import elements
from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.model import Model

Given = Mapping[str, Sequence[str]]  # the headings for each name
_BARE_REPLICATE = re.compile(r"(rep|replicate)[ _.]*([0-9]+|[a-z])")


def observable(model: Model, incidence: Collection[str]) -> list[str]:
    """A labelled flow is matched by its name only as an incidence, since a column of births is seldom a rate."""
    names = elements(model, [*model.states, *model.system.lets, *incidence])
    return [name for name in dict.fromkeys(names) if name in model.system.outputs]


def checked(model: Model, given: object, what: str) -> dict[str, list[str]]:
    """Either way round, and with one heading or several for a name."""
    if not isinstance(given, Mapping):
        raise bad_request(f"`{what}` gives a heading for each name", 'as in {"x": "prey"}')
    outputs, found = model.system.outputs, dict[str, list[str]]()
    for key, value in given.items():
        name, own = str(key), list(map(str, value if isinstance(value, list | tuple) else [value]))
        if name not in outputs and len(own) == 1 and own[0] in outputs:
            name, own = own[0], [name]
        if name not in outputs:
            raise bad_request(f"there is no state, let or flow `{name}`", choices(name, observable(model, ()), "names"))
        found.setdefault(name, []).extend(own)
    return found


def matched(
    model: Model, table: Table, names: Sequence[str], given: Given, taken: Collection[int]
) -> dict[str, list[int]]:
    """As told; then by its own spelling, regardless of case, and of a unit; and then as numbered replicates."""
    found = {name: [j for heading in own for j in _told(table, heading)] for name, own in given.items()}
    used = [*taken, *(j for own in found.values() for j in own)]
    if len(set(used)) < len(used):
        raise bad_request("one column is given for two things")
    for key in (str, folded, stem):
        left = [j for j, name in enumerate(table.names) if j not in used and name != "t"]
        fitting: dict[str, list[str]] = {}
        for name in names if left else ():
            if name not in found:
                fitting.setdefault(key(name), []).append(name)
        for j in left:
            if own := fitting.get(key(table.names[j])):
                hint = f"say which, as in --map {own[0]}=HEADING, or rename a column"
                if len(own) > 1:
                    raise table.error(f"it could be `{own[0]}` or `{own[1]}`", column=j, hint=hint)
                if found.setdefault(own[0], [j]) != [j]:
                    again = f"{hint}; if they are replicates, head them {own[0]}_1 and {own[0]}_2"
                    raise table.error(f"two columns could be `{own[0]}`", hint=again)
                used.append(j)
    for name in found.keys() - given.keys():
        if unsure := doubt(table, name, j := found[name][0], used):
            hint = f'say which holds {name}: --map "{name}={unsure[0]}" or --map "{name}={table.names[j]}"'
            raise table.error(unsure[1], column=j, hint=hint)
    _add_replicates(model, table, [name for name in names if name not in given], found, used)
    if not found:
        listed = ", ".join(f"`{name[:40]}`" for name in table.names[:8] if name)
        problem = f"none of the columns {listed} is" if listed else "no heading names"
        hint = f"head a column `{names[0]}`, or say which it is with --map {names[0]}=HEADING"
        raise table.error(f"{problem} a state or let of the model", hint=hint)
    return {name: found[name] for name in model.system.outputs if name in found}


def _told(table: Table, heading: str) -> list[int]:
    """A heading, or several with commas between them."""
    is_one = "," not in heading or folded(heading) in map(folded, table.names)
    return [table.find(own.strip()) for own in ([heading] if is_one else heading.split(","))]


def _add_replicates(
    model: Model, table: Table, names: Sequence[str], found: dict[str, list[int]], used: list[int]
) -> None:
    left = [j for j in range(len(table.names)) if j not in used and table.has_values(j)]
    bases = {j: replicated(stem(table.names[j])) or replicated(table.names[j]) for j in left}
    for name in names if any(bases.values()) else ():
        own = [j for j in left if bases[j] == folded(name)]
        if sum(folded(other) == folded(name) for other in names) > 1:
            continue
        # pandas and R turn the headings N, N, N into N, N.1, N.2.
        if name in found and own and all(re.fullmatch(r".*\.[0-9]+", table.names[j]) for j in own):
            found[name] += own
        elif name not in found and len(own) > 1 and are_numbered([table.names[j] for j in own]):
            found[name] = own
    bare = [j for j in left if _BARE_REPLICATE.fullmatch(stem(table.names[j]))]
    states = [state.name for state in model.system.states if state.kind != "memory"]
    if not found and len(states) == 1 and len(bare) > 1:
        found[states[0]] = bare
