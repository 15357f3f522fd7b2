"""LLVM text to a function that Python can call."""

import ctypes
import logging
import os
import sys
import threading
from functools import cache
from typing import Any

from dslpop.cache import kept
from dslpop.engine.native.codegen.ir import Module

_LOCK = threading.RLock()  # LLVM's context is shared
_OLDEST_LLVM = (20,)  # that of llvmlite 0.45; on a system without its wheel, an older one may be lying about


class Unavailable(Exception):
    """Machine code cannot be made or run here. The message says why."""


@cache
def _without_llvmlite(state: str) -> str:
    """The reason to give. The cure is logged once, since an analysis or a fit shows no notices of its runs."""
    logging.getLogger(__name__).warning(
        "llvmlite is %s, so runs are slower. If it has a wheel for this system and Python, get it with: pip install "
        '--only-binary llvmlite "llvmlite>=0.45"',
        state,
    )
    return f"llvmlite is {state}"


@cache
def _llvm() -> Any:
    try:
        from llvmlite import binding

        if binding.llvm_version_info < _OLDEST_LLVM:
            raise Unavailable(_without_llvmlite("too old"))
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        binding.check_jit_execution()
    except ImportError:
        raise Unavailable(_without_llvmlite("missing")) from None
    except (OSError, RuntimeError) as error:
        raise Unavailable(str(error).splitlines()[0]) from None
    return binding


def require() -> None:
    if os.environ.get("DSLPOP_NO_NATIVE"):
        raise Unavailable("DSLPOP_NO_NATIVE is set")
    _llvm()


def is_available() -> bool:
    try:
        require()
    except Unavailable:
        return False
    return True


@cache
def _features() -> str:
    try:
        return _llvm().get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


def register_lanes() -> int:
    """The doubles in one of the processor's vector registers."""
    return 8 if "+avx512f" in _features() else 4 if "+avx" in _features().split(",") else 2


def _link(names: list[str]) -> None:
    """Tell LLVM where the C library's functions are. An unresolved name would end the process."""
    if sys.platform == "win32":
        libraries = [ctypes.CDLL("ucrtbase"), ctypes.CDLL("ntdll")]
        names = [*names, "__chkstk"]
    else:
        libraries = [ctypes.CDLL(None), *([ctypes.CDLL("libm.so.6")] if not hasattr(ctypes.CDLL(None), "exp") else [])]
    for name in names:
        function = next((getattr(library, name) for library in libraries if hasattr(library, name)), None)
        if function is None:
            raise Unavailable(f"the C library has no {name}")
        _llvm().add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)


def compile_function(module: Module, name: str, argument_types: list[Any], vectorize: bool) -> Any:
    """The function releases the interpreter's lock while it runs."""
    llvm = _llvm()
    with _LOCK:
        try:
            # The last five are what LLVM itself may call, on a processor without the instruction.
            _link([n for n in module.declarations if "." not in n] + ["floor", "ceil", "memset", "memcpy", "memmove"])
        except OSError as error:
            raise Unavailable(str(error)) from None
        for symbol, array in module.data.values():
            llvm.add_symbol(symbol, array.ctypes.data)
        triple, processor, text = llvm.get_process_triple(), llvm.get_host_cpu_name(), module.text()
        machine = llvm.Target.from_triple(triple).create_target_machine(processor, _features(), opt=2, jit=True)
        engines = []

        def parse(source: str) -> Any:
            parsed = llvm.parse_assembly(source)
            parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
            return parsed

        def load(parsed: Any, known: bytes | None) -> bytes:
            made = [known or b""]
            engines.append(llvm.create_mcjit_compiler(parsed, machine))
            engines[0].set_object_cache(lambda _, code: made.append(code), lambda _: known)
            engines[0].finalize_object()
            return made[-1]

        def build() -> bytes:
            (parsed := parse(text)).verify()
            _optimize(llvm, parsed, machine, vectorize)
            return load(parsed, None)

        code = kept("code", f"{llvm.llvm_version_info} {triple} {processor} {_features()} {vectorize}\n{text}", build)
        if not engines:
            load(parse(""), code)  # the machine code has all that is needed
        (engine,) = engines
        function: Any = ctypes.CFUNCTYPE(None, *argument_types)(engine.get_function_address(name))
    function.keeps = engine, module.data
    return function


def _optimize(llvm: Any, parsed: Any, machine: Any, vectorize: bool) -> None:
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization, options.loop_unrolling, options.slp_vectorization = vectorize, False, False
    options.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, options)
    if vectorize:
        passes = builder.getModulePassManager()
    else:  # the code is written much as it should run; the whole pipeline would triple the wait and gain nothing
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_dead_code_elimination_pass()
        passes.add_simplify_cfg_pass()
    passes.run(parsed, builder)
