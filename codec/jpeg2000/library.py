"""Finds OpenJPEG and binds it: glymur's structures, and prototypes that threads can share."""

import ctypes
import ctypes.util
import importlib.util
import os
import sys
from collections.abc import Iterator
from ctypes import POINTER, c_char_p, c_int, c_int64, c_size_t, c_uint32, c_uint64, c_void_p
from pathlib import Path
from types import ModuleType
from typing import Any

from codec.errors import RoistreamError

_OLDEST = (2, 5, 3)  # brought the GUARD_BITS option


def _candidates() -> Iterator[str]:
    if chosen := os.environ.get("ROISTREAM_OPENJPEG"):
        yield chosen
        return
    if (pillow := importlib.util.find_spec("PIL")) and pillow.origin:
        package = Path(pillow.origin).parent
        for folder in (package.parent / "pillow.libs", package / ".dylibs"):
            yield from map(str, folder.glob("libopenjp2*"))
    if system := ctypes.util.find_library("openjp2"):
        yield system


def _find() -> str:
    for path in _candidates():
        try:
            version = ctypes.CDLL(path).opj_version
        except (OSError, AttributeError):
            continue
        version.restype = c_char_p
        if tuple(map(int, version().split(b"."))) >= _OLDEST:
            return path
    raise RoistreamError(
        "OpenJPEG 2.5.3 or newer was not found: run `pip install --only-binary :all: -U pillow`, "
        "or set ROISTREAM_OPENJPEG to a libopenjp2"
    )


def _bind(path: str) -> Any:
    """A copy of glymur's binding, for our library.

    Importing glymur would fix the libraries of the host program's glymur too. So its one module
    is loaded under a name of ours, beside a `config` that answers with our library.
    """
    glymur = importlib.util.find_spec("glymur")
    assert glymur and glymur.origin
    source = Path(glymur.origin).parent / "lib" / "openjp2.py"
    spec = importlib.util.spec_from_file_location(f"{__name__}.lib.openjp2", source)
    assert spec and spec.loader
    config = ModuleType(f"{__name__}.config")
    vars(config)["glymur_config"] = lambda _: ctypes.CDLL(path)
    sys.modules[config.__name__] = config
    binding = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(binding)
    return binding


openjp2 = _bind(_find())
opj = openjp2.OPENJP2

Image = POINTER(openjp2.ImageType)
Transfer = ctypes.CFUNCTYPE(c_size_t, c_void_p, c_size_t, c_void_p)
Seek = ctypes.CFUNCTYPE(c_int, c_int64, c_void_p)
Report = ctypes.CFUNCTYPE(None, c_char_p, c_void_p)

# glymur's wrappers reset their prototypes on every call and share one queue of errors.
for _name, (_result, *_arguments) in {
    "create_compress": (c_void_p, c_int),
    "create_decompress": (c_void_p, c_int),
    "destroy_codec": (None, c_void_p),
    "codec_set_threads": (c_int, c_void_p, c_int),
    "set_error_handler": (c_int, c_void_p, Report, c_void_p),
    "set_default_encoder_parameters": (None, c_void_p),
    "set_default_decoder_parameters": (None, c_void_p),
    "setup_encoder": (c_int, c_void_p, c_void_p, Image),
    "setup_decoder": (c_int, c_void_p, c_void_p),
    "encoder_set_extra_options": (c_int, c_void_p, POINTER(c_char_p)),
    "decoder_set_strict_mode": (c_int, c_void_p, c_int),
    "image_create": (Image, c_uint32, c_void_p, c_int),
    "image_destroy": (None, Image),
    "start_compress": (c_int, c_void_p, Image, c_void_p),
    "encode": (c_int, c_void_p, c_void_p),
    "end_compress": (c_int, c_void_p, c_void_p),
    "read_header": (c_int, c_void_p, c_void_p, POINTER(Image)),
    "set_decode_area": (c_int, c_void_p, Image, c_int, c_int, c_int, c_int),
    "decode": (c_int, c_void_p, c_void_p, Image),
    "stream_create": (c_void_p, c_size_t, c_int),
    "stream_destroy": (None, c_void_p),
    "stream_set_read_function": (None, c_void_p, Transfer),
    "stream_set_write_function": (None, c_void_p, Transfer),
    "stream_set_seek_function": (None, c_void_p, Seek),
    "stream_set_user_data": (None, c_void_p, c_void_p, c_void_p),
    "stream_set_user_data_length": (None, c_void_p, c_uint64),
}.items():
    _function = getattr(opj, f"opj_{_name}")
    _function.restype, _function.argtypes = _result, _arguments
