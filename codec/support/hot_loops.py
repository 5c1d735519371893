"""Short loops that are compiled only once they have proved to be worth it.

Loading numba takes a second and 100 MB, which a server with a few viewers on fast links is spared.
"""

import functools
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_PATIENCE_SECONDS = 0.2  # spent in all of them together, as plain Python
_spent_seconds = 0.0


def hot_loop(function: Function) -> Function:
    """Run as Python until a thread has compiled it, so that no caller waits for that.

    It must give the same results both ways, and always be called with the same types.
    """
    compiled: Callable[..., Any] | None = None
    compiling = threading.Lock()

    def compile_for(arguments: tuple[Any, ...]) -> None:
        nonlocal compiled
        import numba

        from codec.support.kernels import kernel

        dispatcher: Any = kernel(function)
        dispatcher.compile(tuple(map(numba.typeof, arguments)))
        compiled = dispatcher

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        global _spent_seconds
        if compiled:
            return compiled(*arguments)
        started = time.thread_time()
        result = function(*arguments)
        _spent_seconds += time.thread_time() - started
        if _spent_seconds > _PATIENCE_SECONDS and compiling.acquire(blocking=False):
            name = f"compile {function.__name__}"
            threading.Thread(target=compile_for, args=(arguments,), name=name, daemon=True).start()
        return result

    return cast(Function, call)
