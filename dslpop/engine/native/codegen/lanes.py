"""Moving values between lanes and memory, where each lane has a place of its own."""

from collections.abc import Callable
from typing import Any

from dslpop.engine.native.codegen.ir import Function, Index, Mask, Pointer, Real, Value


def _scratch(code: Function, value: Real) -> Pointer:
    place = Pointer(code, code.fresh())
    code.entry.append(f"{place.text} = alloca {value.type}")
    code.emit(f"store {value.type} {value.text}, ptr {place.text}")
    return place


def _double(code: Function, source: Pointer, at: Any) -> Real:
    """One lane's value. It is good for its text alone."""
    return code.make(Real, f"load double, ptr {source.address(at)}")


def _by_lane(code: Function, values: list[Real], compute: Callable[..., Value]) -> Real:
    places = [_scratch(code, value) for value in values]
    for lane in code.loop(0, code.width):
        result = compute(*(_double(code, place, lane) for place in places))
        code.emit(f"store double {result.text}, ptr {places[0].address(lane)}")
    return code.make(Real, f"load {code.real_type}, ptr {places[0].text}")


def gather(code: Function, source: Pointer, at: Real) -> Real:
    """`source[at]` in each lane."""
    if code.width == 1:
        return source[at]

    def write(inner: Function, source: Pointer, at: Real) -> Real:
        return _by_lane(inner, [at], lambda one: _double(inner, source, one))

    return code.call("gather", write, Pointer(code, source.text), at, returns=True)


def scatter(code: Function, target: Pointer, at: Real, value: Real, mask: Mask | None = None) -> None:
    """`target[at] = value` in the lanes of the mask."""

    def store(code: Function, target: Pointer, at: Index, value: Real) -> None:
        with code.when(at >= 0):
            code.emit(f"store double {value.text}, ptr {target.address(at)}")

    def write(inner: Function, target: Pointer, at: Real, value: Real) -> None:
        places, values = _scratch(inner, at), _scratch(inner, value)
        for lane in inner.loop(0, inner.width):
            store(inner, target, inner.index(_double(inner, places, lane)), _double(inner, values, lane))

    at = at if mask is None else code.where(mask, at, -1.0)
    if code.width == 1:
        store(code, target, code.index(at), value)
    else:
        code.call("scatter", write, Pointer(code, target.text), at, value)


def from_library(code: Function, name: str, *arguments: Real) -> Real:
    """A function of the C library, called for one lane after the other."""
    if code.width == 1:
        return code.external(name, "double", [argument.text for argument in arguments])

    def write(inner: Function, *values: Real) -> Real:
        return _by_lane(inner, list(values), lambda *ones: inner.external(name, "double", [one.text for one in ones]))

    return code.call(f"lanes_{name}", write, *arguments, returns=True)
