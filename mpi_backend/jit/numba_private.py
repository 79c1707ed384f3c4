"""The private names of Numba that we use. If one goes, only time is lost."""

from __future__ import annotations

import contextlib
import functools
import importlib
import pickle
from typing import Any

# What a Numba that has renamed or changed one of these names would raise.
_CHANGED = (AttributeError, ImportError, TypeError, KeyError, ValueError, pickle.PickleError)


def _name(module: str, name: str) -> Any:
    return getattr(importlib.import_module(f"numba.core.{module}"), name)


def reference_counting(wanted: bool) -> dict[str, bool]:
    """The option that switches Numba's reference counts on or off."""
    try:
        _name("cpu", "CPUTargetOptions")._nrt  # noqa: B018
    except _CHANGED:
        return {}
    return {"_nrt": wanted}


@functools.cache
def lean_pipeline() -> dict[str, Any]:
    """The option for a pipeline that optimises and emits each function once, in its entry point.

    Numba's own does both for every callee, and again in every caller: half of the time to compile.
    """
    try:
        library, compiler = _name("codegen", "JITCodeLibrary"), _name("compiler", "Compiler")
        for name in ("_optimize_functions", "_optimize_final_module", "_finalize_final_module"):
            getattr(library, name)
    except _CHANGED:
        return {}

    class Callee(library):  # type: ignore[misc, valid-type]
        """Only ever linked into callers."""

        _codegen: Any

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized, self._codegen = True, _Unloaded(self._codegen)

        def get_pointer_to_function(self, _: str) -> int:
            self._ensure_finalized()
            return 0

    class Entry(library):  # type: ignore[misc, valid-type]
        """Exports only the wrapper that Python calls, so that LLVM drops what it has inlined."""

        _optimize_functions = Callee._optimize_functions

        def _optimize_final_module(self) -> None:
            for function in self._final_module.functions:
                if not (function.is_declaration or function.name.startswith("_ZN7cpython")):
                    function.linkage = "internal"
            super()._optimize_final_module()

    class Pipeline(compiler):  # type: ignore[misc, valid-type]
        def define_pipelines(self) -> Any:
            state = self.state
            kind = Callee if state.flags.no_cpython_wrapper else Entry
            state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
            return super().define_pipelines()

    return {"pipeline_class": Pipeline}


class _Unloaded:
    """The code generator of a library that has no machine code to give an environment to."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, *_: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


def pass_tuples_intact(packages: tuple[str, ...]) -> None:
    """Pass the NamedTuples of these packages as one value, and leave all others as they are.

    Numba takes a tuple apart into scalars at every call, which is a third of what it compiles.
    """

    class Intact:
        def get_argument_type(self) -> Any:
            return self.get_value_type()  # type: ignore[attr-defined]

        def as_argument(self, _: Any, value: Any) -> Any:
            return value

        from_argument = as_argument

    def register(kind: Any) -> None:
        usual = manager._handlers[kind]
        intact = type(usual.__name__, (Intact, usual), {})

        def model(owner: Any, tuple_type: Any) -> Any:
            ours = tuple_type.instance_class.__module__.startswith(packages)
            return (intact if ours else usual)(owner, tuple_type)

        manager.register(kind, model)

    with contextlib.suppress(*_CHANGED):
        manager = _name("datamodel", "default_manager")
        register(_name("types", "NamedTuple"))
        register(_name("types", "NamedUniTuple"))


def target(dispatcher: Any) -> Any:
    """The processor and the features that code is compiled for."""
    try:
        return dispatcher.targetctx.codegen().magic_tuple()
    except _CHANGED:
        # Code for an unknown target must never be loaded by another process.
        return importlib.import_module("uuid").uuid4()


def serialise(dispatcher: Any, signature: Any) -> bytes | None:
    try:
        result = dispatcher.overloads[tuple(signature)]
        if result.library.has_dynamic_globals:
            return None
        return _name("serialize", "dumps")(result._reduce())
    except _CHANGED:
        return None


def install(dispatcher: Any, code: bytes) -> Any:
    """Add serialised code to a dispatcher. Numba's own cache would import its intact compiler."""
    try:
        with _name("compiler_lock", "global_compiler_lock"):
            _name("runtime", "rtsys").initialize(dispatcher.targetctx)
            rebuild = _name("compiler", "CompileResult")._rebuild
            result = rebuild(dispatcher.targetctx, *pickle.loads(code))
            dispatcher.add_overload(result)
        return result.entry_point
    except _CHANGED:
        return None
