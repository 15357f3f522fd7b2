"""Seeded models with thresholds, seasons, events and delays, and a plain fixed-step run of each.

The reference shares no code with dslpop: it reads the same formulas as Python, and takes midpoint steps so short that
it needs to find no switch. On a threshold it chatters, which in the mean is sliding.
"""

import math
import random
import re
from dataclasses import dataclass, field

import numpy as np

import dslpop

SPAN = 20.0
TIMES = np.linspace(0, SPAN, 9)


@dataclass
class Spec:
    initial: dict
    rates: dict
    pasts: dict = field(default_factory=dict)
    events: list = field(default_factory=list)  # of (kind, trigger, wait, name, value)

    @property
    def text(self):
        lines = [f"species {name} = {value}" for name, value in self.initial.items()]
        lines += [f"{name}' = {rate}" for name, rate in self.rates.items()]
        lines += [f"past {name} = {value}" for name, value in self.pasts.items()]
        for kind, trigger, wait, name, value in self.events:
            lines.append(f"{kind} {trigger}{f' after {wait}' if wait else ''}: {name} = {value}")
        return "\n".join(lines)


def spec_of(seed):
    chance = random.Random(seed)
    names = ["x", "y", "z"][: chance.randint(1, 3)]

    def n(low, high):
        return f"{chance.uniform(low, high):.4g}"

    def season():
        return f"sin({n(0.5, 9)}*t + {n(0, 6)})"

    def late(x):
        lengths = [
            n(0.2, 3),
            n(0.2, 3),
            n(0.001, 0.1),
            f"{n(1, 2)} + 0.8*{season()}",
            f"{n(0.1, 0.5)}*t",
            f"0.3 + {x}/9",
        ]
        return f"delay({x}, {chance.choice(lengths)})"

    def above(x, level):
        spellings = [f"{x} > {level}", f"{x}/{level} >= 1", f"not {x} < {level}", f"{x}^2 > {level}^2"]
        return chance.choice(spellings)

    def condition(x):
        other = chance.choice(names)
        return chance.choice(
            [
                above(x, levels[x]),
                above(x, levels[x]),
                above(other, levels[other]),
                f"{x} > {n(2, 5)} + {n(0.2, 2)}*{season()}",
                f"{n(4, 11)}*{season()} > {x}",
                f"{x} + {n(0.2, 1)}*{other} > {n(3, 9)}",
                f"{above(x, levels[x])} and mod(t, {n(1, 5)}) < {n(0.3, 1)}",
                f"{x} > if(t < {n(5, 15)}, {n(2, 7)}, {n(2, 7)})",
                f"abs({x} - {n(2, 7)}) < {n(0.05, 0.5)}",
                f"{late(x)} > {n(2, 7)}",
            ]
        )

    def term(x):
        other = chance.choice(names)
        return chance.choice(
            [
                f"- if({condition(x)}, {n(0.3, 2)}*{x}, 0)",
                f"- if({condition(x)}, {n(0.3, 2)}*{x}, 0)",
                f"- if({condition(x)}, {n(0.5, 4)}, 0)",
                f"+ if({condition(x)}, 0, {n(0.2, 2)})",
                f"- max(0, {n(4, 11)}*{season()} - {x})*{x}/9",
                f"- min({n(0.5, 2)}, {n(0.1, 0.6)}*{other})*{x}/(1 + {x})",
                f"+ {n(0.1, 0.9)}*({late(x)} - {x})",
                f"- {n(0.02, 0.1)}*{x}*{late(other)}",
                f"+ {n(0.05, 0.5)}*({other} - {x})",
                f"+ {n(0.5, 3)}*({season()} - {n(0.3, 0.99)})",
            ]
        )

    def event(x):
        value = chance.choice([f"{n(0.2, 0.8)}*{x}", f"{x} + {n(0.3, 2)}"])
        wait = chance.choice([0, 0, float(n(0.1, 2))])
        return chance.choice(
            [
                ("at", n(1, 19), 0, x, value),
                ("every", n(1.1, 6), 0, x, value),
                ("when", f"{x} > {n(4, 8)}", wait, x, f"{n(0.2, 0.8)}*{x}"),
                ("when", f"{x} < {n(0.5, 3)}", wait, x, f"{x} + {n(0.5, 2)}"),
                ("when", f"{n(4, 11)}*sin({n(0.5, 4)}*t) > {x}", wait, "total", "total + 1"),
            ]
        )

    levels = {x: n(2, 7) for x in names}
    growth = {x: f"{n(0.3, 1.5)}*{x}*(1 - {x}/{n(7, 12)})" for x in names}
    rates = {x: " ".join([growth[x], *(term(x) for _ in range(chance.randint(1, 2)))]) for x in names}
    counted = chance.choice(names)
    rates["total"] = f"if({condition(counted)}, {counted}, 0)"
    delayed = [x for x in names if f"delay({x}," in " ".join(rates.values())]
    pasts = {x: chance.choice(["0", f"{n(1, 6)}*exp(t/3)"]) for x in delayed if chance.random() < 0.4}
    events = [event(chance.choice(names)) for _ in range(chance.choice([0, 0, 1, 2]))]
    return Spec({x: n(0.5, 9) for x in names} | {"total": "0"}, rates, pasts, events)


def by_fixed_steps(spec, steps):
    """By state and time."""
    names, h = list(spec.initial), SPAN / steps
    y = [float(value) for value in spec.initial.values()]
    record = [y]

    def delay(i, time):
        if time < 0:
            return pasts[i](time, *y)
        k = min(int(time / h), len(record) - 2)
        return y[i] if k < 0 else record[k][i] + (record[k + 1][i] - record[k][i]) * min(time / h - k, 1)

    def function(text):
        text = re.sub(r"delay\((\w+), ", lambda found: f"delay({names.index(found[1])}, t, ", text)
        known = {"sin": math.sin, "exp": math.exp, "mod": math.fmod, "either": lambda c, a, b: a if c else b}
        known["delay"] = lambda i, t, length: delay(i, t - length)
        return eval(f"lambda t, {', '.join(names)}: {text.replace('^', '**').replace('if(', 'either(')}", known)

    pasts = [function(spec.pasts.get(name, spec.initial[name])) for name in names]
    rates = function(f"[{', '.join(spec.rates.values())}]")
    events = [(kind, function(when), wait, names.index(x), function(v)) for kind, when, wait, x, v in spec.events]
    held = [trigger(0, *y) for _, trigger, *_ in events]
    waiting = []
    for k in range(steps):
        t = k * h
        middle = [max(value + h / 2 * rate, 0) for value, rate in zip(y, rates(t, *y), strict=True)]
        y = [max(value + h * rate, 0) for value, rate in zip(y, rates(t + h / 2, *middle), strict=True)]
        for j, (kind, trigger, wait, _, _) in enumerate(events):
            now = trigger(t + h, *y)
            if kind == "when":
                waiting += [(t + h + wait, j)] if now and not held[j] else []
                held[j] = now
            elif (k + 1) * h // now > t // now and (kind == "every" or t < now):
                waiting.append((t, j))
        for entry in [entry for entry in waiting if entry[0] <= t + h]:
            waiting.remove(entry)
            *_, i, value = events[entry[1]]
            y[i] = value(t + h, *y)
        record.append(y)
    return np.array(record[:: steps // (len(TIMES) - 1)]).T


def disagreement(seed, **options):
    """None if the runs agree, and else how far apart they are, or a word for why that is not known."""
    spec = spec_of(seed)
    try:
        found = dslpop.simulate(dslpop.loads(spec.text), TIMES, **options).y
    except dslpop.SimulationError as error:
        return "refused" if "ambiguous" in str(error) else str(error)
    # The reference is of first order at switches, and is refined only as far as it takes.
    runs = []
    for steps in (8_000, 64_000, 512_000):
        runs.append(by_fixed_steps(spec, steps))
        if gap(found, runs[-1]) < 1e-3:
            return None
    return "too coarse" if gap(found, runs[-1]) < gap(*runs[-2:]) else gap(found, runs[-1])


def gap(one, other):
    return (np.abs(one - other) / (1 + np.abs(other).max(axis=1, keepdims=True))).max()


if __name__ == "__main__":
    import sys

    for number in range(*map(int, sys.argv[1:])):
        print(number, disagreement(number), flush=True)
