"""The units that a frame is coded in, and what the compiled loops share.

A picture is planar RGB, padded to whole blocks of 8x8 pixels. A block has four quads of 4x4, and
its 64 samples are kept quad by quad.

In compiled code `+ 0` widens a value to 64 bits: numba wants one type in a tuple, and compiles a
function again for each type that it is called with. Its cache notices edits to a kernel's own file
only, so after editing a subroutine, delete this package's __pycache__.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from codec.pictures.picture import Plane
from codec.support.kernels import kernel

QUAD, BLOCK = 4, 8
MARGIN = 8  # repeated edge pixels around the reference picture
# The index among a block's samples of each of its pixels, taken in raster order.
SAMPLE_AT = np.arange(64).reshape(2, 2, QUAD, QUAD).swapaxes(1, 2).ravel()

# A quad's mode. Held and repainted quads are both stationary; the last two modes are "painted".
BACKGROUND, HELD, REPAINTED, MOVING = range(4)
# A pixel's state, in the order of the profile's overlay labels.
SHOWN_MOVING, SHOWN_STATIONARY, SHOWN_SIMILAR = 1, 2, 3

# A label says where a painted quad is predicted from: one of these two, or a displacement into
# the previous picture, in quarter pixels.
FROM_BACKGROUND, FROM_NEIGHBOURS = -1, -2
MAX_DISPLACEMENT = 1023

# A numpy record, which a kernel passes on as one pointer, with no reference counting.
Record = Any
Modes = NDArray[np.int8]
Labels = NDArray[np.int32]
Function = TypeVar("Function", bound=Callable[..., Any])

_BLOCK = np.dtype(
    [
        ("row", np.int64),  # of the first quad
        ("column", np.int64),
        ("last_displacement", np.int64),
        ("split", np.int64),  # 1: a transform a quad; 0: one for the block
        ("last_coded", np.int32, (3,)),  # by component: did the last transform have any level?
        ("wanted", np.int32, (3, 64)),  # the source's samples, when encoding
        ("predicted", np.int32, (3, 64)),
        ("levels", np.int32, (3, 64)),
        ("residual", np.int32, (3, 64)),
        ("samples", np.int32, (3, 64)),
        ("corrections", np.int32, (3, 64)),
        ("scratch", np.int32, (28,)),
        ("misfit", np.float32, (3, BLOCK, BLOCK)),  # from here on, an encoder's working space
        ("half_transformed", np.float32, (BLOCK, BLOCK)),
        ("coefficients", np.float32, (BLOCK, BLOCK)),
        ("trial_levels", np.int32, (2, 3, 64)),
    ],
    align=True,
)


class Canvas(NamedTuple):
    """One frame while it is coded."""

    picture: Plane  # starts as the background
    background: Plane
    reference: Plane  # the previous picture, with a margin
    modes: Modes
    previous_modes: Modes
    labels: Labels
    states: Plane
    tolerance: int  # 0: painted quads are coded exactly, with no transform
    moving_step: int
    stationary_step: int


def new_block() -> NDArray[np.void]:
    blocks = np.zeros(1, _BLOCK)
    blocks["last_displacement"] = STILL
    return blocks


def block_kernel(function: Function) -> Function:
    """A kernel that allocates nothing. Counting references to a canvas would take a tenth more."""
    compiled: Any = kernel(function)
    compiled.targetoptions["_nrt"] = False
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """Compile into the kernels that call it. It cannot allocate, and so counts no references."""
    return cast(Function, register_jitable(_nrt=False, error_model="numpy")(function))


def inline(function: Function) -> Function:
    """A subroutine that calls large ones. Compiled alone, it would compile them all again."""
    return cast(Function, numba.njit(inline="always")(function))


@subroutine
def clamp(value: int, low: int, high: int) -> int:
    return max(low, min(value, high))


@subroutine
def quad_position(block: Record, quad: int) -> tuple[int, int]:
    """The quad's row and column. `max` shows the compiler that no index made of them wraps."""
    return max(block.row + (quad >> 1), 0), max(block.column + (quad & 1), 0)


@subroutine
def quad_mode(modes: Modes, block: Record, quad: int) -> int:
    mode: int = modes[quad_position(block, quad)] + 0
    return mode


@subroutine
def displacement_label(down: int, across: int) -> int:
    down = clamp(down, -MAX_DISPLACEMENT, MAX_DISPLACEMENT)
    across = clamp(across, -MAX_DISPLACEMENT, MAX_DISPLACEMENT)
    return (down + 1024) << 11 | (across + 1024)


@subroutine
def displacement(label: int) -> tuple[int, int]:
    return (label >> 11) - 1024, (label & 2047) - 1024


STILL = displacement_label(0, 0)
