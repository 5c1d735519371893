"""An adaptive binary range coder that reads and writes through the same calls.

Each `code_` function takes the value to write, which a reader ignores, and returns the value
written or read. So the syntax exists once, and the two ends cannot disagree about it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from codec.pictures.picture import Plane
from codec.pixelstate.block import Record, clamp, subroutine

# A context is the chance of a 1 in 65536ths, shifted left by 8, plus how often it has been used.
Contexts = NDArray[np.int32]
NUMBER_CONTEXTS = 12
_EVEN = 1 << 15
_LEAST_CHANCE = 24
_MAX_COUNT = 160
_MAX_EXPONENT = 13
_TOP = 1 << 24
_READ_AHEAD_BYTES = 3
_RATES = np.array([2**17 // (2 * count + 3) for count in range(256)])
_REGISTERS = np.dtype([(name, np.int64) for name in ("reading", "low", "range", "position")])


class Coder(NamedTuple):
    registers: Any  # one record; for a reader, `low` is how far the code lies into the range
    contexts: Contexts
    data: Plane


def new_contexts(count: int) -> Contexts:
    return np.full(count, _EVEN << 8, np.int32)


def writer(contexts: Contexts, samples: int) -> Coder:
    """With room for three times what that many samples of pure noise would take."""
    buffer = np.empty(4 * samples + 256, np.uint8)
    return Coder(np.array([(0, 0, 2**32, 0)], _REGISTERS)[0], contexts, buffer)


def reader(contexts: Contexts, data: bytes) -> Coder:
    code = int.from_bytes(data[:4].ljust(4, b"\0"))
    registers = np.array([(1, code, 2**32, 4)], _REGISTERS)[0]
    return Coder(registers, contexts, np.frombuffer(bytearray(data), np.uint8))


def written(coder: Coder) -> bytes:
    """All that was written, closed by the one byte that picks a point in the last range."""
    position = int(coder.registers["position"])
    if position > len(coder.data):
        raise OverflowError("the range coder's buffer is too small")
    last = -(-int(coder.registers["low"]) // _TOP)
    return ((int.from_bytes(coder.data[:position].tobytes()) << 8) + last).to_bytes(position + 1)


def read_whole(coder: Coder) -> bool:
    """Did the reader stop just where a writer of these bytes would have?"""
    return bool(coder.registers["position"] == len(coder.data) + _READ_AHEAD_BYTES)


@subroutine
def ran_out(coder: Coder) -> bool:
    return bool(coder.registers.position > len(coder.data) + _READ_AHEAD_BYTES)


@subroutine
def _shift_byte(registers: Record, data: Plane) -> None:
    position = registers.position
    if registers.reading:
        registers.low = registers.low << 8 | (data[position] if position < len(data) else 0)
    elif position < len(data):
        data[position] = registers.low >> 24 & 0xFF
        carry = registers.low >> 32
        while carry and position:
            position -= 1
            carry = (data[position] + 1) >> 8
            data[position] = (data[position] + 1) & 0xFF
        registers.low = (registers.low & _TOP - 1) << 8
    registers.position += 1
    registers.range <<= 8


@subroutine
def _code_at_chance(coder: Coder, chance: int, bit: int) -> int:
    registers = coder.registers
    ones = (registers.range >> 16) * chance
    if registers.reading:
        bit = int(registers.low < ones)
        registers.low -= 0 if bit else ones
    else:
        registers.low += 0 if bit else ones
    registers.range = ones if bit else registers.range - ones
    while registers.range < _TOP:
        _shift_byte(registers, coder.data)
    return bit


@subroutine
def code_bit(coder: Coder, context: int, truth: bool) -> int:
    state = coder.contexts[context]
    chance = clamp(state >> 8, _LEAST_CHANCE, 65536 - _LEAST_CHANCE)
    bit = _code_at_chance(coder, chance, int(truth))
    count = state & 0xFF
    chance += ((bit * 65535 - chance) * _RATES[count] + _EVEN) >> 16
    coder.contexts[context] = chance << 8 | min(count + 1, _MAX_COUNT)
    return bit


@subroutine
def code_even_bit(coder: Coder, truth: bool) -> int:
    return _code_at_chance(coder, _EVEN, int(truth))


@subroutine
def code_number(coder: Coder, contexts: int, value: int) -> int:
    """0 or more, as an Elias gamma code whose length and first digit adapt."""
    value += 1
    exponent = 0
    while exponent < _MAX_EXPONENT and code_bit(
        coder, contexts + min(exponent, 6), value >> exponent > 1
    ):
        exponent += 1
    number = 1
    for place in range(exponent - 1, -1, -1):
        digit = value >> place & 1 == 1
        if number == 1:
            number = 2 + code_bit(coder, contexts + 6 + min(exponent, 5), digit)
        else:
            number = 2 * number + code_even_bit(coder, digit)
    return number - 1


@subroutine
def code_signed(coder: Coder, contexts: int, value: int) -> int:
    size = code_number(coder, contexts, abs(value))
    return -size if size and code_even_bit(coder, value < 0) else size
