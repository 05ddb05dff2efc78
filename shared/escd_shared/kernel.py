"""The one way that hot loops are compiled."""

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` on first use, cache it on disk, and let it run without the GIL.

    There is no fast-math: the order of every sum is the order written, so that results
    cannot depend on how records were batched.
    """
    # Numba names the cache file after the function, and itself notices edits to one file only.
    function.__qualname__ += f"_{_digest_of_imports(function.__module__)}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable.
        folder = _private_temporary_folder()
        if folder is not None:
            numba.config.CACHE_DIR = str(folder)
        return cast(F, numba.njit(cache=folder is not None, **options)(function))


@cache
def _digest_of_imports(name: str) -> str:
    """Of our modules that a module uses, directly or not: its kernels may have theirs built in."""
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
    files = (sys.modules[each].__file__ for each in sorted(found - {name}))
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


popcount: Callable[[Any], int] = intrinsic(_popcount)
"""In a kernel: the number of set bits of a uint64."""

lowest_bit: Callable[[Any], int] = intrinsic(_lowest_bit)
"""In a kernel: the position of the lowest set bit of a uint64."""
