"""Events: spans of motion, found in frames' headers with nothing decoded. See docs/events.md.

The encoder's `watcher` writes `notes` into frames. The `detector` reads them as `sightings`,
follows each thing along its `trail`, and gathers the trails that last into events.
"""

from codec.events.detector import Event, EventDetector, find_events
from codec.events.footprint import touches

__all__ = ["Event", "EventDetector", "find_events", "touches"]
