"""Findings in a modeller's words."""

from collections.abc import Sequence

from dslpop.analysis.results import Continuum, Interaction, State
from dslpop.model.model import Model

_SHORT_DESCRIPTION = 18
_MOST_NAMED = 4
_EFFECTS = {"+": "helps", "-": "harms", "0": "does not affect", "varies": "may help or harm"}


def listed(words: Sequence[str], joint: str = "and") -> str:
    return ", ".join(words[:-1]) + (f" {joint} " if len(words) > 1 else "") + "".join(words[-1:])


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def called(model: Model, names: Sequence[str]) -> str:
    """By their descriptions, if those are short and tell them apart."""
    described = [model.descriptions.get(name, "") for name in names]
    usable = all(0 < len(text) <= _SHORT_DESCRIPTION for text in described) and len(set(described)) == len(names)
    return listed(described if usable else names)


def gathered(names: Sequence[str], among: Sequence[str]) -> list[str]:
    """With `x` for all of `x[1]`, `x[2]` and so on, where none of these is missing."""
    left_out = {name.partition("[")[0] for name in set(among).difference(names)}
    return list(dict.fromkeys(name if (own := name.partition("[")[0]) in left_out else own for name in names))


def meaning(model: Model, state: State) -> str:
    present = [name for name in model.species if state[name] != 0]
    absent = [name for name in model.species if state[name] == 0]
    if not model.species:
        return "steady state" if any(state.values()) else "origin"
    if not present:
        return "extinction"
    if not absent:
        return "coexistence" if len(present) > 1 else "persistence"
    if min(len(present), len(absent)) > _MOST_NAMED:
        if len(names := gathered(present, model.states)) <= _MOST_NAMED:
            return f"{called(model, names)} only"
        return f"{len(present)} of {len(model.species)} species"
    return f"{called(model, present)} only" if len(present) <= len(absent) else f"without {called(model, absent)}"


def place(model: Model, state: State, digits: int = 4) -> str:
    shown = [quantity.name for quantity in model.system.states if quantity.kind != "memory"]
    return ", ".join(f"{name} = {state[name]:.{digits}g}" for name in shown) if len(shown) <= _MOST_NAMED else ""


def continuum(found: Continuum) -> str:
    shapes = ("a line", "a plane") if found.straight else ("a curve", "a surface")
    shape = shapes[found.dimension - 1] if found.dimension in (1, 2) else f"a {found.dimension}-dimensional set"
    if found.dimension == len(found.example):
        shape = "an interval" if found.dimension == 1 else "a region"
    if found.basis == "search":
        through = ", ".join(f"{name} = {value:.4g}" for name, value in list(found.example.items())[:8])
        return f"{shape} of equilibria, found numerically, through {through}{', ...' if len(found.example) > 8 else ''}"
    if conditions := [*found.equations, *found.bounds]:
        return f"{shape} of equilibria where {listed(conditions)}"
    return "an equilibrium at every state"


def interaction(found: Interaction) -> str:
    first, second = found.species
    text = {
        "predation": f"{second} feeds on {first}",
        "competition": f"{first} and {second} compete",
        "mutualism": f"{first} and {second} help each other",
        "commensalism": f"{first} helps {second}",
        "amensalism": f"{first} harms {second}",
    }.get(found.kind)
    if text is None:
        pairs = zip(found.effects, [(first, second), (second, first)], strict=True)
        text = listed([f"{a} {_EFFECTS[effect]} {b}" for effect, (a, b) in pairs])
    asides = [] if found.kind in ("competition", "variable") else [found.kind]
    asides += ["at all states tried"] if found.basis == "sampled" else []
    return f"{text} ({', '.join(asides)})" if asides else text


def sentence(text: str, names: Sequence[str] = ()) -> str:
    """A name that comes first keeps its case: `x only` is not `X only`."""
    first = text.split(" ")[0].rstrip(",")
    return (text if first in names else text[:1].upper() + text[1:]) + "."
