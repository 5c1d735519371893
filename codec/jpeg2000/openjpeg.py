"""OpenJPEG's encoder and decoder, working in memory."""

import ctypes
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codec.errors import DamagedError
from codec.jpeg2000.library import Image, Report, Seek, Transfer, openjp2, opj
from codec.pictures.cells import Box

Samples = NDArray[np.int32]

_BUFFER_BYTES = 1 << 18
_END_OF_STREAM = ctypes.c_size_t(-1).value
_PART = np.dtype(openjp2.ImageComptParmType)


class _Session(ExitStack):
    """A codec and its stream, freed on exit."""

    def __init__(self, source: bytes | None = None) -> None:
        super().__init__()
        self.file = io.BytesIO(source or b"")
        self.errors: list[bytes] = []
        create = opj.opj_create_compress if source is None else opj.opj_create_decompress
        self.codec = create(openjp2.CODEC_J2K)
        self.callback(opj.opj_destroy_codec, self.codec)
        self.stream = opj.opj_stream_create(_BUFFER_BYTES, source is not None)
        self.callback(opj.opj_stream_destroy, self.stream)
        _sessions[id(self)] = self
        self.callback(_sessions.pop, id(self))
        opj.opj_set_error_handler(self.codec, _report, id(self))
        opj.opj_stream_set_user_data(self.stream, id(self), None)
        if source is None:
            opj.opj_stream_set_write_function(self.stream, _write)
        else:
            opj.opj_stream_set_read_function(self.stream, _read)
            opj.opj_stream_set_seek_function(self.stream, _seek)
            opj.opj_stream_set_user_data_length(self.stream, len(source))

    def check(self, succeeded: object) -> None:
        if not succeeded:
            cause = self.errors[0].decode(errors="replace").strip() if self.errors else "failed"
            raise DamagedError(f"OpenJPEG: {cause}")


_sessions: dict[int, _Session] = {}


@Transfer
def _read(buffer: int, count: int, session: int) -> int:
    data = _sessions[session].file.read(count)
    ctypes.memmove(buffer, data, len(data))
    return len(data) or _END_OF_STREAM


@Transfer
def _write(buffer: int, count: int, session: int) -> int:
    return _sessions[session].file.write(ctypes.string_at(buffer, count))


@Seek
def _seek(offset: int, session: int) -> int:
    _sessions[session].file.seek(offset)
    return 1


@Report
def _report(message: bytes, session: int) -> None:
    _sessions[session].errors.append(message)


def _address(part: Any) -> int:
    """Of a component's samples."""
    return ctypes.c_void_p.from_buffer(part, openjp2.ImageCompType.data.offset).value or 0


def _planes(image: Any) -> list[Samples]:
    """Views of an image's samples, valid for as long as OpenJPEG keeps them."""
    planes = []
    for part in image.contents.comps[: image.contents.numcomps]:
        memory = _view(_address(part), part.h * part.w * 4, _WRITABLE)
        planes.append(np.frombuffer(memory, np.int32).reshape(part.h, part.w))
    return planes


# np.ctypeslib.as_array would make and keep a new ctypes class for every size of box.
_WRITABLE = 0x200
_view = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)


def encoder_defaults() -> Any:
    parameters = openjp2.CompressionParametersType()
    opj.opj_set_default_encoder_parameters(ctypes.byref(parameters))
    return parameters


def compress(
    shape: tuple[int, int],
    steps: Sequence[tuple[int, int]],
    fill: Callable[[NDArray[np.int64]], None],
    parameters: ctypes.Structure,
    options: Sequence[bytes] = (),
    *,
    bits: int,
    signed: bool,
) -> bytes:
    """Code a plane for each step across and down a grid. `fill` is given their addresses."""
    parts = (openjp2.ImageComptParmType * len(steps))()
    fields = np.frombuffer(parts, _PART)
    fields["dx"], fields["dy"] = np.transpose(steps)
    fields["h"], fields["w"] = (
        -(-side // fields[step].astype(int)) for side, step in zip(shape, ("dy", "dx"), strict=True)
    )
    fields["prec"], fields["sgnd"] = bits, signed
    extras = (ctypes.c_char_p * (len(options) + 1))(*options, None)

    with _Session() as session:
        image = opj.opj_image_create(len(parts), parts, openjp2.CLRSPC_UNSPECIFIED)
        session.check(image)
        session.callback(opj.opj_image_destroy, image)
        image.contents.y1, image.contents.x1 = shape
        fill(np.array([_address(part) for part in image.contents.comps[: len(steps)]]))
        session.check(opj.opj_setup_encoder(session.codec, ctypes.byref(parameters), image))
        session.check(opj.opj_encoder_set_extra_options(session.codec, extras))
        session.check(opj.opj_start_compress(session.codec, image, session.stream))
        session.check(opj.opj_encode(session.codec, session.stream))
        session.check(opj.opj_end_compress(session.codec, session.stream))
        return session.file.getvalue()


def decompress(
    codestream: bytes, boxes: Sequence[Box | None] = (None,), threads: int = 1, halvings: int = 0
) -> Iterator[list[Samples]]:
    """Decode each box (None is the whole picture) in strict mode, with its sides halved so often.

    Each result is OpenJPEG's own memory, to be copied before the next one is asked for.
    """
    parameters = openjp2.DecompressionParametersType()
    opj.opj_set_default_decoder_parameters(ctypes.byref(parameters))
    parameters.cp_reduce = halvings
    with _Session(codestream) as session:
        session.check(opj.opj_setup_decoder(session.codec, ctypes.byref(parameters)))
        session.check(opj.opj_decoder_set_strict_mode(session.codec, 1))
        if threads > 1:
            opj.opj_codec_set_threads(session.codec, threads)
        image = Image()
        session.check(opj.opj_read_header(session.stream, session.codec, ctypes.byref(image)))
        session.callback(opj.opj_image_destroy, image)
        for box in boxes:
            if box:
                session.check(opj.opj_set_decode_area(session.codec, image, *box))
            session.check(opj.opj_decode(session.codec, session.stream, image))
            yield _planes(image)
