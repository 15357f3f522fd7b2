"""The language's functions in machine code.

The C library takes one number at a time, which would undo the gain from lanes. So exp, log and powers, which rates
often hold, are computed here for all lanes at once; exp and log are good to about one unit in the last place.
"""

import math
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from dslpop.engine.native.codegen.ir import Cell, Function, Index, Pointer, Real, Value
from dslpop.engine.native.codegen.lanes import from_library
from dslpop.model.expressions.history import Series

# log(2) in two parts, the first so short that its product with an exponent is exact.
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest whole number in the low bits
_TABLE_END, _TABLE_STEPS = 16, 128  # on either side of zero, and for each unit


def apply(code: Function, name: str, arguments: list[Real]) -> Real:
    if name in ("min", "max"):
        pick = code.minimum if name == "min" else code.maximum
        return reduce(lambda a, b: code.where(b.equals(b), pick(a, b), b), arguments)
    if name in ("abs", "sqrt", "floor", "ceil"):
        return code.intrinsic("fabs" if name == "abs" else name, arguments[0])
    if name in ("exp", "expm1") and code.width == 1:
        if code.arrays_lie_apart:  # a call would keep the loop from being vectorized
            return _OWN[name](code, *arguments)
        code.module.room_to_inline -= 1
        if code.module.room_to_inline >= 0:
            return _tabled(code, name, *arguments)
        return code.call(f"tabled_{name}", lambda inner, x: _tabled(inner, name, x), *arguments, returns=True)
    if code.width > 1 and name in _OWN:
        return code.call(f"own_{name}", _OWN[name], *arguments, returns=True)
    return from_library(code, name, *arguments)


def measured(code: Function, series: Series, t: Real) -> Real:
    """For one lane."""

    def write(code: Function, times: Pointer, values: Pointer, last: Index, t: Real) -> Real:
        low, high = Cell(code, code.index(0)), Cell(code, last)
        with code.repeat() as leave_if:
            leave_if(high.value - low.value < 2)
            middle = (low.value + high.value) >> 1
            low.set_where(is_before := times[middle] <= t, middle)
            high.set_where(~is_before, middle)
        a, b = low.value, high.value
        share = 0.0 if series.stepwise else (t - times[a]) / (times[b] - times[a])
        value = code.where(t >= times[b], values[b], values[a] + (values[b] - values[a]) * share)
        return code.where((t >= times[0]) & (t <= times[last]), value, math.nan)

    arguments = code.data(series.times), code.data(series.values), code.index(len(series.times) - 1), t
    return code.call("held" if series.stepwise else "interpolated", write, *arguments, returns=True)


def _bits(code: Function, x: Real, *steps: tuple[str, int]) -> Real:
    kind = code.lanes_of("i64")
    whole = code.make(Value, f"bitcast {x.type} {x.text} to {kind}")
    for instruction, operand in steps:
        whole = code.make(Value, f"{instruction} {kind} {whole.text}, {code.repeated('i64', str(operand))}")
    return code.make(Real, f"bitcast {kind} {whole.text} to {x.type}")


def rough_power(code: Function, x: Real, exponent: float, factor: float) -> Real:
    """factor * x^exponent to 5%, for x from 0 to infinity and a small exponent, in a tenth of the time.

    The bits of a double, read as a whole number, are nearly its logarithm.
    """
    unit = 2.0**40
    one = 2.0**52 + (1023 - 0.043) * unit  # the offset centres the error
    logarithm = _bits(code, x, ("lshr", 12), ("and", 2**51 - 1), ("or", 0x433 << 52))
    return _bits(code, logarithm * exponent + (one * (1 - exponent) + math.log2(factor) * unit), ("shl", 12))


def _polynomial(x: Real, coefficients: list[Any]) -> Real:
    """By Estrin's scheme, whose operations hardly wait for each other."""
    while len(coefficients) > 1:
        pairs = zip(coefficients[::2], coefficients[1::2], strict=False)
        coefficients, x = [*(x * odd + even for even, odd in pairs), *coefficients[len(coefficients) & -2 :]], x * x
    return coefficients[0]


def _exp(code: Function, x: Real, less_one: bool = False) -> Real:
    """With x = n*log(2) + r it is 2^n*(1 + p), where p = exp(r) - 1. Less one, that has no cancellation near 0."""
    x = code.minimum(code.maximum(x, -50.0 if less_one else -750.0), 710.0)
    rounder = _ROUNDER + 1022  # so that the low bits are the exponent of 2^(n - 1), which does not overflow
    n = (whole := x * (1 / math.log(2)) + rounder) - rounder
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    square, rest = r * r, _polynomial(r, [1 / math.factorial(k) for k in range(2, 14)])
    if less_one:
        half = _bits(code, whole, ("shl", 52))
        return (half * square * rest + (half * r + (half - 0.5))) * 2.0
    # 2^n in two factors, so that it may be subnormal.
    part = x * (0.5 / math.log(2)) + rounder
    first, second = (_bits(code, one, ("shl", 52)) for one in (part, whole - part + (rounder + 2)))
    return ((square * rest + r) * first + first) * second


@cache
def _table(name: str) -> Any:
    return getattr(np, name)(np.arange(-_TABLE_END * _TABLE_STEPS, _TABLE_END * _TABLE_STEPS + 1) / _TABLE_STEPS)


def _tabled(code: Function, name: str, x: Real) -> Real:
    """exp or expm1 of one lane, from the nearest value of a table. A stage waits half as long for it as for `_exp`."""
    result, is_near = Cell(code, 0.0), abs(x) < _TABLE_END
    for near in code.either(is_near):
        if near:
            rounder = _ROUNDER / _TABLE_STEPS + _TABLE_END
            r = x - ((whole := x + rounder) - rounder)
            bits = code.make(Value, f"bitcast double {whole.text} to i64")
            at = code.make(Index, f"and i64 {bits.text}, 65535")
            value, slope = code.data(_table(name))[at], code.data(_table("exp"))[at]
            rest = _polynomial(r, [1 / math.factorial(k) for k in range(2, 6)])
            result.value = slope * (r * r) * rest + (slope * r + value)
        else:
            result.value = code.call(f"own_{name}", _OWN[name], x, returns=True)
    return result.value


def plain_log(code: Function, x: Real, halvings: Any = None) -> Real:
    """Of a positive number that is neither subnormal nor infinite, halved so many times."""
    # The offset puts the mantissa between the roots of 1/2 and of 2.
    offset = (1023 << 52) - 0x3FE6A09E667F3BCD
    exponent = _bits(code, x, ("add", offset), ("lshr", 52), ("or", 0x433 << 52)) - (2.0**52 + 1023)
    exponent = exponent if halvings is None else exponent - halvings
    mantissa = _bits(code, x, ("add", offset), ("and", 2**52 - 1), ("add", (1023 << 52) - offset))
    s = (mantissa - 1.0) / (mantissa + 1.0)  # log(m) = 2 atanh(s)
    tail = s * s * s * _polynomial(s * s, [2 / k for k in range(3, 23, 2)])
    return exponent * _LN2_HIGH + (s * 2.0 + (tail + exponent * _LN2_LOW))


def _log(code: Function, x: Real) -> Real:
    tiny = x < 1e-300
    result = plain_log(code, code.where(tiny, x * 2.0**100, x), code.where(tiny, 100.0, 0.0))
    edge = code.where(x.equals(0.0), -math.inf, code.where(x < 0.0, math.nan, x))
    return code.where((x > 0.0) & (x < math.inf), result, edge)


def _pow(code: Function, x: Real, y: Real) -> Real:
    size = _exp(code, y * _log(code, abs(x)))
    whole, even = code.intrinsic("floor", y).equals(y), (code.intrinsic("floor", y * 0.5) * 2.0).equals(y)
    fractional = code.where((x < 0.0) & (x > -math.inf), math.nan, size)
    sign = _bits(code, x, ("and", -(2**63)), ("or", 1023 << 52))  # that of a zero too
    signed = code.where(sign < 0.0, code.where(even, size, code.where(whole, -size, fractional)), size)
    return code.where(y.equals(0.0) | x.equals(1.0) | (x.equals(-1.0) & even), 1.0, signed)


_OWN: dict[str, Callable[..., Real]] = {"exp": _exp, "expm1": partial(_exp, less_one=True), "log": _log, "pow": _pow}
