"""/healthz and /metrics."""

from collections.abc import Iterator, Sequence

from aiohttp import web
from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, SummaryMetricFamily
from prometheus_client.registry import Collector

from server.routes.access import OPEN_PATH
from server.routes.common import CATALOG
from server.routes.jpeg import MAKER
from server.routes.limits import Limit
from server.streams.catalog import Catalog

_MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_CAMERA_STATES = ("connecting", "live", "offline", "failed")
_GAUGE, _COUNTER = GaugeMetricFamily, CounterMetricFamily
_STREAM_NUMBERS = (
    (_GAUGE, "viewers", "Viewers of the pushed stream and of MJPEG"),
    (_COUNTER, "sent_frames", "Frames pushed to viewers"),
    (_COUNTER, "skipped_frames", "Frames that viewers skipped to keep time"),
    (_COUNTER, "dropped_frames", "Camera pictures that the encoder had no time for"),
)
_STREAM_SUMMARIES = (
    ("delay_seconds", "sent_frames", "How late a pushed frame is, with the backlog ahead of it"),
    ("encode_seconds", "encoded_frames", "Time to encode a frame"),
)


def install(app: web.Application, limits: Sequence[Limit]) -> None:
    registry = CollectorRegistry()
    registry.register(_Collector(app, limits))
    ProcessCollector(registry=registry)

    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": _MEDIA_TYPE})

    app.router.add_get(OPEN_PATH, health)
    app.router.add_get("/metrics", metrics)


class _Collector(Collector):
    def __init__(self, app: web.Application, limits: Sequence[Limit]) -> None:
        self._app, self._limits = app, limits

    def collect(self) -> Iterator[Metric]:
        yield from _traffic(self._app[CATALOG])
        yield from _cameras(self._app[CATALOG])
        yield _COUNTER("roistream_jpegs", "JPEGs encoded", self._app[MAKER].jobs.started)
        for kind, name, member, meaning in (
            (_GAUGE, "limit", "most", "The most that there may be at once"),
            (_GAUGE, "limit_used", "used", "How many there are"),
            (_COUNTER, "limit_refusals", "refusals", "Requests refused at a limit"),
        ):
            family = kind(f"roistream_{name}", meaning, labels=["of"])
            for limit in self._limits:
                family.add_metric([limit.what], getattr(limit, member))
            yield family


def _traffic(catalog: Catalog) -> Iterator[Metric]:
    # Recordings run to thousands, so a file in a folder has series only once it is watched.
    counted = {name: catalog.counters[name] for name in catalog.permanent_names()}
    counted |= {name: c for name, c in catalog.counters.items() if c.sent_bytes}
    for kind, member, meaning in _STREAM_NUMBERS:
        family = kind(f"roistream_{member}", meaning, labels=["stream"])
        for name, counters in counted.items():
            family.add_metric([name], getattr(counters, member))
        yield family
    for total, count, meaning in _STREAM_SUMMARIES:
        summary = SummaryMetricFamily(f"roistream_{total}", meaning, labels=["stream"])
        for name, counters in counted.items():
            summary.add_metric([name], getattr(counters, count), getattr(counters, total))
        yield summary
    sent = _COUNTER("roistream_sent_bytes", "Bytes of video sent", labels=["stream", "kind"])
    for name, counters in counted.items():
        for purpose, size in counters.sent_bytes.items():
            sent.add_metric([name, purpose], size)
    yield sent


def _cameras(catalog: Catalog) -> Iterator[Metric]:
    states = _GAUGE("roistream_camera_state", "1 for its state", labels=["stream", "state"])
    failing = _GAUGE("roistream_recorder_failing", "1 while frames are lost", labels=["stream"])
    for name, stream in catalog.running.items():
        for state in _CAMERA_STATES if stream.live else ():
            states.add_metric([name, state], stream.state == state)
        if recorder := getattr(stream, "recorder", None):
            failing.add_metric([name], recorder.error is not None)
    yield from (states, failing)
