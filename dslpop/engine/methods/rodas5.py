"""Steinebach's Rodas5P: an L-stable Rosenbrock method of order 5, on the exact Jacobian.

Each stage solves (I/(gamma h) - J) k_s = f(t + c_s h, y + sum A_sj k_j) + sum C_sj k_j/h + h d_s df/dt.
"""

from dslpop.engine.methods.base import Equations, Method, add_square
from dslpop.engine.native.codegen.ir import Cell, Real
from dslpop.engine.native.codegen.sparse import Factors

# fmt: off
GAMMA = 0.21193756319429014
NODES = (0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1)
D = (GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0, 0, 0)
_LAST = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
A: tuple[tuple[float, ...], ...] = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _LAST,
    (*_LAST, 1),
    (*_LAST, 1, 1),
)
C: tuple[tuple[float, ...], ...] = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)
DENSE = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on


class Rodas5(Method):
    dense_terms, error_order = 4, 5
    lands_on_output = True

    def __init__(self, system: Equations) -> None:
        super().__init__(system)
        self._factors = Factors(self.code, system.pattern)
        self._k = [self.code.array(system.size) for _ in NODES]
        self._by_time = self.code.array(system.size)

    def step(self, t: Real, h: Real) -> Real:
        code, system, k, factors = self.code, self.system, self._k, self._factors
        per_step = 1.0 / h
        for i in code.each(system.size):
            factors.values[i] = per_step * (1 / GAMMA)
        for at in code.span(system.size, len(factors.pattern.columns)):
            factors.values[at] = 0.0
        system.linearize(t, h, factors.values, self._by_time)
        factors.factor()
        for s, node in enumerate(NODES):
            if s:
                for i in code.each(system.size):
                    # Each stage waits for the one before, so all else is summed first.
                    system.y_new[i] = k[s - 1][i] * A[s][-1] + (system.y[i] + self.mix(A[s][:-1], k, i))
                system.rates(t + h * node, system.y_new, k[s])
            for i in code.each(system.size):
                known = self.mix(C[s][:-1], k, i) * per_step + self._by_time[i] * (h * D[s])
                k[s][i] = k[s][i] + (k[s - 1][i] * (per_step * C[s][-1]) + known) if s else system.slope[i] + known
            factors.solve(k[s])
        error = Cell(code, 0.0)
        for i in code.each(system.size):
            system.y_new[i] = system.y_new[i] + k[-1][i]
            add_square(error, k[-1][i] / system.tolerance(i))
        return error.value * (1 / system.size)

    def interpolate(self, t: Real, h: Real) -> None:
        system = self.system
        for i in self.code.each(system.size):
            first, second, third = (self.mix(weights, self._k, i) for weights in DENSE)
            terms = system.y_new[i] - system.y[i], first, second + third, -third
            for array, term in zip(system.dense, terms, strict=True):
                array[i] = term
