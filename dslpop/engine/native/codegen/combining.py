"""Weighted sums of whole arrays, which are most of a method's code.

For a large system one function with a table of weights serves them all. A loop for each would double the time that
LLVM takes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dslpop.engine.native.codegen.ir import Array, Cell, Function, Index, Pointer, Real

BLOCK = 32  # states that are taken at a time
_STRETCH = 64 * BLOCK


def combine(
    code: Function,
    size: int,
    out: Any,
    h: Real,
    weights: Sequence[float],
    arrays: Sequence[Any],
    base: Any = None,
    rounds_once: bool = False,
) -> None:
    """out = base + h * (the sum of weight * array)"""
    terms = [(weight, array) for weight, array in zip(weights, arrays, strict=False) if weight]
    if code.module.block > 1:
        _call(code, 0, size, out, h, terms, base)
        return
    for i in code.each(size):
        *early, last = (array[i] for _, array in terms)
        if base and early and not rounds_once:  # each stage waits for the one before, so all else is summed first
            known = h * code.combination([weight for weight, _ in terms], early) + base[i]
            out[i] = h * terms[-1][0] * last + known
        else:
            total = h * code.combination([weight for weight, _ in terms], [*early, last])
            out[i] = total + base[i] if base else total


def combine_all(
    code: Function, size: int, outs: Sequence[Any], h: Real, rows: Sequence[Sequence[float]], arrays: Sequence[Any]
) -> None:
    """Several sums of the same arrays, a stretch at a time, so that those are fetched from memory once."""
    if code.module.block == 1:
        for out, weights in zip(outs, rows, strict=True):
            combine(code, size, out, h, weights, arrays)
        return
    for first in code.loop(0, size, _STRETCH):
        last = code.where(first + _STRETCH < size, first + _STRETCH, size)
        for out, weights in zip(outs, rows, strict=True):
            _call(code, first, last, out, h, [pair for pair in zip(weights, arrays, strict=True) if pair[0]])


def _call(code: Function, first: Any, last: Any, out: Any, h: Real, terms: list[Any], base: Any = None) -> None:
    (factor := code.alloca(1))[0] = h
    table = code.data(np.array([(weight, array.start) for weight, array in terms], "f8,i8"))
    arguments = Pointer(code, factor.text), table, *map(code.index, (len(terms), first, last)), code.work, out
    code.call(f"combine{bool(base):d}", _write, *arguments, *[base] * bool(base), width=BLOCK)


def _write(
    code: Function, h: Pointer, table: Pointer, count: Index, first: Index, last: Index, work: Array, *ends: Array
) -> None:
    def block(array: Array, at: Index) -> Array:
        return Array(code, array.address(at))

    for at in code.loop(first, last, BLOCK):
        total = Cell(code, 0.0)
        for k in code.loop(0, count):
            start = code.make(Index, f"load i64, ptr {table.address(k * 2 + 1)}")
            total.value = table[k * 2] * block(work, start + at)[0] + total.value
        change = h[0] * total.value
        block(ends[0], at)[0] = change + block(ends[1], at)[0] if ends[1:] else change
