"""Fates in words. Distinct ones get distinct names, so that two attractors are never taken for one."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from dslpop.analysis import words
from dslpop.analysis.results import Cycle, Equilibrium, Fate, State
from dslpop.model.model import Model

_NAMES = {
    "unbounded": "unbounded growth",
    "undefined": "a state where a rate is undefined",
    "none": "no known fate",
    "closed orbit": "a closed orbit",
    "torus": "quasi-periodic motion on a torus",
}
_MOST_RESTS = 3  # of one meaning; more are taken for a continuum
_MOST_RANGES = 6
_RUN = "The run from the initial state"


def _fewest_digits(text: Callable[[State, int], str], own: State, others: Iterable[State]) -> str:
    others = list(others)
    texts = (text(own, digits) for digits in range(4, 18) if all(text(own, digits) != text(x, digits) for x in others))
    return next(texts, "")


def ends_unstably(fate: Fate, equilibria: Sequence[Equilibrium], cycles: Sequence[Any]) -> bool:
    return (
        fate.index is not None
        and (cycles if fate.outcome == "cycle" else equilibria)[fate.index].stability == "unstable"
    )


class Outcomes:
    """`others` are the distinct fates that are neither an equilibrium nor a cycle."""

    def __init__(
        self, model: Model, equilibria: Sequence[Equilibrium], cycles: Sequence[Cycle], others: Sequence[Fate] = ()
    ) -> None:
        self._model, self._equilibria, self._cycles, self._others = model, equilibria, cycles, others

    def name(self, fate: Fate) -> str:
        if fate.index is not None:
            return self._cycle(fate.index) if fate.outcome == "cycle" else self.equilibrium(fate.index)
        if fate.outcome == "rest" and fate.state:
            return self._rest(fate, fate.state)
        if fate.saddles:
            visited = [self.equilibrium(i) for i in fate.saddles]
            if len(visited) == 1:
                return f"a homoclinic loop through {visited[0]}"
            return f"a heteroclinic cycle through equilibria {', '.join(f'#{i + 1}' for i in fate.saddles)}"
        name = (
            f"an oscillation of period {fate.time:.4g}"
            if fate.outcome == "oscillation"
            else _NAMES.get(fate.outcome, fate.outcome)
        )
        twins = [x for x in self._others if x.outcome == fate.outcome and x.min != fate.min]
        twins = [x for x in twins if fate.outcome != "oscillation" or f"{x.time:.4g}" == f"{fate.time:.4g}"]
        return f"{name} with {self._ranges(fate, 3)}" if twins else name

    def equilibrium(self, index: int) -> str:
        model, own = self._model, self._equilibria[index]
        twins = [e.state for e in self._equilibria if e is not own and e.meaning == own.meaning]
        if own.meaning == "origin" or (own.meaning == "extinction" and not twins):
            return "the origin" if own.meaning == "origin" else own.meaning
        where = _fewest_digits(lambda state, digits: words.place(model, state, digits), own.state, twins)
        return f"{own.meaning} at {where}" if where else f"{own.meaning} (#{index + 1})"

    def _cycle(self, index: int) -> str:
        own = self._cycles[index]
        name = f"a cycle of period {own.period:.4g}"
        twins = [other for other in self._cycles if other is not own and f"{other.period:.4g}" == f"{own.period:.4g}"]
        for x in self._model.states if twins else ():
            if all(f"{other.max[x]:.4g}" != f"{own.max[x]:.4g}" for other in twins):
                return f"{name} with {x} up to {own.max[x]:.4g}"
        return f"{name} (cycle {index + 1})" if twins else name

    def _rest(self, fate: Fate, state: State) -> str:
        meaning = words.meaning(self._model, state)
        alike = [
            x.state
            for x in self._others
            if x.outcome == "rest" and x.state and words.meaning(self._model, x.state) == meaning
        ]
        where = words.place(self._model, state)
        if fate.reason and where and len(alike) <= _MOST_RESTS:
            return f"rest at {where}, {fate.reason}"
        word = "" if meaning.startswith("without") else "with " if meaning.endswith(("only", "species")) else "in "
        return f"rest {word}{meaning}".replace("in steady state", "on a continuum") + (
            f", {fate.reason}" if fate.reason else ""
        )

    def _ranges(self, fate: Fate, digits: int = 4) -> str:
        assert fate.min and fate.max
        shown = self._model.states[:_MOST_RANGES]
        return ", ".join(f"{x} {fate.min[x]:.{digits}g}..{fate.max[x]:.{digits}g}" for x in shown)

    def is_unstable(self, fate: Fate) -> bool:
        return ends_unstably(fate, self._equilibria, self._cycles)

    def described(self, fate: Fate) -> Fate:
        return replace(fate, description=self._description(fate))

    def _description(self, fate: Fate) -> str:
        name, when = self.name(fate), f"t = {fate.time or 0:.{6 if self._model.system.discrete else 4}g}"
        name = f"a state {name}" if name.startswith("without ") else name
        where = (words.place(self._model, fate.state) or words.meaning(self._model, fate.state)) if fate.state else ""
        match fate.outcome:
            case "none" if fate.reason:
                return f"The fate of the initial state is undecided: {fate.reason}."
            case "none":
                return f"{_RUN} had not settled by {when}: no equilibrium or cycle was found for it."
            case "closed orbit":
                return f"{_RUN} follows a closed orbit of period {fate.time:.4g}, one of a family."
            case "oscillation":
                return f"{_RUN} settles into an oscillation of period {fate.time:.4g}, with {self._ranges(fate)}."
            case "chaos" | "torus" if fate.lyapunov and fate.lyapunov_errors:
                pairs = list(zip(fate.lyapunov, fate.lyapunov_errors, strict=True))[:_MOST_RANGES]
                how = "is chaotic" if fate.outcome == "chaos" else "is quasi-periodic, on a torus"
                how += f" ({fate.reason})" if fate.reason else ""
                return (
                    f"{_RUN} {how}, with {self._ranges(fate, 3)}. So were runs from right beside it, up to {when}. "
                    f"Lyapunov exponents: {', '.join(_measured(*pair) for pair in pairs)}."
                )
            case "heteroclinic" if fate.saddles:
                visits = "; then ".join(map(self.equilibrium, fate.saddles))
                loop = f"a heteroclinic cycle: it visits {visits}; and so on" if fate.saddles[1:] else name
                return f"{_RUN} approaches {loop}, and stays longer each time."
            case "rest":
                where = f"at {where}" if " = " in where else where if where.startswith("without") else f"with {where}"
                return f"The initial state comes to rest {where}{f', {fate.reason}' if fate.reason else ''}."
            case "undefined":
                return f"{_RUN} ends at {when}, where a rate is undefined ({where})."
            case "blow-up" | "extinction" if fate.time is not None:
                return f"The initial state ends in {name} in finite time, at {when}."
        if self.is_unstable(fate):
            why = f" It lies on its stable manifold: {fate.reason}." if fate.reason else ""
            return f"The initial state ends in {name}, which is unstable: nearby starts can go elsewhere.{why}"
        return f"The initial state ends in {name}."


def _measured(value: float, error: float) -> str:
    places = max(0, 1 - int(f"{error:e}".partition("e")[2]))
    return f"{round(value, places) + 0.0:.{places}f} +/- {error:.{places}f}"
