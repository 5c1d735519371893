"""Options from flags, the environment and a TOML file, in that order of precedence."""

import difflib
import json
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from codec.errors import RoistreamError
from codec.settings import Region, Settings
from server.config.address import DEMO, LIVE_FILE
from server.config.options import Options
from server.config.sources import RTSP_TRANSPORTS, CameraOptions, Source, redacted, split_name
from server.config.units import parse_age, parse_size

TOKEN_VARIABLE = "ROISTREAM_TOKEN"
MAX_FILE_BYTES = 2**20
_HOST = r"(?:[a-z0-9_.-]{1,253}|\[[0-9a-f:.]+\])"
_TYPE_NAMES = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list in brackets",
    dict: "a table",
}
_NEEDS = {
    "tls_key": "tls_cert",
    "record_max_age": "record",
    "record_max_size": "record",
    "segment_length": "record",
}

Converter = Callable[[Any], Any]  # checks and converts one value
Values = dict[str, Any]


def _typed(kind: type, convert: Converter = lambda value: value) -> Converter:
    def read(value: Any) -> Any:
        if type(value) is not kind and (type(value), kind) != (int, float):
            given = _TYPE_NAMES.get(type(value), "a date or time")
            raise RoistreamError(f"needs {_TYPE_NAMES[kind]}, not {given}")
        return convert(value)

    return read


def _text(convert: Callable[[str], Any] = str) -> Converter:
    """Text that messages may quote, so a camera's URL in the wrong place is refused first."""

    def read(text: str) -> Any:
        if redacted(text) != text:
            raise RoistreamError("needs a value of its own, not a URL")
        if not text.strip() or "\0" in text:
            raise RoistreamError("is empty, or holds a NUL")
        return convert(text)

    return _typed(str, read)


def _whole(low: int, high: int) -> Converter:
    def read(number: int) -> int:
        if not low <= number <= high:
            raise RoistreamError(f"needs a number from {low} to {high}, not {number}")
        return number

    return _typed(int, read)


def _matching(pattern: str, example: str) -> Converter:
    def read(text: str) -> str:
        if not re.fullmatch(pattern, text := text.strip().lower().removesuffix("/")):
            raise RoistreamError(f"needs {example}")
        return text

    return _typed(str, read)


def _list_of(read: Converter) -> Converter:
    return _typed(list, lambda values: tuple(map(read, values)))


def _path(text: str) -> Path:
    try:
        return Path(text).expanduser()
    except RuntimeError:  # no such user, so it is a name like any other
        return Path(text)


def _token(text: str) -> str:
    if not re.fullmatch(r"[ -~]{1,1000}", text := text.strip()):
        raise RoistreamError("needs 1 to 1000 printable ASCII characters")
    return text


def _webhook(text: str) -> str:
    """No message quotes it, as any part may be a secret."""
    text = text.strip()
    with suppress(ValueError):
        url = urlsplit(text)
        usable = url.scheme in ("http", "https") and url.hostname and url.port != 0
        if usable and text.isprintable() and " " not in text:
            return text
    raise RoistreamError("needs a URL that starts with http:// or https://, with no spaces")


def _timeout(value: Any) -> float:
    """Seconds, as a number or as text like `20` or `20s`."""
    match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?([sm]?)", str(value).strip())
    seconds = float(match[1]) * (60 if match[2] == "m" else 1) if match else 0
    if not 0.1 <= seconds <= 3600:
        raise RoistreamError("needs a time from 0.1s to 60m, like 20s")
    return seconds


def _region(value: Any) -> Region:
    if isinstance(value, list):
        value = ",".join(map(str, value))
    if not isinstance(value, str):
        raise RoistreamError('needs a list of regions, like ["0,0,200,40"]')
    region: Region = _text(Region.parse)(value)
    return region


SERVER_KEYS: dict[str, Converter] = {
    "host": _matching(r"[\w.:%-]{1,253}", "an address like 0.0.0.0 or ::, or a name"),
    "port": _whole(0, 65535),
    "max_viewers": _whole(1, 1_000_000),
    "max_exports": _whole(0, 1000),
    "token": _typed(str, _token),
    "tls_cert": _text(_path),
    "tls_key": _text(_path),
    "allow_hosts": _list_of(_matching(rf"\*|{_HOST}", "names like video.example.org, no port")),
    "allow_origins": _list_of(
        _matching(rf"\*|https?://{_HOST}(:\d{{1,5}})?", "origins like https://example.org, no path")
    ),
    "allow_embedding": _typed(bool),
    "webhook": _typed(str, _webhook),
    "record": _text(_path),
    "record_max_age": _text(parse_age),
    "record_max_size": _text(parse_size),
    "segment_length": _text(parse_age),
}
ENCODING_KEYS: dict[str, Converter] = {
    "profile": _text(),
    "both_profiles": _typed(bool),
    "quality": _typed(float),
    "lossless": _typed(bool),
    "shift_level": _typed(int),
    "mask": _text(),
    "compact": _typed(bool),
    "tolerance": _typed(int),
    "always": _list_of(_region),
    "ignore": _list_of(_region),
    "max_fps": _typed(float),
    "max_width": _typed(int),
    "source_fps": _typed(float),
}
CAMERA_KEYS: dict[str, Converter] = {
    "rtsp_transport": _matching("|".join(RTSP_TRANSPORTS), "auto, tcp or udp"),
    "camera_timeout": _timeout,
    "camera_cert": _text(_path),
}
SOURCE_KEYS = ENCODING_KEYS | CAMERA_KEYS  # each stream's own, with defaults at the top
_LIMIT_KEYS = {key: SERVER_KEYS[key] for key in ("record_max_age", "record_max_size")}
_STREAM_KEYS = {"source": _typed(str), "record": _typed(bool)} | _LIMIT_KEYS | SOURCE_KEYS
_FILE_KEYS = SERVER_KEYS | SOURCE_KEYS | {"streams": _typed(dict)}


def load(
    sources: Sequence[str], flags: Values, environment: Mapping[str, str], file: str | None = None
) -> Options:
    """`flags` holds only those that were given, under the file's keys."""
    values: Values = {}
    tables: dict[str, Values] = {}
    if file is not None:
        with _blaming("--config: "):
            path = _text(_path)(file)
        with _blaming(f"{file}: "):
            values, tables = _read_file(path)
    if token := environment.get(TOKEN_VARIABLE):
        with _blaming(f"{TOKEN_VARIABLE}: "):
            values["token"] = _token(token)
    given = {}
    for key, value in flags.items():
        with _blaming(f"{_flag(key)}: "):
            given[key] = _FILE_KEYS[key](value)
    values = _overridden(values, given)
    for key, needed in _NEEDS.items():
        if key in values and needed not in values:
            spell = _flag if key in flags else str
            raise RoistreamError(f"{spell(key)} means nothing without {spell(needed)}")

    defaults = {key: values.pop(key) for key in SOURCE_KEYS if key in values}
    _source(None, DEMO, defaults)  # so that no stream takes the blame for a default
    chosen, limits = [], {}
    for name, table in tables.items():
        with _blaming(f"{file}: streams.{redacted(name)}: "):
            location = table.pop("source")
            for key in _LIMIT_KEYS:
                if key in table and "record" not in values:
                    raise RoistreamError(f"{key} means nothing without record, a folder")
            limits[name] = table.pop("record_max_age", None), table.pop("record_max_size", None)
            chosen.append(_source(name, location, _overridden(defaults, table)))
    for given_name, location in map(split_name, sources or ([] if tables else [DEMO])):
        chosen.append(_source(given_name, location, defaults))
    return Options(sources=tuple(chosen), stream_limits=limits, **values)


def _overridden(defaults: Values, choices: Values) -> Values:
    if "quality" in choices or choices.get("profile") == "pixelstate":
        defaults = defaults | {"lossless": False}
    return defaults | choices


def _source(name: str | None, location: str, values: Values) -> Source:
    values = dict(values)
    both, record = values.pop("both_profiles", False), values.pop("record", True)
    camera = CameraOptions(
        rtsp_transport=values.pop("rtsp_transport", CameraOptions.rtsp_transport),
        timeout=values.pop("camera_timeout", CameraOptions.timeout),
        certificate=values.pop("camera_cert", None),
    )
    return Source(location, name, Settings(**values), both, record, camera)


def _read_file(path: Path) -> tuple[Values, dict[str, Values]]:
    """Paths in the file start from its folder."""
    if not (values := _read_table(_parse(path), _FILE_KEYS)):
        raise RoistreamError("it sets nothing")  # a file cut to nothing has lost its token too
    tables = {}
    for name, table in values.pop("streams", {}).items():
        prefix = f"streams.{redacted(name)}"
        with _blaming(f"{prefix}: "):
            _typed(dict)(table)
        with _blaming(f"{prefix}."):
            tables[name] = table = _read_table(table, _STREAM_KEYS)
            if not table.get("source", "").strip():
                raise RoistreamError("source: is missing")
        table["source"] = _anchored(table["source"].strip(), path.parent)
    for table in (values, *tables.values()):
        table |= {key: path.parent / at for key, at in table.items() if isinstance(at, Path)}
    _source(None, DEMO, {key: values[key] for key in ENCODING_KEYS if key in values})
    return values, tables


def _parse(path: Path) -> Values:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise RoistreamError(f"a configuration has {MAX_FILE_BYTES} bytes at most")
        # Windows editors write byte-order marks and UTF-16, which JSON's rule tells apart.
        text = data.decode(json.detect_encoding(data))
        return tomllib.loads(re.sub(r"\r+\n?", "\n", text))
    except OSError as error:
        raise RoistreamError(error.strerror) from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise RoistreamError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise RoistreamError(f"not valid TOML: {error}") from None


def _read_table(table: Values, readers: dict[str, Converter]) -> Values:
    values = {}
    for key, value in table.items():
        with _blaming(f"{redacted(key)}: "):
            if key not in readers:
                raise RoistreamError(f"unknown key; {_advice(key, readers)}")
            values[key] = readers[key](value)
    return values


def _advice(key: str, known: dict[str, Converter]) -> str:
    if key in _FILE_KEYS:
        return "it belongs above the first [streams.NAME]"
    if key in _STREAM_KEYS:
        return "it belongs under a [streams.NAME]"
    if close := difflib.get_close_matches(key.lower(), known, 1):
        return f"did you mean {close[0]}?"
    return f"the keys here are {', '.join(known)}"


def _anchored(location: str, folder: Path) -> str:
    prefix = LIVE_FILE if location.startswith(LIVE_FILE) else ""
    file = location.removeprefix(prefix)
    if not file or file == DEMO or redacted(file) != file:
        return location
    return prefix + str(folder / _path(file))


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


@contextmanager
def _blaming(prefix: str) -> Iterator[None]:
    try:
        yield
    except RoistreamError as error:
        raise RoistreamError(f"{prefix}{error}") from None
