"""R0 as a function of the values, from the matrices of the epidemic analysis."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
from sympy import Expr

from dslpop.analysis.analyze import analyze
from dslpop.analysis.epidemic import outbreak
from dslpop.analysis.structure.reproduction import next_generation
from dslpop.engine.members import followers, member_values
from dslpop.language.diagnostics import bad_request
from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.lambdified import lambdify
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Texts
from dslpop.sensitivity import differences
from dslpop.sensitivity.results import Evaluate, Local, NoAnswer
from dslpop.sensitivity.slopes import leaves, moves, point_of, product, slopes_at

_ROUNDING, _TIE = 1e-9, 1e-7
_STEP = (1e-4,)  # one only, as each value takes a whole analysis


class Reproduction:
    def __init__(self, model: Model, infected: str | Sequence[str] | None) -> None:
        self._model, self._report = model, analyze(model, infected=infected)
        if (found := self._report.epidemic) is None:
            raise bad_request(
                "no epidemic shows in the spec, so there is no R0", "name its states, as in --infected E,I"
            )
        if found.R0 is None:
            raise NoAnswer(f"there is no R0: {found.reason}")
        self._infected, self._value = found.infected, found.R0
        self._notes = tuple(note for note in found.notes if note.startswith("The split"))

    def _matrices(self, names: Sequence[str]) -> outbreak.Matrices | None:
        """The analysis writes definitions out, so a parameter that is to vary must lose its own."""
        model = self._model
        return outbreak.matrices(model.with_values({name: model.exact[name] for name in names}), self._report)

    def local(self, names: Sequence[str]) -> Local:
        model, slopes = self._model, dict[str, float]()
        derived = values.derived_order(values.definitions(model.system.quantities, model.settings))
        alone = [name for name in names if name in derived and name in model.parameters]
        for cut, own in [([], [name for name in names if name not in alone]), *(([name], [name]) for name in alone)]:
            if (matrices := self._matrices(cut)) is None:
                return Local(self._value, {name: self._differenced(name) for name in names}, "differences", self._notes)
            slopes |= zip(own, product(self._gradient(matrices), moves(model, own)).tolist(), strict=True)
        return Local(self._value, {name: slopes[name] for name in names}, "next-generation matrix", self._notes)

    def _gradient(self, matrices: outbreak.Matrices) -> Array:
        """F v = R0 V v, so with the left eigenvector u, the change in R0 is u (dF - R0 dV) v / (u V v)."""
        model, n, number = self._model, len(matrices.net), self._value
        point = point_of(model)
        # The analysis gives R0 without an initial value only if it does not depend on it.
        here, slopes = slopes_at(model, list(chain(*matrices.births, *matrices.net)), np.nan_to_num(point, nan=1))
        (births, net), (d_births, d_net) = here.reshape(2, n, n), slopes.reshape(2, n * n, -1)
        roots, vectors = np.linalg.eig(np.linalg.solve(births - net, births))
        if (np.abs(roots - number) <= _TIE * number).sum() != 1:
            raise NoAnswer("R0 has a corner here: two routes of infection have the same reproduction number")
        v = vectors[:, np.abs(roots - number).argmin()].real
        u = np.linalg.svd(births - number * (births - net))[0][:, -1]
        found = product(np.outer(u, v).ravel(), d_births - number * (d_births - d_net)) / (u @ (births - net) @ v)
        return np.where([x in matrices.off for x in leaves(model)], np.nan, found)

    def _differenced(self, name: str) -> float:
        def number(x: float) -> float:
            found = analyze(self._model.with_values({name: x}), infected=self._infected).epidemic
            return np.nan if found is None or found.R0 is None else found.R0

        x = point_of(self._model)[list(self._model.system.quantities).index(name)]
        return differences.slope(np.vectorize(number, otypes=[float]), x, self._value, _STEP)

    def sampler(self, names: Sequence[str]) -> Evaluate:
        moving = {*names, *followers(self._model, names)}
        matrices = self._matrices([name for name in names if self._model.parameters.get(name) is not None])
        if matrices is None or not moving.isdisjoint(map(algebra.name_of, matrices.off)):
            raise NoAnswer("R0 cannot be sampled: the disease-free state has no one formula over the ranges")
        return lambda varied, _: self._sampled(matrices, varied)

    def _sampled(self, matrices: outbreak.Matrices, varied: Mapping[str, Array]) -> tuple[Array, Texts]:
        model = self._model
        initial, parameters = member_values(model, varied, model.time[0])
        points = np.c_[parameters, initial].T

        def each(rows: list[list[Expr]]) -> Array:
            found = lambdify(list(chain(*rows)), leaves(model), ())(0.0, points, ())
            return found.T.reshape(len(initial), len(rows), len(rows[0]) if rows else 0)

        births, net, others = map(each, matrices[:3])
        species = each([[x for i, x in matrices.state.items() if model.states[i] in model.species]])
        growth = np.linalg.eigvals(np.nan_to_num(others)).real.max(axis=1, initial=0)
        holds = (species >= 0).all(axis=(1, 2)) & (growth <= _ROUNDING * np.abs(others).max(axis=(1, 2), initial=0))
        found = np.array(list(map(next_generation, births, net)), float)
        return np.where(holds, found, np.nan), np.where(holds, "undefined", "the disease-free state is another")
