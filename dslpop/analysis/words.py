"""Findings in a modeller's words."""

from collections.abc import Sequence

from dslpop.analysis.results import Analysis, Continuum, Cycle, Equilibrium, Fate, Interaction, State
from dslpop.model.model import Model

_SHORT_DESCRIPTION = 18
_MOST_NAMED = 4
_OUTCOMES = {"unbounded": "unbounded growth", "undefined": "a state where a rate is undefined", "none": "no known fate"}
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
        return f"{len(present)} of {len(model.species)} species"
    return f"{called(model, present)} only" if len(present) <= len(absent) else f"without {called(model, absent)}"


def place(model: Model, state: State, digits: int = 4) -> str:
    shown = [quantity.name for quantity in model.system.states if quantity.kind != "memory"]
    return ", ".join(f"{name} = {state[name]:.{digits}g}" for name in shown) if len(shown) <= _MOST_NAMED else ""


def described(model: Model, equilibrium: Equilibrium) -> str:
    where = place(model, equilibrium.state)
    if equilibrium.meaning == "origin":
        return "the origin"
    return equilibrium.meaning + (f" at {where}" if where and equilibrium.meaning != "extinction" else "")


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


def outcome(model: Model, fate: Fate, equilibria: Sequence[Equilibrium], cycles: Sequence[Cycle]) -> str:
    """A fate's name, which is the same for all runs that share it."""
    if fate.outcome == "equilibrium" and fate.index is not None:
        many = "" if place(model, equilibria[fate.index].state) else f" (#{fate.index + 1})"
        return described(model, equilibria[fate.index]) + many
    if fate.outcome == "cycle" and fate.index is not None:
        cycle = cycles[fate.index]
        twin = sum(f"{other.period:.4g}" == f"{cycle.period:.4g}" for other in cycles) > 1
        name = model.states[0]
        return f"a cycle of period {cycle.period:.4g}" + (f" with {name} up to {cycle.max[name]:.4g}" if twin else "")
    if fate.outcome == "rest" and fate.state:
        return f"rest with {meaning(model, fate.state)}"
    return _OUTCOMES.get(fate.outcome, fate.outcome)


def fate(model: Model, found: Fate, equilibria: Sequence[Equilibrium], cycles: Sequence[Cycle]) -> str:
    name, when = outcome(model, found, equilibria, cycles), f"t = {found.time or 0:.4g}"
    where = (place(model, found.state) or meaning(model, found.state)) if found.state else ""
    match found.outcome:
        case "none":
            return (
                f"The run from the initial state had not settled by {when}: no equilibrium or cycle was found for it."
            )
        case "closed orbit":
            return f"The run from the initial state follows a closed orbit of period {found.time:.4g}, one of a family."
        case "oscillation" if found.min and found.max:
            ranges = ", ".join(f"{x} {found.min[x]:.4g}..{found.max[x]:.4g}" for x in model.states[:6])
            return (
                f"The run from the initial state settles into an oscillation of period {found.time:.4g}, with {ranges}."
            )
        case "rest":
            return f"The initial state comes to rest at {where}."
        case "undefined":
            return f"The run from the initial state ends at {when}, where a rate is undefined ({where})."
        case "blow-up" | "extinction" if found.time is not None:
            return f"The initial state ends in {name} in finite time, at {when}."
    limits: Sequence[Cycle | Equilibrium] = cycles if found.outcome == "cycle" else equilibria
    fragile = found.index is not None and limits[found.index].stability == "unstable"
    return f"The initial state ends in {name}{', which is unstable: nearby starts go elsewhere' if fragile else ''}."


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
    return f"{text} ({found.kind}{', at all states tried' if found.basis == 'sampled' else ''})"


def verdict(model: Model, report: Analysis) -> str:
    equilibria, continua, complete = report.equilibria, report.continua, report.complete
    stable = [e for e in equilibria if e.stability == "stable"]
    among = "" if complete else " among those found"
    if len(stable) == 1:
        parts = [f"one stable equilibrium{among}: {described(model, stable[0])}"]
    elif stable:
        which = f" ({'; '.join(described(model, e) for e in stable)})" if len(stable) <= 3 else ""
        parts = [f"{len(stable)} stable equilibria{among}{which}, so the outcome depends on the start"]
    elif equilibria and all(e.stability == "unstable" for e in equilibria):
        parts = [f"no {'isolated ' if continua else ''}equilibrium is stable{among}"]
    else:
        parts = (
            [] if equilibria or continua else ["there is no equilibrium" if complete else "no equilibrium was found"]
        )
    for stability in ("neutral", "semistable", "undecided"):
        if alike := [e for e in equilibria if e.stability == stability]:
            which = described(model, alike[0]) if len(alike) == 1 else f"{len(alike):,} equilibria"
            if stability == "undecided":
                parts.append(f"stability is undecided for {which}")
            else:
                parts.append(f"{which} {'is' if len(alike) == 1 else 'are'} {stability}")
    if not stable and 0 < (unstable := sum(e.stability == "unstable" for e in equilibria)) < len(equilibria):
        parts.append("the other one is unstable" if unstable == 1 else f"the other {unstable:,} are unstable")
    if len(continua) == 1:
        parts.append(f"there is {continuum(continua[0])}")
    elif continua:
        parts.append(f"there are {len(continua)} continua of equilibria")
    if cycles := [cycle for cycle in report.cycles if cycle.stability == "stable"]:
        periods = listed([f"{cycle.period:.4g}" for cycle in cycles])
        parts.append(
            f"there is a stable cycle of period {periods}"
            if len(cycles) == 1
            else f"there are stable cycles of period {periods}"
        )
    if report.fate and report.fate.outcome == "oscillation":
        parts.append(f"the initial state goes on to oscillate with period {report.fate.time:.4g}")
    rest = [name for name in report.attractors if name in ("extinction", "blow-up", "unbounded growth")]
    if rest := [name for name in rest if not any(e.meaning == name for e in stable)]:
        parts.append(f"{'some ' if len(report.attractors) > 1 else ''}runs end in {listed(rest, 'or')}")
    if len(report.attractors) > 1 and len(stable) < 2:
        parts[-1] += ", so the outcome depends on the start"
    if not complete and not stable and not any(among in part for part in parts) and (equilibria or continua):
        parts.append("there may be others")
    return sentence("; ".join(parts), model.states)


def sentence(text: str, names: Sequence[str] = ()) -> str:
    """A name that comes first keeps its case: `x only` is not `X only`."""
    first = text.split(" ")[0].rstrip(",")
    return (text if first in names else text[:1].upper() + text[1:]) + "."
