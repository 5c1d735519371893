"""The decorators for compiled per-sample loops."""

import functools
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code for the next start."""
    compile_ = functools.partial(numba.njit, nogil=True, **_OPTIONS)
    try:
        return cast(Function, compile_(cache=True)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(Function, compile_()(function))


def inlined(function: Function) -> Function:
    """A part of kernels, compiled into each. Their cache misses an edit to it in another file."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


@intrinsic
def pointer_to(_: Any, address: Any) -> Any:
    """For `numba.carray`, in a kernel that writes into a library's memory."""
    pointer = numba.types.voidptr
    return pointer(address), lambda context, builder, _, given: builder.inttoptr(
        given[0], context.get_value_type(pointer)
    )


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, _: event.Event) -> None:
        if not self.said:
            self.said = True
            logging.getLogger(__name__).info("compiling kernels, to be cached for later starts")

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
