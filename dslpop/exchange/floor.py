"""Where a model relies on species being held at zero, which other simulators do not do by themselves."""

from typing import Any

import numpy as np
from sympy import Expr

from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import delay
from dslpop.model.model import Model
from dslpop.numerics.evaluator import nodes
from dslpop.numerics.floats import Floats, to_float

_SAMPLES = 256
_DECADES = 3  # to either side of a state's initial value
_ROUNDING = 1e-12  # of a sum, as a share of its terms


class Floor:
    """Tries expressions at states of many sizes, with the model's own parameters."""

    def __init__(self, model: Model) -> None:
        system, random = model.system, np.random.default_rng(0)

        def around(value: float) -> Any:
            return (value or 1) * 10 ** random.uniform(-_DECADES, _DECADES, _SAMPLES)

        self._leaves: dict[Any, Any] = {algebra.TIME: np.linspace(*model.time, _SAMPLES)}
        for name, quantity in system.quantities.items():
            known = algebra.is_constant(model.exact[name])
            value = to_float(model.exact[name]) if known else 1.0
            samples = np.float64(value) if quantity.kind == "param" and known else around(value)
            sign = random.choice([-1, 1], _SAMPLES) if quantity.kind == "var" else 1
            self._leaves[algebra.symbol(name)] = sign * samples
        self._leaves |= {node: around(1) * np.sign(self._leaves[node.args[0]]) for node in system.delays}
        for name, value in (pair for event in system.events for pair in event.assignments):
            if name in system.changed:
                before, after = self._leaves[algebra.symbol(name)], Floats(self._leaves).value(value)
                self._leaves[algebra.symbol(name)] = np.where(random.random(_SAMPLES) < 0.5, before, after)

        self.held = {name for name in model.species if self.can_be_negative(model.equations[name], name)}

    def can_be_negative(self, expression: Expr, without: str | None = None) -> bool:
        """`without` names a species that is at zero."""
        leaves = {node: self._leaves[node] for node in nodes([expression]) if node.is_Symbol or isinstance(node, delay)}
        floats = Floats(leaves | ({algebra.symbol(without): np.float64(0)} if without else {}))
        terms = [floats.value(term) for term in (expression.args if expression.is_Add else [expression])]
        with np.errstate(all="ignore"):
            return bool(np.any(sum(terms) < -_ROUNDING * sum(map(abs, terms))))
