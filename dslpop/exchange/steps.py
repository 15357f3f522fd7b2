"""Discrete time as it is shown: what varies has its time as a last index, and the state `N.2` is `N[t-2]`."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from dslpop.language import syntax as s
from dslpop.model.expressions import algebra
from dslpop.model.expressions.notation import Notation, reference
from dslpop.model.system import System


class Timed(Notation):
    """`lets` are those that stand in the expressions under their names, and vary."""

    def __init__(self, system: System, lets: Iterable[str] = ()) -> None:
        self._timed = {*(state.name for state in system.states), *lets}
        self.lags = system.earlier
        super().__init__(system.quantities, self._timed, system.written)

    def tree(self, node: Any) -> s.Expression:
        return self.at(algebra.name_of(node)) if node.is_Symbol and node != algebra.TIME else super().tree(node)

    def at(self, name: str, ahead: int = 0, time: s.Expression | None = None) -> s.Name:
        """So many steps after t, or else at `time`."""
        if name not in self._timed:
            return reference(name)
        name, back = self.lags.get(name, (name, 0))
        shift, node = ahead - back, reference(name)
        shifted = s.Operation((s.Time(), s.Number(Fraction(abs(shift)))), ("+" if shift > 0 else "-",))
        return s.Name(node.name, (*node.indices, time or (shifted if shift else s.Time())))
