"""The parts of an analysis that are sentences, for the terminal and the HTML report alike."""

import math
from collections.abc import Iterator

from dslpop.analysis import words
from dslpop.analysis.results import Analysis, Conserved, Cycle, Equilibrium, Invader, SymbolicEquilibrium
from dslpop.model.system import Quantity
from dslpop.report import epidemic_text
from dslpop.report.terminal import complex_list, number

Lines = Iterator[tuple[int, str]]  # each with its depth
_READABLE = 220  # characters of a formula
_MOST_LISTED = 12
SIGNS = {"+": ", which is positive", "-": ", which is negative", None: ""}
_INVADES = {True: "can invade", False: "cannot invade", None: "is on the edge of invading"}
_FILLS = {True: "would fill up from a few", None: "is on the edge of filling up"}
_TOO_LONG = "(long: see --json)"


def sections(report: Analysis) -> Iterator[tuple[str, list[tuple[int, str]]]]:
    parts = {
        "Epidemic": epidemic_text.lines(report),
        "Projection": _projection(report),
        "In symbols": _in_symbols(report),
        "Structure": _structure(report),
        "Cycles": _cycles(report),
        "Fate": _fate(report),
        "Notes": ((0, note) for note in report.notes),
        "Skipped": ((0, words.sentence(step)) for step in report.skipped),
    }
    for heading, lines in parts.items():
        if found := list(lines):
            yield heading, found


def left_side(report: Analysis, name: str) -> str:
    stem, _, indices = name.removesuffix("]").partition("[")
    return f"{stem}[{indices}{', ' * bool(indices)}t+1]" if report.discrete else f"{name}'"


def roots(report: Analysis) -> str:
    return "multipliers" if report.discrete or report.period else "eigenvalues"


def seasons(report: Analysis) -> Iterator[str]:
    if report.period:
        yield f"Forcing and events repeat with the period {number(report.period)}."


def _projection(report: Analysis) -> Lines:
    if not (found := report.projection):
        return
    yield 0, f"In the long run the population is multiplied by {number(found.growth_rate)} in each step."
    if found.damping_ratio:
        yield 0, f"Damping ratio: {number(found.damping_ratio, 4)}"
    listed = {"Stable structure": found.stable_structure, "Reproductive values": found.reproductive_value}
    for title, own in ((title, own) for title, own in listed.items() if own):
        texts = [f"{name} = {number(value, 4)}" for name, value in list(own.items())[:_MOST_LISTED]]
        yield 0, f"{title}: {', '.join(texts)}{', ...' * (len(own) > _MOST_LISTED)}"
    if found.elasticities and found.sensitivities:
        names = sorted(
            filter(found.elasticities.get, found.elasticities), key=lambda x: -abs((found.elasticities or {})[x])
        )
        yield 0, "Elasticities of the growth rate, with its sensitivities in brackets:"
        for name in names[:_MOST_LISTED]:
            yield 1, f"{name}: {number(found.elasticities[name], 4)} ({number(found.sensitivities[name], 4)})"
        if len(found.elasticities) > len(names[:_MOST_LISTED]):
            yield 1, "--json has the others."
    yield from ((0, note) for note in found.notes)


def conserved(total: Conserved) -> str:
    value = "" if total.value is None else f" = {number(total.value)}"
    here = ", and only at this value" if total.only_here else ""
    return f"Conserved: {total.expression[: 2 * _READABLE]}{value}{here}"


def stability(equilibrium: Equilibrium) -> str:
    """With its kind, where that says more."""
    if equilibrium.kind == "degenerate" or len(equilibrium.state) == 1:
        return equilibrium.stability
    turns = equilibrium.kind == "saddle" and any(z.imag for z in equilibrium.eigenvalues)
    return f"{equilibrium.stability} {'saddle-focus' if turns else equilibrium.kind}"


def invasion(report: Analysis, limit: Equilibrium | Cycle) -> str:
    """A stage or a patch does not invade its own population, and is named only if it would not stay empty."""
    if getattr(limit, "meaning", "") == "extinction":
        return ""
    occupied = [group for group in report.populations if any(limit.state[name] for name in group)]

    def is_kin(invader: Invader) -> bool:
        is_infection = report.epidemic and not set(report.epidemic.infected).isdisjoint(invader.states)
        return not is_infection and any(group.issuperset(invader.states) for group in occupied)

    told = (one for one in limit.invaders if one.can_invade is not False or not (one.follows or is_kin(one)))
    parts, invaders = [], sorted(told, key=lambda invader: -invader.growth_rate)
    for invader in invaders[:4]:
        verb = (_FILLS if is_kin(invader) else _INVADES)[invader.can_invade]
        r0 = "" if invader.R0 is None else f", R0 = {number(invader.R0, 4)}"
        names = words.gathered(invader.states, report.states)
        group = "+".join(names[:6]) + ("+..." if len(names) > 6 else "")
        parts.append(f"{group} {verb} (growth rate {number(invader.growth_rate, 4)}{r0})")
    if rest := invaders[4:]:
        parts.append(f"of {len(rest):,} more, {sum(bool(invader.can_invade) for invader in rest):,} can")
    return "; ".join(parts)


def hidden_states(report: Analysis) -> Iterator[str]:
    """What the states of each `chain` stand for."""
    chains: dict[str, list[Quantity]] = {}
    for state in report.model.system.states if report.model else ():
        if state.kind == "memory":
            chains.setdefault(state.name.rpartition(".")[0], []).append(state)
    for first, *later in list(chains.values())[:_MOST_LISTED]:
        if report.discrete:
            source, more = first.name.rpartition(".")[0], f", and so on up to {later[-1].name}" if later else ""
            yield f"{first.name} is a hidden state: the value of {source} one step earlier{more}."
            continue
        source = _short(report.model.system.notation.text(first.value)) or "its source"
        if later:
            names = f"{first.name} {'to' if later[1:] else 'and'} {later[-1].name}"
            yield f"{names} are hidden states, through which {source} is passed on. The last is its delayed value."
        else:
            yield f"{first.name} is a hidden state: a mean of past values of {source}, in which recent ones count most."


def _short(text: str | None) -> str | None:
    return text if text is not None and len(text) <= _READABLE else None


def _in_symbols(report: Analysis) -> Lines:
    if form := report.closed_form:
        yield 0, f"Solution from {form.state} = {form.initial}: {form.state}(t) = {_short(form.short) or _TOO_LONG}"
        if form.where:
            yield 1, f"where {', '.join(f'{name} = {value}' for name, value in form.where.items())}"
        if form.valid_if != "true":
            yield 1, f"for {form.valid_if}"
        if report.invariant.leaks or any(e.basis == "sign of the rate" for e in report.equilibria):
            yield 1, f"until {form.state} reaches zero, if it does"
    symbolic = report.symbolic
    if not report.parameters:
        return
    if len(report.states) == 2:
        for name, curves in (symbolic.nullclines or {}).items():
            if curves and all(map(_short, curves)):
                still = f"{name} does not change" if report.discrete else f"{name}' = 0"
                yield 0, f"{still} where {' or '.join(curves)}"
    entries = [*symbolic.equilibria, *symbolic.continua]
    for entry in entries[:_MOST_LISTED]:
        yield from _entry(entry, entry in symbolic.continua, report.discrete)
    if len(entries) > _MOST_LISTED:
        yield 0, f"... and {len(entries) - _MOST_LISTED} more, which --json lists."
    if entries and symbolic.assumptions:
        positive = [text.removesuffix(" > 0") for text in symbolic.assumptions if text.endswith(" > 0")]
        others = [text for text in symbolic.assumptions if not text.endswith(" > 0")]
        signs = [", ".join(positive) + " > 0"] if positive else []
        yield 0, f"Assuming {'; '.join(signs + others)}."


def _entry(entry: SymbolicEquilibrium, is_family: bool, discrete: bool) -> Lines:
    sides = (text.partition(" = ") for text in entry.defined_by)
    tied = {name.strip("`"): f"{name.strip('`')} = {value}" for name, _, value in sides}
    parts = []
    for name, text in entry.state.items():
        if text is not None and text.strip("`") == name:
            continue
        options = [option for option in (text and f"{name} = {text}", tied.get(name)) if option]
        if options:
            which = f"the {entry.root} root of a quadratic " if entry.root and name not in tied else ""
            parts.append(_short(min(options, key=len)) or f"{name} = {which}{_TOO_LONG}")
        else:
            parts.append(f"{name} solves {_short(entry.defined_by[-1]) or 'a polynomial ' + _TOO_LONG}")
    opening = "A continuum: " if parts else "A continuum"
    yield 0, (opening if is_family else "") + ", ".join(parts)
    if entry.where:
        yield 1, f"in the piece where {_short(entry.where) or _TOO_LONG}"
    if entry.feasible_if not in ("true", None):
        positive = f"its populations are positive{' and it lies in that piece' * bool(entry.where)} {_TOO_LONG}"
        yield 1, f"exists if {_short(entry.feasible_if) or positive}"
    stable = "attracts" if is_family else "stable"
    always = f"always {stable}" if entry.feasible_if == "true" else f"{stable} whenever it exists"
    if entry.borderline:
        pair = (
            f"the eigenvalues are +/- i*{entry.frequency}" if _short(entry.frequency) else "a real part is always zero"
        )
        pair = "a multiplier is always on the unit circle" if discrete else pair
        yield 1, f"{pair}, so linearization does not decide"
    elif entry.stable_if in ("true", "false"):
        yield 1, always if entry.stable_if == "true" else f"never {stable}"
    elif (condition := _short(entry.stable_if)) and len(condition) < 40 + 2 * len(
        entry.stable_if_at_state or condition
    ):
        yield 1, f"{stable} if {condition}"
    elif (named := entry.stable_in_entries) and _short(named.condition) and not _short(entry.stable_if_at_state):
        yield 1, f"{stable} if {named.condition}, where the Jacobian has the entries"
        for name, value in named.entries.items():
            yield 2, f"{name} = {_short(value) or _TOO_LONG}{SIGNS[named.signs.get(name)]}"
        yield from _at_present(entry)
    elif (powers := entry.stable_in_powers) and not _short(entry.stable_if_at_state):
        if all(map(_short, powers.coefficients.values())):
            yield 1, f"{stable} if {powers.condition}, where"
            yield from ((2, f"{name} = {value}") for name, value in powers.coefficients.items())
        else:
            yield 1, f"{stable} if {powers.condition} (--json has the coefficients)"
        yield from _at_present(entry)
    elif entry.stable_if_at_state:
        condition = _short(entry.stable_if_at_state)
        first = entry.stable_if_at_state.split(" and ")[0]
        if not condition and _short(first) and "if(" not in first:  # within which the `and` may have stood
            condition = f"{first}, and further conditions hold {_TOO_LONG}"
        yield 1, always if condition == "true" else f"{stable} if {condition or _TOO_LONG}"
    for found in entry.reproduction:
        yield 1, f"R0 of {'+'.join(found.states)} = {_short(found.R0) or _TOO_LONG}"
    if along := stable_along(entry):
        yield 1, along


def _at_present(entry: SymbolicEquilibrium) -> Lines:
    if (powers := entry.stable_in_powers) and powers.at_present:
        now = {"true": "holds always", "false": "never holds"}.get(powers.at_present, f"is {powers.at_present}")
        yield 1, f"with all but {powers.parameter} at their present values, this {now}"


def stable_along(entry: SymbolicEquilibrium) -> str:
    # Where the formula is plain enough, the reader can put numbers in.
    if not any(entry.stable_along.values()) or len(entry.stable_if or "") <= 20:
        return ""
    along = [_intervals(name, intervals) for name, intervals in entry.stable_along.items()]
    return f"changing one value at a time, stable for: {'; '.join(along)}"


def _intervals(name: str, intervals: tuple[tuple[float, float], ...]) -> str:
    def one(low: float, high: float) -> str:
        if low in (0, -math.inf) and high > 0:
            return f"every {name}" if high == math.inf else f"{name} < {high:.4g}"
        return f"{name} > {low:.4g}" if high == math.inf else f"{low:.4g} < {name} < {high:.4g}"

    return " or ".join(one(*interval) for interval in intervals) or f"no {name}"


def _structure(report: Analysis) -> Lines:
    if report.interactions:
        texts = [words.interaction(found) for found in report.interactions]
        kinds = {found.kind for found in report.interactions}
        if len(texts) > _MOST_LISTED / 2:
            texts = [
                words.counted(sum(f.kind == k for f in report.interactions), "pair") + f" in {k}" for k in sorted(kinds)
            ]
        yield 0, "; ".join(texts) + "."
    if report.invariant.leaks:
        leaks = words.listed(report.invariant.leaks[:_MOST_LISTED])
        yield 0, f"The equations can drive {leaks} below zero; a simulation then holds it at zero."
    elif report.invariant.holds and report.interactions:
        yield 0, "No species can become negative."


def _cycles(report: Analysis) -> Lines:
    for cycle in report.cycles:
        word = (
            "A cycle of undecided stability,"
            if cycle.stability == "undecided"
            else f"{'An' if cycle.stability == 'unstable' else 'A'} {cycle.stability} cycle"
        )
        seasons = round(cycle.period / report.period) if report.period and report.period != 1 else 1
        yield 0, f"{word} of period {number(cycle.period)}" + f", {seasons} times that of the seasons" * (seasons > 1)
        ranges = [f"{name} {number(cycle.min[name], 4)}..{number(cycle.max[name], 4)}" for name in report.states]
        yield 1, ", ".join(ranges[:_MOST_LISTED]) + (", ..." if len(ranges) > _MOST_LISTED else "")
        yield 1, f"{'Floquet ' * (not report.discrete)}multipliers {', '.join(complex_list(cycle.multipliers, 6))}"
        if able := invasion(report, cycle):
            yield 1, able
    if report.cycles_method and (len(report.states) > 1 or roots(report) == "multipliers"):
        method = report.cycles_method
        if not report.cycles_complete:
            opening = "Others were" if report.cycles else "None was found. They were"
            method = f"{opening} s{method[1:]}" if method.startswith("Searched") else method
        yield 0, method


def _fate(report: Analysis) -> Lines:
    if report.fate:
        yield 0, report.fate.description
    if len(report.attractors) > 1:
        more = f"; and {len(report.attractors) - _MOST_LISTED} more" if len(report.attractors) > _MOST_LISTED else ""
        yield 0, f"Depending on the start: {'; or '.join(report.attractors[:_MOST_LISTED])}{more}."
    for threshold in report.thresholds[:_MOST_LISTED]:
        at = f"{report.states[0]} = {number(threshold.value, 4)}"
        yield 0, f"Threshold at {at}: below it, {threshold.below}; above it, {threshold.above}."
    for separatrix in report.separatrices:
        at = ", ".join(number(value, 4) for value in report.equilibria[separatrix.saddle].state.values())
        one, other = separatrix.divides
        curve = f"The separatrix, the curve that leads into the saddle ({at})"
        yield 0, f"{curve}, is a threshold: starts on one side of it end in {one}, and on the other in {other}."
