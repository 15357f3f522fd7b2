"""Seeded models, and each claim of their reports held against long runs of SciPy's and against the other claims.

The runs share no code with dslpop. They are in logarithms, so that no species and no share is lost in rounding.
"""

import math
import random
import re
import warnings
from dataclasses import dataclass

import jsonschema
import numpy as np
from scipy.integrate import odeint

import dslpop
from dslpop import resources

SPAN = 3000.0
KINDS = ("rational", "piecewise", "simplex", "delayed")


@dataclass
class Spec:
    initial: dict
    growth: dict  # each species' per-capita rate
    hidden: str = ""  # a share that the spec writes as 1 less the others
    shares: bool = False
    delay: float = 0

    @property
    def text(self):
        names = [name for name in self.initial if name != self.hidden]
        lines = [f"species {x} = {self.initial[x]}" for x in names] + [f"{x}' = {x}*({self.growth[x]})" for x in names]
        return "\n".join(lines + ([f"let {self.hidden} = 1 - {' - '.join(names)}"] if self.hidden else []))


def spec_of(seed):
    chance, kind = random.Random(seed), KINDS[seed % 4]
    names = list(
        "xyzw"[: chance.choice([1, 1, 2] if kind == "delayed" else [2, 3, 3, 4] if kind == "simplex" else [2, 2, 3])]
    )

    def n(low, high):
        return f"{chance.uniform(low, high):.2f}"

    if kind == "simplex":
        cyclic = chance.random() < 0.4
        payoff = {(x, y): n(-2, 2) for x in names for y in names}
        for x, y in zip(names, names[1:] + names[:1], strict=True) if cyclic else ():
            payoff |= {(x, x): "0", (x, y): n(-2, -0.3), (y, x): n(0.3, 2)}
        fitness = {x: "(" + " + ".join(f"({payoff[x, y]})*{y}" for y in names) + ")" for x in names}
        mean, cuts = " + ".join(f"{x}*{fitness[x]}" for x in names), sorted(chance.sample(range(1, 20), len(names) - 1))
        initial = {x: (b - a) / 20 for x, a, b in zip(names, [0, *cuts], [*cuts, 20], strict=True)}
        return Spec(initial, {x: f"{fitness[x]} - ({mean})" for x in names}, chance.choice(["", names[-1]]), True)
    initial, delay = {x: float(n(0.05, 2)) for x in names}, float(n(0.5, 4)) if kind == "delayed" else 0
    growth = {"x": f"{n(0.5, 1.5)}*(1 - x/{n(1, 6)})"}
    if delay:
        late = f"delay(x, {delay})"
        births = [
            f"{n(1, 3)}*{late}/(1 + {late}^{chance.randint(2, 12)})/x - {n(0.5, 1)}",
            f"{n(2, 30)}*{late}*exp(-{late})/x - 1",
        ]
        growth["x"] = chance.choice([f"{n(0.2, 0.9)}*(1 - {late}/{n(1, 3)})", *births])
    elif chance.random() < 0.2:
        growth["x"] += f"*(x - {n(0.1, 0.8)})"
    for k, x in enumerate(names[1:]):
        food = chance.choice([names[k], names[k], "x"])
        if chance.random() < 0.7:
            attack, half = n(0.3, 3), n(0.2, 2)
            growth[food] += f" - {attack}*{x}/({half} + {food})"
            growth[x] = f"{n(0.2, 1)}*{attack}*{food}/({half} + {food}) - {n(0.03, 0.5)}"
        else:
            growth[food] += f" - {n(-0.8, 1.5)}*{x}"
            growth[x] = f"{n(0.5, 1.5)}*(1 - {x}) - {n(-0.8, 1.5)}*{food}"
    if kind == "piecewise":
        x, y = chance.choice(names), chance.choice(names)
        switches = [
            f"if({y} > {n(0.2, 2)}, {n(0.1, 1.2)}, 0)",
            f"min({n(0.1, 1)}, {n(0.2, 2)}*{y})",
            f"max(0, {y} - {n(0.2, 2)})",
        ]
        growth[x] += f" {chance.choice('--+')} {chance.choice(switches)}"
    return Spec(initial, growth, delay=delay)


def function_of(spec):
    text = re.sub(r"delay\(x, [\d.]+\)", "late", ", ".join(spec.growth.values())).replace("^", "**")
    known = {"exp": math.exp, "either": lambda c, a, b: a if c else b}
    return eval(f"lambda {', '.join(spec.initial)}, late=0: [{text.replace('if(', 'either(')}]", known)


def long_run(spec, span=SPAN):
    """Equal times, and the states at those. It ends early if a species passes 1e12."""
    growth, u = function_of(spec), np.log(list(spec.initial.values()))

    def states(u):
        y = np.exp(np.clip(u - (u.max() if spec.shares else 0), -600, 40))
        return y / y.sum() if spec.shares else y

    if spec.delay or "if(" in spec.text:  # Heun's steps, which chatter along a threshold
        back = math.ceil(spec.delay / 0.01)
        h, path = spec.delay / back if back else 0.005, [u.tolist()] * (back + 1)
        exp, now = (lambda values: [math.exp(max(v, -600)) for v in values]), path[-1]
        while len(path) < back + span / h and max(now) < 28:
            first = growth(*exp(now), *exp(path[-back - 1][:1]))
            trial = [min(v + h * rate, 30) for v, rate in zip(now, first, strict=True)]
            second = growth(*exp(trial), *exp(path[-back][:1]))
            path.append(now := [v + h * (a + b) / 2 for v, a, b in zip(now, first, second, strict=True)])
        return h * np.arange(len(path) - back), np.exp(np.minimum(path[back:], 40))
    times = np.linspace(0, span, 60_001)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = odeint(
            lambda u, _: growth(*states(u)) if spec.shares or u.max() < 30 else 0 * u,
            u,
            times,
            rtol=1e-11,
            atol=1e-11,
            mxstep=5000,
        )
    y = np.array([states(row) for row in path])
    end = np.argmax(np.r_[y.max(axis=1) > 1e12, True]) + 1
    return times[:end], y[:end]


def against_the_run(spec, report, span):
    """What is wrong with the fate, if anything."""
    fate, (t, whole) = report.fate, long_run(spec, span)
    y = whole[:, : len(report.states)]
    late, size = y[len(y) // 2 :], np.abs(y).max(axis=0)
    if fate.outcome in ("blow-up", "unbounded"):
        is_finite = fate.outcome == "unbounded" or abs(t[-1] - fate.time) < 0.1 + 0.05 * fate.time
        return None if y[-1].max() > 1e4 and is_finite else f"the run ends at {y[-1]} at t = {t[-1]}"
    if fate.outcome in ("equilibrium", "extinction", "rest"):
        state = report.equilibria[fate.index].state if fate.index is not None else fate.state
        point = np.array(list(state.values())) if state else 0
        return None if (np.abs(late[-2000:] - point) < 1e-2 * size).all() else f"the run ends at {y[-1]}"
    if fate.outcome == "heteroclinic":
        saddles = np.array([list(report.equilibria[i].state.values()) for i in fate.saddles])
        share = np.mean((np.abs(late[:, None] - saddles).max(axis=2) < 0.05).any(axis=1))
        return (
            None if share > 0.8 and whole[len(y) // 2 :].min() < 1e-12 else f"{share:.0%} of the run is at its saddles"
        )
    swing = np.ptp(late, axis=0).max()

    def mismatch(period):
        shifted = np.array([np.interp(t[len(y) // 2 :] - period, t, column) for column in y.T]).T
        return np.quantile(np.abs(late - shifted), 0.99) / (swing + 1e-300)

    if fate.outcome in ("cycle", "oscillation", "closed orbit"):
        period = report.cycles[fate.index].period if fate.outcome == "cycle" else fate.time
        least = min(mismatch(period * k) for k in np.linspace(0.997, 1.003, 25))
        if swing < 1e-4 or least > 0.03 or min(mismatch(period / k) for k in (2, 3)) < least / 2:
            return f"after that period the run is off by {least:.2g} of its swing, {swing:.2g}"
    if fate.outcome in ("chaos", "torus") and (swing < 1e-3 or min(map(mismatch, np.arange(2, 100, 0.1))) < 1e-3):
        return "the run repeats"
    return None


def contradictions(report):
    jsonschema.validate(report.to_dict(), resources.schema("analysis"))
    fate, stable = report.fate, [e for e in report.equilibria if e.stability == "stable"]
    if fate.outcome != "none" and not any((x.outcome, x.index) == (fate.outcome, fate.index) for x in report.outcomes):
        yield "the fate is no attractor"
    if len(set(report.attractors)) < len(stable) + sum(cycle.stability == "stable" for cycle in report.cycles):
        yield "something stable is no attractor"
    if re.search(r"(^R|; r)uns end in", report.verdict) and len(report.attractors) > 1:
        yield "all runs end in one of several attractors"
    if fate.outcome == "equilibrium" and report.equilibria[fate.index].stability == "unstable" and not fate.reason:
        yield "it ends at an unstable equilibrium for no reason"
    if report.cycles_complete and (report.cycles or fate.outcome in ("oscillation", "chaos", "torus")):
        yield "it moves as it is proved not to"
    for threshold in report.thresholds:
        if not {threshold.below, threshold.above} <= set(report.attractors):
            yield "a threshold divides what is no attractor"


def other_attractors(spec, report):
    """A start beside each stable equilibrium and cycle must stay there."""
    for limit in (*report.equilibria, *report.cycles) if not (spec.shares or spec.delay) else ():
        if limit.stability == "stable":
            point = np.array(list(limit.state.values()))
            beside = Spec(dict(zip(spec.initial, point * (1 + 1e-5) + 1e-8 * (point == 0), strict=True)), spec.growth)
            y = long_run(beside, 200)[1]
            low, high = (np.array(list(getattr(limit, end, limit.state).values())) for end in ("min", "max"))
            slack = 0.05 * high + 0.02
            if (y < low - slack).any() or (y > high + slack).any():
                yield f"a run leaves what is stable at {point}"


def faults(seed):
    """The fate's outcome, and what is wrong with the report."""
    spec = spec_of(seed)
    report = dslpop.analyze(dslpop.loads(spec.text))
    found = [*contradictions(report), *other_attractors(spec, report)]
    for span in (SPAN / 5, SPAN, 4 * SPAN):  # only as long as it takes to get there
        if not (wrong := against_the_run(spec, report, span)):
            break
    return report.fate.outcome, found + ([wrong] if wrong else [])


if __name__ == "__main__":
    import sys

    for number in range(*map(int, sys.argv[1:])):
        print(number, KINDS[number % 4], *faults(number), flush=True)
