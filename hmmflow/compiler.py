"""How kernels are compiled, and the cache that keeps them between processes.

numba's own cache writes beside the source, shares an index file without locks and misses edits
to callees. This one holds a file a kernel, named by all that shapes the machine code and
published by atomic rename, in a private folder on the node's own disk.
"""

from __future__ import annotations

import hashlib
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba import extending
from numba.core import caching, compiler, serialize

from hmmflow.vector_unit import VECTOR_UNIT

logger = logging.getLogger(__name__)

# numba's type hints know neither its lower-level options nor how an intrinsic is called.
_njit: Any = numba.njit
_overload: Any = extending.overload
intrinsic: Any = extending.intrinsic

# Kernels allocate nothing, so they need no reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_DIGEST_BYTES = hashlib.sha256().digest_size


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small function into each of its callers."""
    return _njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def by_type(position: int, variants: Mapping[type, Callable[..., Any]]) -> Any:
    """Return a function for kernels that dispatches on the class of one argument.

    The argument at `position` is a named tuple, and `variants` has a function for each class.
    """
    return _dispatched(position, variants.__getitem__)


def method(
    name: str,
    default: Callable[..., Any] | None = None,
    special: Mapping[type, Callable[..., Any]] | None = None,
) -> Any:
    """Return a function for kernels that calls this method of its first argument, a named tuple.

    `default` stands in for the method where the tuple's class has none, and `special` has
    other stand-ins for some classes.
    """
    return _dispatched(0, lambda kind: (special or {}).get(kind) or getattr(kind, name, default))


def _dispatched(position: int, variant_of: Callable[[type], Any]) -> Any:
    compiled = cache(inlined)

    def chosen(*arguments: Any) -> Any:
        raise TypeError("only a kernel can call this")

    def choose(*arguments: Any) -> Any:
        variant = compiled(variant_of(arguments[position].instance_class))

        def call(*arguments: Any) -> Any:
            return variant(*arguments)

        call.__qualname__ += variant.__qualname__
        return call

    _overload(chosen, jit_options={"forceinline": True, **_OPTIONS})(choose)
    return chosen


def part(function: Callable[..., Any], variant: str = "") -> Any:
    """Compile a function that only kernels call.

    Closures of one function need different `variant` names: the linker takes two functions of
    one name, cached by different processes, for the same code.
    """
    function.__qualname__ += variant
    return _njit(function, no_cpython_wrapper=True, **_OPTIONS)


def kernel(function: Callable[..., Any], variant: str) -> Any:
    """Compile, at its first call, a function that Python calls. It releases the GIL."""
    function.__qualname__ += variant
    dispatcher = _njit(function, nogil=True, **_OPTIONS)
    family = "flow" if ".flow." in function.__module__ else "md"
    dispatcher._cache = _KernelCache(variant, _BUILDS[family])
    return dispatcher


def cache_folder() -> Path:
    """Return the user's folder of compiled kernels. Raise `OSError` if others can write to it."""
    parent = Path(os.environ.get("HMMFLOW_CACHE_DIR") or tempfile.gettempdir())
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows has a folder per user
    folder = parent / f"hmmflow-kernels-{user or 0}"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.lstat()
    if user is not None and (status.st_uid != user or status.st_mode & 0o022):
        raise PermissionError(f"{folder} is not private. Set HMMFLOW_CACHE_DIR to another folder")
    return folder


def _build(*sources: str) -> str:
    """Describe all that shapes the machine code of kernels that are compiled from these files."""
    folder = Path(__file__).parent
    files = sorted(file for each in ("compiler.py", *sources) for file in folder.glob(each))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    return repr((digest, numba.__version__, llvmlite.__version__, sys.version, VECTOR_UNIT))


# The sources are read at import, so an upgrade under a running worker cannot mislabel its kernels.
_BUILDS = {
    "md": _build("md/kernels/*.py", "md/potentials/*.py", "md/thermostats/*.py"),
    "flow": _build("flow/linear/kernels.py", "flow/linear/rows.py"),
}


class _KernelCache(caching.NullCache):
    def __init__(self, variant: str, build: str) -> None:
        self._variant, self._build = variant, build

    def _file(self, signature: Any, context: Any) -> Path:
        key = repr((self._build, context.codegen().magic_tuple(), str(signature)))
        return cache_folder() / f"{self._variant}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            content = self._file(sig, target_context).read_bytes()
        except OSError:
            return None
        digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if hashlib.sha256(payload).digest() != digest:
            return None
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        payload = serialize.dumps(cres._reduce())
        try:
            file = self._file(sig, cres.target_context)
            with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as aside:
                aside.write(hashlib.sha256(payload).digest() + payload)
            Path(aside.name).replace(file)
        except OSError as error:
            logger.warning("Every process will compile its kernels anew: %s", error)
