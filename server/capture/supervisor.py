"""Keeping a live source running, whatever it does."""

import logging
import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress

from codec.errors import RoistreamError
from codec.pictures.picture import Picture
from codec.settings import Settings
from server.capture import playback
from server.capture.attempts import Attempts
from server.capture.camera import Connection
from server.capture.clock import Captured, LiveClock
from server.capture.incoming import Plan
from server.capture.protocols import check_source
from server.capture.tls import Trust
from server.config.address import (
    DEMO,
    ENCRYPTED_SCHEMES,
    LIVE_FILE,
    SCHEMES,
    is_camera,
    label_of,
    scheme_of,
)
from server.config.sources import CameraOptions

log = logging.getLogger(__name__)

_FIRST_RETRY_SECONDS = 0.25
_LAST_RETRY_SECONDS = 5.0
_STEADY_SECONDS = 5.0  # a connection that lasts this long starts the back-off afresh
_STOP_SECONDS = 0.5


class Capture:
    """Reads a URL, a device, `live:PATH` or `demo:` on a thread of its own, and reconnects.

    `on_picture` gets each picture, on one rising timeline, and the time.time() of its arrival.
    `on_state` gets "connecting" once, then each change between "live" and "offline", with a cause
    that is safe to show. Both run on that thread and must not block. `prepare` runs there too,
    before the source is opened, and may take its time. `settings` limits the rate and the width.
    """

    def __init__(
        self,
        spec: str,
        *,
        on_picture: Callable[[Picture, float], None],
        on_state: Callable[[str, str], None],
        prepare: Callable[[], None] = lambda: None,
        settings: Settings | None = None,
        options: CameraOptions | None = None,
    ) -> None:
        self.label = label_of(spec)
        if not is_camera(spec) or scheme_of(spec) not in (None, *SCHEMES):
            raise RoistreamError(
                f"{self.label}: a live source is a URL ({', '.join(SCHEMES)}), "
                f"/dev/videoN, {LIVE_FILE}FILE or {DEMO}"
            )
        file = spec.removeprefix(LIVE_FILE)
        if file != spec and (not file or scheme_of(file)):
            raise RoistreamError(f"{self.label}: {LIVE_FILE} takes a file; give a URL without it")
        self._spec, self._options = spec, options or CameraOptions()
        scheme = scheme_of(spec)
        try:
            check_source(spec)
            self._trust = Trust(self._options.certificate)
        except RoistreamError as error:
            raise RoistreamError(f"{self.label}: {error}") from None
        if self._trust.checks and scheme and scheme not in ENCRYPTED_SCHEMES:
            log.warning("%s: it is not encrypted, so no certificate is checked", self.label)
        self._attempts = Attempts(self._options, scheme)
        self._on_picture, self._on_state, self._prepare = on_picture, on_state, prepare
        self._state = ("", "")
        self._settings = settings or Settings()
        self._clock = LiveClock(self._settings.max_fps)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="capture", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Returns promptly, and no callback starts afterwards. A hung socket times out alone."""
        self._stopping.set()
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join(_STOP_SECONDS)

    def _run(self) -> None:
        self._report("connecting", "")
        with suppress(Exception):  # the first real picture meets the same fault, and reports it
            self._prepare()
        delay = _FIRST_RETRY_SECONDS
        while not self._stopping.is_set():
            if self._attempt() > _STEADY_SECONDS:
                delay = _FIRST_RETRY_SECONDS
            self._clock.disconnect()
            self._stopping.wait(delay)
            delay = min(2 * delay, _LAST_RETRY_SECONDS)

    def _attempt(self) -> float:
        """Deliver pictures until the source fails, and return for how many seconds they came."""
        max_width = self._settings.max_width
        if self._spec == DEMO:
            return self._deliver(playback.paced(playback.demo(max_width), self._stopping))
        if self._spec.startswith(LIVE_FILE):
            pictures = playback.looped(self._spec.removeprefix(LIVE_FILE), self._settings)
            return self._deliver(playback.paced(pictures, self._stopping))
        attempt, max_fps = self._attempts.next, self._settings.max_fps
        plan = Plan(self._spec, self._options, self._trust, attempt, max_fps)
        connection = Connection(plan, self._stopping, max_width)
        seconds = self._deliver(connection.pictures())
        connection.wait_closed()
        return seconds

    def _deliver(self, pictures: Generator[Captured, None, None]) -> float:
        started, first, last = time.monotonic(), 0.0, 0.0
        try:
            with closing(pictures):
                for captured in pictures:
                    if (picture := self._clock.stamp(captured)) is None:
                        continue
                    if not first:
                        self._attempts.played(captured.arrived - started)
                    first, last = first or captured.arrived, captured.arrived
                    self._report("live", "")
                    if self._stopping.is_set():
                        break
                    self._on_picture(picture, time.time() - (time.monotonic() - captured.arrived))
        except (RoistreamError, OSError) as error:
            if cause := str(error) if first else self._attempts.failed(error):
                self._report("offline", cause)
        except Exception:  # a fault of ours must not end the camera for good
            log.exception("%s: capture failed", self.label)
            self._report("offline", "an internal error")
        return last - first

    def _report(self, state: str, cause: str) -> None:
        if (state, cause) != self._state and not self._stopping.is_set():
            self._state = (state, cause)
            self._on_state(state, cause)
