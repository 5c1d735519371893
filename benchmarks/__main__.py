"""python -m benchmarks [NAME ...]: measure, and rewrite docs/benchmarks.md and its plots."""

import argparse
import importlib
import sys

from benchmarks.common import MEDIA

NAMES = (
    "cameras",
    "disk",
    "roi",
    "peers",
    "speed",
    "links",
    "zoom",
    "soak",
    "live",
    "load",
    "browser",
    "recording",
    "archive",
    "events",
    "scenes",
    "editing",
    "compact",
    "pixelstate",
    "scaling",
    "startup",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")
    if not (MEDIA / "fixed").is_dir():
        sys.exit(f"no footage in {MEDIA}; set ROISTREAM_MEDIA as docs/benchmarks.md describes")
    for name in names:
        print(f"== {name}", flush=True)
        importlib.import_module(f"benchmarks.{name}").main()


if __name__ == "__main__":
    main()
