"""The one way that hot loops are compiled."""

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` on first use, cache it on disk, and let it run without the GIL.

    There is no fast-math: the order of every sum is the order written, so that results
    cannot depend on how records were batched.
    """
    # Numba names the cache files after the function. It notices edits to one file only, and after
    # a save that broke off it would take the older code under that name for the new.
    function.__qualname__ += f"_{_digest_of_sources(function.__module__)}"
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable.
        if (folder := _private_temporary_folder()) is not None:
            numba.config.CACHE_DIR = str(folder)
            with suppress(RuntimeError):
                compiled._cache = _Cache(function)
    return cast(F, compiled)


class _Cache(FunctionCache):  # type: ignore[misc]
    """What `cache=True` gives, except that a full disk does not fail the kernel's first call."""

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


@cache
def _digest_of_sources(name: str) -> str:
    """Of a module and ours that it uses, directly or not: its kernels may have theirs built in."""
    found, waiting = {name}, [name]
    while waiting:
        module = sys.modules[waiting.pop()]
        # A package's names depend on which of its modules happen to have been imported.
        for value in [] if hasattr(module, "__path__") else list(vars(module).values()):
            is_module = isinstance(value, ModuleType)
            origin = str(getattr(value, "__name__" if is_module else "__module__", ""))
            if origin.startswith("escd") and origin in sys.modules and origin not in found:
                found.add(origin)
                waiting.append(origin)
    files = (sys.modules[each].__file__ for each in sorted(found))
    return hashlib.sha256(b"".join(Path(f).read_bytes() for f in files if f)).hexdigest()[:12]


def _private_temporary_folder() -> Path | None:
    """Cached kernels are code, so the folder must be one that nobody else can write to."""
    try:
        folder = Path(tempfile.gettempdir()) / f"escd-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    private = found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700
    return folder if private else None


def _popcount(_context: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda _c, builder, _s, args: builder.ctpop(args[0])


def _lowest_bit(_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.uint64), generate


def _leading_zeros(_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ctlz(args[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.uint64), generate


leading_zeros: Callable[[Any], int] = intrinsic(_leading_zeros)
"""In a kernel: the number of zeros above the highest set bit of a uint64."""

popcount: Callable[[Any], int] = intrinsic(_popcount)
"""In a kernel: the number of set bits of a uint64."""

lowest_bit: Callable[[Any], int] = intrinsic(_lowest_bit)
"""In a kernel: the position of the lowest set bit of a uint64."""
