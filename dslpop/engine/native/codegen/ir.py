"""A thin layer over LLVM's text form, so that generated code reads like its formula.

A `Real` holds one double for each lane of a batch, a `Mask` one truth value for each lane, and an `Index` one integer
for them all. The text is written directly, which takes a tenth of the time that `llvmlite.ir` needs to build and print
it. No name or text of a user's appears in it.
"""

import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any

import numpy as np


class Value:
    def __init__(self, code: "Function", text: str) -> None:
        self.code = code
        self.text = text


def _operator(instruction: str, kind: str = "", swapped: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        a, b = self.text, self.like(other).text
        result = {"": type(self), "mask": Mask, "flag": Flag}[kind]
        return self.code.make(result, f"{instruction} {self.type} {b if swapped else a}, {a if swapped else b}")

    return method


class Real(Value):
    @property
    def type(self) -> str:
        return self.code.real_type

    def like(self, other: Any) -> "Real":
        return self.code.real(other)

    __add__ = __radd__ = _operator("fadd contract")
    __mul__ = __rmul__ = _operator("fmul contract")
    __sub__, __rsub__ = _operator("fsub contract"), _operator("fsub contract", swapped=True)
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", swapped=True)
    __lt__, __le__ = _operator("fcmp olt", "mask"), _operator("fcmp ole", "mask")
    __gt__, __ge__ = _operator("fcmp ogt", "mask"), _operator("fcmp oge", "mask")
    equals, differs = _operator("fcmp oeq", "mask"), _operator("fcmp une", "mask")
    # For a running sum, which the optimizer may then take in any order.
    plus_freely = _operator("fadd contract reassoc nsz")

    def __neg__(self) -> "Real":
        return self.code.make(Real, f"fneg {self.type} {self.text}")

    def __abs__(self) -> "Real":
        return self.code.intrinsic("fabs", self)

    def is_finite(self) -> "Mask":
        return abs(self) < np.inf


class Mask(Value):
    @property
    def type(self) -> str:
        return self.code.lanes_of("i1")

    def like(self, other: Any) -> "Mask":
        return other if isinstance(other, Mask) else Mask(self.code, self.code.repeated("i1", str(other).lower()))

    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")

    def __invert__(self) -> "Mask":
        return self ^ True

    def any(self) -> "Flag":
        width = self.code.width
        if width == 1:
            return Flag(self.code, self.text)
        packed = self.code.make(Value, f"bitcast {self.type} {self.text} to i{width}")
        return self.code.make(Flag, f"icmp ne i{width} {packed.text}, 0")


class Flag(Value):
    """One truth value, to branch on."""

    type = "i1"

    def like(self, other: Any) -> "Flag":
        return other if isinstance(other, Flag) else Flag(self.code, str(other).lower())

    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")

    def __invert__(self) -> "Flag":
        return self ^ True


class Index(Value):
    type = "i64"

    def like(self, other: Any) -> "Index":
        return self.code.index(other)

    __add__ = __radd__ = _operator("add nsw")
    __mul__ = __rmul__ = _operator("mul nsw")
    __sub__, __rsub__ = _operator("sub nsw"), _operator("sub nsw", swapped=True)
    __lt__, __ge__ = _operator("icmp slt", "flag"), _operator("icmp sge", "flag")
    __mod__, __xor__, __rshift__ = _operator("urem"), _operator("xor"), _operator("lshr")


class Pointer(Value):
    """To doubles, one for all lanes."""

    type = "ptr"

    def address(self, at: Any, element: str = "double") -> str:
        at = self.code.index(at)
        return self.code.make(Value, f"getelementptr inbounds {element}, ptr {self.text}, i64 {at.text}").text

    def __getitem__(self, at: Any) -> Real:
        return self.code.spread(self.code.make(Value, f"load double, ptr {self.address(at)}").text)


class Array(Pointer):
    """To Reals in memory."""

    start = 0  # its place in the workspace, if it comes from there

    def __getitem__(self, at: Any) -> Real:
        kind = self.code.real_type
        return self.code.make(Real, f"load {kind}, ptr {self.address(at, kind)}, align 8")

    def __setitem__(self, at: Any, value: Any) -> None:
        kind = self.code.real_type
        self.code.emit(f"store {kind} {self.code.real(value).text}, ptr {self.address(at, kind)}, align 8")

    def after(self, at: Any) -> "Array":
        return Array(self.code, self.address(at, self.code.real_type))


class Cell:
    """A variable. The optimizer keeps it in a register."""

    def __init__(self, code: "Function", first: Any) -> None:
        first = first if isinstance(first, Value) else code.real(first)
        self._code, self._first, self._name = code, first, code.fresh()
        code.entry.append(f"{self._name} = alloca {first.type}")
        self.value = first

    @property
    def value(self) -> Any:
        return self._code.make(type(self._first), f"load {self._first.type}, ptr {self._name}")

    @value.setter
    def value(self, new: Any) -> None:
        self._code.emit(f"store {self._first.type} {self._first.like(new).text}, ptr {self._name}")

    def set_where(self, mask: Mask, new: Any) -> None:
        self.value = self._code.where(mask, new, self.value)


class Registers:
    """An array of a small model, whose indices are all known while the code is written."""

    def __init__(self, code: "Function", size: int) -> None:
        self._cells = [Cell(code, 0.0) for _ in range(size)]

    def __getitem__(self, at: int) -> Real:
        return self._cells[at].value

    def __setitem__(self, at: int, value: Any) -> None:
        self._cells[at].value = value


class Table:
    """Integers that are fixed when the code is written, and may be looked up when it runs."""

    def __init__(self, code: "Function", values: Any) -> None:
        self._code, self._values = code, np.ascontiguousarray(values, np.int32).ravel()

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, int):
            return int(self._values[at])
        short = self._code.make(Value, f"load i32, ptr {self._code.data(self._values).address(at, 'i32')}")
        return self._code.make(Index, f"sext i32 {short.text} to i64")


class Module:
    """`unrolled` writes loops over states out in full, and keeps their arrays in registers."""

    def __init__(self, width: int, unrolled: bool, block: int = 1) -> None:
        self.width = width
        self.unrolled = unrolled
        self.block = block  # the arrays of the workspace are whole multiples of it
        self.functions: dict[str, Function] = {}
        self.declarations: dict[str, str] = {}
        self.data: dict[int, tuple[str, Any]] = {}  # arrays that the code points into, with their names
        self.workspace = 0  # Reals
        self.room_to_inline = 50  # exponentials: a call spills every register, but each copy takes time to compile

    def text(self) -> str:
        attributes = 'attributes #0 = { nounwind noinline "min-legal-vector-width"="512" "prefer-vector-width"="512" }'
        data = (f"@{name} = external constant [0 x i8], align 4" for name, _ in self.data.values())
        seldom = '!0 = distinct !{!0, !{!"llvm.loop.isvectorized", i32 1}}'
        functions = (function.text() for function in self.functions.values())
        return "\n".join([*data, *self.declarations.values(), *functions, attributes, seldom])


class Function:
    def __init__(self, module: Module, name: str, kinds: Sequence[type], returns: bool = False, width: int = 0) -> None:
        self.module, self.name, self.width = module, name, width or module.width
        self.real_type = self.lanes_of("double")
        self.result_type = self.real_type if returns else "void"
        self.arguments: list[Any] = [kind(self, f"%a{i}") for i, kind in enumerate(kinds)]
        self.work: Any = None  # the Array from which `array` takes its memory
        self.arrays_lie_apart = False  # those among the arguments; a loop over many is vectorized only if so
        self._is_seldom = False
        self.entry: list[str] = []
        self._lines: list[str] = []
        self._names = count()
        module.functions[name] = self

    def text(self) -> str:
        apart = {"ptr": "ptr noalias"} if self.arrays_lie_apart else {}
        arguments = ", ".join(f"{apart.get(x.type, x.type)} {x.text}" for x in self.arguments)
        end = ["ret void"] if self.result_type == "void" else []
        return "\n".join(
            [f"define {self.result_type} @{self.name}({arguments}) #0 {{", *self.entry, *self._lines, *end, "}"]
        )

    # Values

    def fresh(self) -> str:
        return f"%v{next(self._names)}"

    def emit(self, line: str) -> None:
        self._lines.append(line)

    def make(self, kind: type, instruction: str) -> Any:
        name = self.fresh()
        self._lines.append(f"{name} = {instruction}")
        return kind(self, name)

    def lanes_of(self, scalar: str) -> str:
        return scalar if self.width == 1 else f"<{self.width} x {scalar}>"

    def repeated(self, scalar: str, text: str) -> str:
        return text if self.width == 1 else f"splat ({scalar} {text})"

    def spread(self, double: str) -> Real:
        if self.width == 1:
            return Real(self, double)
        kind = self.real_type
        first = self.make(Real, f"insertelement {kind} poison, double {double}, i32 0")
        return self.make(
            Real, f"shufflevector {kind} {first.text}, {kind} poison, {self.lanes_of('i32')} zeroinitializer"
        )

    def real(self, value: Any) -> Real:
        if isinstance(value, Real):
            return value
        if isinstance(value, Index):
            return self.spread(self.make(Value, f"sitofp i64 {value.text} to double").text)
        return Real(self, self.repeated("double", "0x" + struct.pack(">d", value).hex()))

    def index(self, value: Any) -> Index:
        """Of a Real, which must have one lane."""
        if isinstance(value, Real):
            return self.make(Index, f"fptosi double {value.text} to i64")
        return value if isinstance(value, Index) else Index(self, str(int(value)))

    def mask(self, value: bool) -> Mask:
        return Mask(self, "").like(value)

    def data(self, array: Any) -> Pointer:
        """By a name and not by its address, so that the machine code also serves another process."""
        name, _ = self.module.data.setdefault(id(array), (f"dslpop_data{len(self.module.data)}", array))
        return Pointer(self, f"@{name}")

    def alloca(self, size: int) -> Array:
        """On the stack."""
        self.entry.append(f"{(name := self.fresh())} = alloca [{size} x {self.real_type}]")
        return Array(self, name)

    def array(self, size: int) -> Any:
        if self.module.unrolled:
            return Registers(self, size)
        array = self.work.after(self.module.workspace)
        array.start = self.module.workspace
        self.module.workspace += size + -size % self.module.block
        return array

    # Arithmetic

    def where(self, mask: Mask | Flag, a: Any, b: Any) -> Any:
        if not isinstance(a, Value):
            a = b.like(a) if isinstance(b, Mask | Flag | Index) else self.real(a)
        return self.make(type(a), f"select {mask.type} {mask.text}, {a.type} {a.text}, {a.type} {a.like(b).text}")

    def mostly(self, mask: Mask, a: Any, b: Any) -> Real:
        """Like `where`. For one lane it is a branch, so that the processor goes on without waiting for the mask."""
        if self.width > 1:
            return self.where(mask, a, b)
        result = Cell(self, 0.0)
        for holds in self.either(mask):
            result.value = a if holds else b
        return result.value

    def maximum(self, a: Real, b: Any) -> Real:
        """Gives `a` if either is nan; so does `minimum`."""
        return self.where(a < b, b, a)

    def minimum(self, a: Real, b: Any) -> Real:
        return self.where(a > b, b, a)

    def intrinsic(self, name: str, x: Real) -> Real:
        return self.external(f"llvm.{name}.{'' if self.width == 1 else f'v{self.width}'}f64", self.real_type, [x.text])

    def external(self, name: str, kind: str, arguments: Sequence[str]) -> Real:
        self.module.declarations[name] = (
            f"declare {kind} @{name}({', '.join([kind] * len(arguments))}) nounwind readnone"
        )
        return self.make(Real, f"call {kind} @{name}({', '.join(f'{kind} {text}' for text in arguments)})")

    def sqrt(self, x: Real) -> Real:
        return self.intrinsic("sqrt", x)

    def combination(self, weights: Iterable[float], values: Iterable[Any]) -> Real:
        """The weighted sum. A value may be a function that gives it, and is then not fetched for a weight of zero."""
        total = None
        for weight, value in zip(weights, values, strict=False):
            if weight:
                term = value() if callable(value) else value
                term = term if weight == 1 else term * weight
                total = term if total is None else total + term
        return self.real(0.0) if total is None else total

    def call(self, name: str, write: Callable[..., Any], *arguments: Any, returns: bool = False, width: int = 0) -> Any:
        """Call a function of the module. The first time, `write(code, *its_arguments)` writes its body."""
        if name not in self.module.functions:
            callee = Function(self.module, name, [type(argument) for argument in arguments], returns, width)
            result = write(callee, *callee.arguments)
            if returns:
                callee.emit(f"ret {result.type} {result.text}")
        text = f"call {self.module.functions[name].result_type} @{name}"
        text += f"({', '.join(f'{argument.type} {argument.text}' for argument in arguments)})"
        return self.make(Real, text) if returns else self.emit(text)

    # Control

    def _branch(self, flag: Flag | Mask, away: str, if_true: bool) -> None:
        here = self.fresh()
        self.emit(
            f"br i1 {flag.text}, label {away if if_true else here}, label {here if if_true else away}\n{here[1:]}:"
        )

    @contextmanager
    def when(self, flag: Flag | Mask) -> Iterator[None]:
        """A Mask will do only where there is one lane, here and in `repeat`."""
        end = self.fresh()
        self._branch(flag, end, if_true=False)
        yield
        self.emit(f"br label {end}\n{end[1:]}:")

    def either(self, usual: Flag | Mask) -> Iterator[bool]:
        """`for holds in code.either(usual):` writes its body for both cases. Registers are spilled in the rare one."""
        labels, end = {True: self.fresh(), False: self.fresh()}, self.fresh()
        weights = '!prof !{!"branch_weights", i32 2000, i32 1}'
        self.emit(f"br i1 {usual.text}, label {labels[True]}, label {labels[False]}, {weights}")
        for holds, label in labels.items():
            self.emit(f"{label[1:]}:")
            yield holds
            self.emit(f"br label {end}")
        self.emit(f"{end[1:]}:")

    @contextmanager
    def repeat(self) -> Iterator[Callable[[Flag | Mask], None]]:
        """`with code.repeat() as leave_if:` loops until a flag given to `leave_if` holds."""
        top, end = self.fresh(), self.fresh()
        self.emit(f"br label {top}\n{top[1:]}:")
        yield lambda flag: self._branch(flag, end, if_true=True)
        self.emit(f"br label {top}{', !llvm.loop !0' * self._is_seldom}\n{end[1:]}:")

    @contextmanager
    def seldom(self) -> Iterator[None]:
        """Loops inside are not worth the time that it takes to vectorize them."""
        outer, self._is_seldom = self._is_seldom, True
        yield
        self._is_seldom = outer

    def cases(self, which: Index, items: Sequence[Any]) -> Iterator[Any]:
        """`for item in code.cases(k, items):` writes its body for each item, and runs that of `items[k]`."""
        end, labels = self.fresh(), [self.fresh() for _ in items]
        listed = " ".join(f"i64 {k}, label {label}" for k, label in enumerate(labels))
        self.emit(f"switch i64 {which.text}, label {end} [{listed}]")
        for label, item in zip(labels, items, strict=True):
            self.emit(f"{label[1:]}:")
            yield item
            self.emit(f"br label {end}")
        self.emit(f"{end[1:]}:")

    def loop(self, start: Any, stop: Any, step: int = 1) -> Iterator[Index]:
        """`for i in code.loop(a, b):` writes its body once, as a loop that runs in the machine code."""
        counter = Cell(self, self.index(start))
        with self.repeat() as leave_if:
            leave_if((i := counter.value) >= stop)
            yield i
            counter.value = i + step

    def span(self, start: Any, stop: Any) -> Iterable[Any]:
        """Like `loop`, but written out for a small model."""
        if self.module.unrolled or (isinstance(stop, int) and isinstance(start, int) and stop - start < 2):
            return range(start, stop)
        return self.loop(start, stop)

    def each(self, indices: int | Sequence[int]) -> Iterable[Any]:
        if isinstance(indices, int):
            return self.span(0, indices)
        if not indices or list(indices) == list(range(indices[0], indices[-1] + 1)):
            return self.span(indices[0], indices[-1] + 1) if indices else ()
        table = Table(self, indices)
        return (table[k] for k in self.span(0, len(indices)))
