"""Random numbers in machine code, for one lane.

A stream is SplitMix64 (Steele, Lea and Flood, 2014), whose numbers are a function of a counter. Its counter starts at a
value of Philox4x64-10 (Salmon and others, 2011) for the seed, the run and a purpose, so no run depends on another.
A stream is an Array whose first double holds the bits of the counter.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from dslpop.engine.native.codegen.elementary import plain_log
from dslpop.engine.native.codegen.ir import Array, Cell, Function, Index, Real, Value
from dslpop.engine.native.codegen.lanes import from_library
from dslpop.numerics import arrays

_MULTIPLIERS, _WEYL = (0xD2E7470EE14C6C93, 0xCA5A826395121157), (0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B)
_LAYERS, _TAIL = 256, 3.6541528853610088  # of Marsaglia and Tsang's ziggurat
_SMALL_MEAN = 10.0  # below it a count is found by inversion
_HUGE_COUNT = 1e9  # beyond it lgamma is too coarse, and a limit law is closer


def _word(instruction: str, a: Value, b: Any, kind: str = "i64") -> Any:
    """Arithmetic that wraps around."""
    return a.code.make(Index, f"{instruction} {kind} {a.text}, {b.text if isinstance(b, Value) else b}")


def _signed(number: int) -> int:
    return number - 2**64 * (number >= 2**63)


def bits(x: Real) -> Index:
    return x.code.make(Index, f"bitcast double {x.text} to i64")


def from_bits(x: Index) -> Real:
    return x.code.make(Real, f"bitcast i64 {x.text} to double")


def _philox(code: Function, stream: Array, seed: Real, run: Real, purpose: Real, time: Real) -> None:
    def product(a: Index, multiplier: int) -> tuple[Index, Index]:
        wide = _word("mul", code.make(Value, f"zext i64 {a.text} to i128"), multiplier, "i128")
        high, low = (code.make(Index, f"trunc i128 {x.text} to i64") for x in (_word("lshr", wide, 64, "i128"), wide))
        return high, low

    key, words = [code.index(seed), code.index(run)], [code.index(1), code.index(purpose), bits(time), code.index(0)]
    for _ in range(10):
        (high0, low0), (high1, low1) = product(words[0], _MULTIPLIERS[0]), product(words[2], _MULTIPLIERS[1])
        words = [high1 ^ words[1] ^ key[0], low1, high0 ^ words[3] ^ key[1], low0]
        key = [_word("add", part, _signed(step)) for part, step in zip(key, _WEYL, strict=True)]
    stream[0] = from_bits(words[0])


def open_stream(code: Function, stream: Array, seed: Any, run: Any, purpose: Any, time: Any = 0.0) -> Array:
    """`seed`, `run` and `purpose` are whole numbers below 2^53."""
    code.call("philox", _philox, stream, *map(code.real, (seed, run, purpose, time)))
    return stream


def next_uniform(counter: Index) -> tuple[Real, Index]:
    """Between 0 and 1, and neither; and the counter after it."""
    z = counter = _word("add", counter, _signed(_WEYL[0]))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = _word("mul", z ^ (z >> shift), _signed(factor))
    return from_bits(_word("or", (z ^ (z >> 31)) >> 12, 1023 << 52)) - (1 - 2.0**-53), counter


def uniform(code: Function, stream: Array) -> Real:
    value, counter = next_uniform(bits(stream[0]))
    stream[0] = from_bits(counter)
    return value


def _log(code: Function, x: Real) -> Real:
    return from_library(code, "log", x)


def _log_factorial(code: Function, k: Real) -> Real:
    return from_library(code, "lgamma", k + 1.0)


def exponential(code: Function, stream: Array) -> Real:
    return -plain_log(code, uniform(code, stream))


def rounded(code: Function, stream: Array, x: Real) -> Real:
    """Up or down, such that the mean is kept."""
    whole = code.intrinsic("floor", x)
    return whole + code.where(uniform(code, stream) < x - whole, 1.0, 0.0)


@cache
def _ziggurat() -> tuple[arrays.Array, arrays.Array]:
    """The widths of layers of equal area under exp(-x^2/2), and its values there. The lowest holds the tail."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [area / height, _TAIL]
    while len(widths) < _LAYERS:
        widths.append(math.sqrt(-2 * math.log(area / widths[-1] + math.exp(-(widths[-1] ** 2) / 2))))
    edges = np.array([*widths, 0.0])
    return edges, np.exp(-(edges**2) / 2)


def _normal(code: Function, stream: Array) -> Real:
    (widths, heights), x = map(code.data, _ziggurat()), Cell(code, 0.0)
    with code.repeat() as accept_if:
        layer = code.index(spread := uniform(code, stream) * float(_LAYERS))
        x.value = ((spread - code.real(layer)) * 2.0 - 1.0) * widths[layer]
        accept_if(abs(x.value) < widths[layer + 1])
        with code.when(layer < 1), code.repeat() as _:
            beyond = exponential(code, stream) / _TAIL
            x.value = code.where(x.value < 0.0, -1.0, 1.0) * (beyond + _TAIL)
            accept_if(exponential(code, stream) * 2.0 > beyond * beyond)
        height = heights[layer] + uniform(code, stream) * (heights[layer + 1] - heights[layer])
        accept_if(height < from_library(code, "exp", x.value * x.value * -0.5))
    return x.value


def normal(code: Function, stream: Array) -> Real:
    return code.call("normal", _normal, stream, returns=True)


def _gamma(code: Function, stream: Array, shape: Real) -> Real:
    """By Marsaglia and Tsang's method (2000). For a shape of zero it is zero."""
    d, value = code.where(shape < 1.0, shape + 1.0, shape) - 1 / 3, Cell(code, 0.0)
    with code.when(shape > 0.0), code.repeat() as accept_if:
        z = normal(code, stream)
        root = z / code.sqrt(d * 9.0) + 1.0
        value.value = d * (cube := root * root * root)
        with code.when(root > 0.0):
            accept_if(~(-exponential(code, stream) >= z * z * 0.5 + d * (1.0 - cube + _log(code, cube))))
    with code.when((shape > 0.0) & (shape < 1.0)):
        value.value *= from_library(code, "exp", -exponential(code, stream) / shape)
    return value.value


def gamma(code: Function, stream: Array, shape: Real) -> Real:
    return code.call("gamma_variate", _gamma, stream, shape, returns=True)


def _by_inversion(code: Function, stream: Array, chance_of_none: Real, ratio: Any) -> Real:
    """`ratio(k)` is the chance of k over that of k - 1."""
    k, chance, left = Cell(code, 0.0), Cell(code, chance_of_none), Cell(code, uniform(code, stream))
    with code.repeat() as leave_if:
        left.value -= chance.value
        leave_if(left.value <= 0.0)
        chance.value *= ratio(k.value + 1.0)
        leave_if(~(chance.value > 1e-20))  # what is left is rounding
        k.value += 1.0
    return k.value


def _by_rejection(code: Function, stream: Array, hat: tuple[Real, ...], most: Any, log_chance: Any) -> Real:
    """Hörmann's transformed rejection with a squeeze (1993). `hat` has his a, b, c, v_r and alpha."""
    (a, b, c, squeeze, alpha), k = hat, Cell(code, 0.0)
    with code.repeat() as accept_if:
        u, v = uniform(code, stream) - 0.5, uniform(code, stream)
        rim = 0.5 - abs(u)
        k.value = code.intrinsic("floor", (a * 2.0 / rim + b) * u + c)
        with code.when((k.value >= 0.0) & (k.value <= most)):
            accept_if((rim >= 0.07) & (v <= squeeze))
            accept_if(_log(code, v * alpha / (a / (rim * rim) + b)) <= log_chance(k.value))
    return k.value


def _nearly_normal(code: Function, stream: Array, mean: Real, variance: Real) -> Real:
    return code.intrinsic("floor", mean + code.sqrt(variance) * normal(code, stream) + 0.5)


def _poisson(code: Function, stream: Array, m: Real) -> Real:
    k = Cell(code, code.where(m.equals(0.0), 0.0, math.nan))
    with code.when((m > 0.0) & (m < _SMALL_MEAN)):
        k.value = _by_inversion(code, stream, from_library(code, "exp", -m), lambda k: m / k)
    with code.when((m >= _SMALL_MEAN) & (m < _HUGE_COUNT)):
        b = code.sqrt(m) * 2.53 + 0.931
        hat = b * 0.02483 - 0.059, b, m + 0.43, 0.9277 - 3.6224 / (b - 2.0), 1.1239 + 1.1328 / (b - 3.4)
        k.value = _by_rejection(code, stream, hat, math.inf, lambda k: k * _log(code, m) - m - _log_factorial(code, k))
    with code.when(m >= _HUGE_COUNT):
        k.value = _nearly_normal(code, stream, m, m)
    return k.value


def poisson(code: Function, stream: Array, mean: Real) -> Real:
    return code.call("poisson", _poisson, stream, mean, returns=True)


def _binomial(code: Function, stream: Array, trials: Real, chance: Real) -> Real:
    n, k = rounded(code, stream, trials), Cell(code, math.nan)
    p = code.maximum(code.minimum(chance, 1.0 - chance), 0.0)
    mean, odds = n * p, p / (1.0 - p)
    with code.when((trials >= 0.0) & trials.is_finite() & (abs(chance - 0.5) <= 0.5 + 1e-12)):
        with code.when(mean < _SMALL_MEAN):
            none = from_library(code, "exp", n * from_library(code, "log1p", -p))
            k.value = _by_inversion(code, stream, none, lambda k: odds * (n + 1.0 - k) / k)
        with code.when((mean >= _SMALL_MEAN) & (n < 10 * _HUGE_COUNT)):
            sd, mode = code.sqrt(mean * (1.0 - p)), code.intrinsic("floor", mean + p)
            b = sd * 2.53 + 1.15
            hat = b * 0.0248 + p * 0.01 - 0.0873, b, mean + 0.5, 0.92 - 4.2 / b, (2.83 + 5.1 / b) * sd

            def log_chance(k: Real) -> Real:
                ways = [_log_factorial(code, x) + _log_factorial(code, n - x) for x in (mode, k)]
                return ways[0] - ways[1] + (k - mode) * _log(code, odds)

            k.value = _by_rejection(code, stream, hat, n, log_chance)
        with code.when((mean >= _SMALL_MEAN) & (n >= 10 * _HUGE_COUNT)):
            many = _nearly_normal(code, stream, mean, mean * (1.0 - p))
            k.value = code.where(p < 1e-4, poisson(code, stream, mean), many)
    return code.where(chance > 0.5, n - k.value, k.value)


def _spread(code: Function, stream: Array, m: Real, sd: Real) -> Real:
    return code.where(sd >= 0.0, m + sd * normal(code, stream), math.nan)


def _lognormal(code: Function, stream: Array, m: Real, sd: Real) -> Real:
    variance = from_library(code, "log1p", (sd / m) * (sd / m))
    value = m * from_library(code, "exp", code.sqrt(variance) * normal(code, stream) - variance * 0.5)
    return code.where((m >= 0.0) & (sd >= 0.0), code.where(m > 0.0, value, 0.0), math.nan)


def draw(code: Function, kind: str, seed: Real, run: Real, number: Real, time: Real, *arguments: Real) -> Real:
    """One of the language's draws, from a stream of its own. It is nan for arguments that make no sense."""

    def write(code: Function, seed: Real, run: Real, number: Real, time: Real, *arguments: Real) -> Real:
        sampler: Any = {"poisson": poisson, "binomial": _binomial, "normal": _spread, "lognormal": _lognormal}[kind]
        return sampler(
            code, open_stream(code, code.alloca(1), seed, run, number, time + 0.0), *arguments
        )  # -0.0 has other bits

    return code.call(f"draw_{kind}", write, seed, run, number, time, *arguments, returns=True)
