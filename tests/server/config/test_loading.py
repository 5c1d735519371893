from pathlib import Path

import pytest

from codec.errors import RoistreamError
from codec.settings import Region, Settings
from server.config import loading
from server.config.sources import CameraOptions, Source
from tests.server.running import ROOT

FULL = """
port = 9000
token = "from the file"
record = "kept"
record_max_age = "2d"
record_max_size = "3G"
segment_length = "1m"
allow_origins = ["https://Example.org/"]
lossless = true

[streams."Hof süd"]
source = 'rtsp://admin:hunter2@camera/live'
quality = 33.5
ignore = ["0,0,20,10", [1, 2, 3, 4]]
record = false

[streams.loop]
source = "live:clips/yard.mp4"
both_profiles = true
"""
CAMERA = '[streams.gate]\nsource = "demo:"\n'


@pytest.fixture
def load(tmp_path):
    def read(text, sources=(), environment=None, **flags):
        path = tmp_path / "site.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return loading.load(sources, flags, environment or {}, str(path))

    return read


def test_every_kind_of_key(load, tmp_path):
    options = load(FULL)
    regions = Region(0, 0, 20, 10), Region(1, 2, 3, 4)
    assert options.sources == (
        Source(
            "rtsp://admin:hunter2@camera/live",
            "Hof süd",
            Settings(quality=33.5, ignore=regions),
            record=False,
        ),
        Source(f"live:{tmp_path}/clips/yard.mp4", "loop", Settings(lossless=True), True),
    )
    assert (options.port, options.token, options.record) == (
        9000,
        "from the file",
        tmp_path / "kept",
    )
    assert (options.record_max_age, options.record_max_size) == (172800, 3 * 10**9)
    assert (options.segment_length, options.allow_origins) == (60, ("https://example.org",))
    assert "hunter2" not in repr(options) and "from the file" not in repr(options)


def test_flags_and_the_environment_override_the_file_but_not_a_stream(load):
    options = load(FULL, ["x=demo:"], {"ROISTREAM_TOKEN": "set"}, port=0, quality=45, record="here")
    assert (options.port, options.token, options.record) == (0, "set", Path("here"))
    assert [source.settings.quality for source in options.sources] == [33.5, 45, 45]
    assert not any(source.settings.lossless for source in options.sources)


def test_the_defaults_are_the_demo_on_loopback():
    options = loading.load([], {}, {"ROISTREAM_TOKEN": ""})
    assert (options.sources, options.host, options.token) == ((Source("demo:"),), "127.0.0.1", None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_files_from_windows_read_alike(load, encoding):
    assert load(FULL.replace("\n", "\r\n").encode(encoding)) == load(FULL)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it sets nothing"),
        ("prot = 1", "prot: unknown key; did you mean port?"),
        ('port = "80"', "port: needs a whole number, not text"),
        ("port = true", "port: needs a whole number, not true or false"),
        ("port = 70000", "port: needs a number from 0 to 65535"),
        ('token = ""', "token: needs 1 to"),
        ('token = "hunter2é"', "token: needs 1 to"),
        ("token = hunter2", "line 1, column 9"),
        ("quality = nan", "quality must be from 20 to 60"),
        ('allow_hosts = "a"', "allow_hosts: needs a list"),
        ('allow_origins = ["example.org"]', "allow_origins: needs origins like"),
        ('record = "a"\nrecord_max_age = "7"', "record_max_age: an age is"),
        ('record = "rtsp://a:hunter2@b"', "record: needs a value of its own"),
        ('source = "demo:"', "source: unknown key; it belongs under"),
        (CAMERA + "port = 1", "streams.gate.port: unknown key; it belongs above"),
        (CAMERA + 'quality = "high"', "streams.gate.quality: needs a number"),
        (CAMERA + "quality = 5", "streams.gate: quality must be from"),
        (CAMERA + 'profile = "h264"', "streams.gate: profile must be one of"),
        (CAMERA + "ignore = [0, 0, 5, 5]", "streams.gate.ignore: needs a list of regions"),
        (CAMERA + 'always = ["1,2"]', "streams.gate.always: a region is"),
        ("[streams.gate]", "streams.gate.source: is missing"),
        ('[streams]\ngate = "rtsp://a:hunter2@b"', "streams.gate: needs a table"),
        ('[streams."rtsp://a:hunter2@b"]\nsource = "demo:"', "cannot name a stream"),
        ("[[streams]]", "streams: needs a table"),
        ("\n# süd".encode("cp1252"), "line 2 is not UTF-8"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_errors_name_the_key_and_no_secret(load, text, cause):
    with pytest.raises(RoistreamError) as caught:
        load(text)
    message = str(caught.value)
    assert "site.toml: " in message and cause in message and "hunter2" not in message


def test_retention_without_recording_is_a_mistake():
    with pytest.raises(RoistreamError, match="--record-max-age means nothing without --record"):
        loading.load([], {"record_max_age": "1d"}, {})


def test_the_example_loads_with_its_commented_lines_too(load):
    text = (ROOT / "deploy" / "roistream.toml").read_text()
    body = text.partition("\n\n")[2]
    assert len(load(text).sources) == 2
    lines = [
        line.removeprefix("# ") if "=" in line or "[" in line else line for line in body.split("\n")
    ]
    assert len(load("\n".join(lines)).sources) == 3


def test_every_key_is_documented():
    manual = (ROOT / "docs" / "deployment.md").read_text()
    assert [
        key for key in loading.SERVER_KEYS | loading.SOURCE_KEYS if f"`{key}`" not in manual
    ] == []


def test_a_stream_has_limits_of_its_own(tmp_path):
    stream = '[streams.gate]\nsource = "demo:"\nrecord_max_age = "2d"\nrecord_max_size = "1G"\n'
    (file := tmp_path / "a.toml").write_text(stream)
    options = loading.load([], {"record": "here"}, {}, str(file))
    assert options.stream_limits == {"gate": (172_800, 10**9)}
    with pytest.raises(RoistreamError, match="gate: record_max_age means nothing without record"):
        loading.load([], {}, {}, str(file))


def test_a_streams_limits_and_camera_keys_override_the_files(load, tmp_path):
    top = 'max_fps = 12.5\nmax_width = 640\ncamera_timeout = 20\nrtsp_transport = "udp"\n'
    own = 'max_fps = 5\ncamera_timeout = "1m"\ncamera_cert = "gate.pem"\n'
    gate, other = load(top + CAMERA + own, ["demo:"], rtsp_transport="tcp").sources
    assert gate.settings == Settings(max_fps=5, max_width=640)
    assert other.settings == Settings(max_fps=12.5, max_width=640)
    assert gate.camera == CameraOptions(
        rtsp_transport="tcp", timeout=60, certificate=tmp_path / "gate.pem"
    )
    assert other.camera == CameraOptions(rtsp_transport="tcp", timeout=20)


@pytest.mark.parametrize(
    "line", ["camera_timeout = 0", "camera_timeout = true", 'rtsp_transport = "x"', "max_fps = nan"]
)
def test_a_bad_camera_key_is_named(load, line):
    with pytest.raises(RoistreamError, match=f"streams.gate.*{line.split()[0]}"):
        load(CAMERA + line)
