"""Pickles that outlive the layout. A model's names nothing in the package but `dslpop._restore_model`."""

import io
import pickle
import sys
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# Where the classes inside a pickled model are. They are stored by their bare names, so a field that is added to one
# needs a default.
_HOMES = ("language.syntax", "language.source", "model.expressions.algebra")
# Pickles of version 1.0.0 name the modules of their time, among them these.
_MOVED = {
    "continuation": "bifurcation",
    "continuation.results": "bifurcation.results",
    "model.algebra": "model.expressions.algebra",
}


class _Writer(pickle.Pickler):
    def persistent_id(self, thing: object) -> str | None:
        return thing.__name__ if isinstance(thing, type) and thing.__module__.startswith("dslpop.") else None


class _Reader(pickle.Unpickler):
    def persistent_load(self, name: str) -> type:
        homes = (vars(import_module(f"dslpop.{home}")) for home in _HOMES)
        return next(names[name] for names in homes if name in names)


def packed(spec: object, settings: Mapping[str, object]) -> bytes:
    stream = io.BytesIO()
    _Writer(stream, protocol=5).dump((spec, dict(settings)))
    return stream.getvalue()


def _restore_model(data: bytes) -> object:
    return import_module("dslpop.compiler.stages").model_with(*_Reader(io.BytesIO(data)).load())


_restore_model.__module__ = "dslpop"


def _forwarded(home: str, name: str) -> Any:
    if name.startswith("__"):  # tools that look through all modules must not set off an import
        raise AttributeError(name)
    return getattr(import_module(f"dslpop.{home}"), name)


def forward_moved_modules() -> None:
    for old, home in _MOVED.items():
        module = sys.modules[f"dslpop.{old}"] = ModuleType(f"dslpop.{old}")
        vars(module)["__getattr__"] = partial(_forwarded, home)
