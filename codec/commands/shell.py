"""What the three command lines share: logging, one-line errors and argument types."""

import argparse
import gc
import logging
import math
import os
import re
import sys
from collections.abc import Callable
from typing import NoReturn

from codec.errors import RoistreamError
from codec.settings import MASK_RULES, PROFILE_NAMES, Region, Settings
from codec.support.memory import reuse_freed_memory

MIN_RATE_BPS = 8_000
_OBJECTS_PER_COLLECTION = 30_000  # at Python's 700, collecting takes a tenth of the start-up
_RATE = re.compile(r"(\d+(?:\.\d*)?(?:e\+?\d+)?)\s*([kmg]?)(?:bit(?:/s)?|bps)?", re.IGNORECASE)


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {printable(message)} (see --help)\n")


def printable(text: str) -> str:
    """One line with no control characters, so that users' text cannot forge output."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class OneLineFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def run(program: str, body: Callable[[], int | None], log_format: str = "%(message)s") -> int:
    """Run a command with logging on standard error, and turn its failure into one line."""
    # Nothing here needs BLAS threads, and starting them costs CPU when numpy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Nor OpenCV's, which spend more on waking than they save on our small arrays.
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    reuse_freed_memory()
    handler = logging.StreamHandler()
    handler.setFormatter(OneLineFormatter(log_format))
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    for package in ("codec", "server", "client"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        return body() or 0
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except RoistreamError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    print(f"{program}: {printable(cause)}", file=sys.stderr)
    return 1


def parse_rate(text: str) -> float:
    """Bits a second, from `500000`, `500k` or `1.2M`."""
    match = _RATE.fullmatch(text.strip())
    rate = float(match[1]) * 1000 ** " kmg".index(match[2].lower() or " ") if match else 0
    if not MIN_RATE_BPS <= rate < math.inf:
        raise RoistreamError(f"a rate is 8k or more bits a second, like 500k or 2M, not {text!r}")
    return rate


def at_least(minimum: int) -> Callable[[str], int]:
    """An argparse type for whole numbers."""

    def convert(text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", text) or int(text) < minimum:
            raise argparse.ArgumentTypeError(f"needs a whole number from {minimum}, not {text!r}")
        return int(text)

    return convert


def frame_rate(text: str) -> float:
    """An argparse type for `25`, `12.5` or `30000/1001`."""
    count, slash, seconds = text.partition("/")
    try:
        return float(count) / float(seconds if slash else 1)
    except (ValueError, ZeroDivisionError):
        message = f"needs a rate like 25, 12.5 or 30000/1001, not {text!r}"
        raise argparse.ArgumentTypeError(message) from None


def add_settings_arguments(parser: argparse.ArgumentParser) -> None:
    defaults = Settings()
    group = parser.add_argument_group("encoding")
    group.add_argument("--profile", choices=PROFILE_NAMES, default=defaults.profile)
    fidelity = group.add_mutually_exclusive_group()
    fidelity.add_argument(
        "--quality",
        type=float,
        default=defaults.quality,
        metavar="DB",
        help="the PSNR to aim at (default %(default)g)",
    )
    fidelity.add_argument("--lossless", action="store_true", help="keep the planes bit for bit")
    group.add_argument(
        "--shift-level",
        type=int,
        default=defaults.shift_level,
        metavar="N",
        help="low bits of the 16-bit mean RGB that motion ignores, 0 to 15 (default %(default)s)",
    )
    group.add_argument(
        "--mask",
        choices=MASK_RULES,
        default=defaults.mask,
        help="guarded (default); published is the shift level alone; none makes frames plain",
    )
    group.add_argument(
        "--compact",
        action="store_true",
        help="store diffs, and a whole frame only now and then: far smaller for a fixed camera",
    )
    group.add_argument(
        "--tolerance",
        type=int,
        default=defaults.tolerance,
        metavar="N",
        help="pixelstate: the largest error in a moving pixel's channels (default %(default)s)",
    )
    for flag, purpose in (("--always", "sent in every diff"), ("--ignore", "ignored for motion")):
        group.add_argument(
            flag, action="append", default=[], metavar="X,Y,W,H", help=f"a region that is {purpose}"
        )
    add = parser.add_argument_group("source").add_argument
    add("--max-fps", type=frame_rate, metavar="N", help="drop pictures beyond N a second")
    add(
        "--max-width",
        type=at_least(1),
        metavar="N",
        help="scale wider pictures down to N pixels; regions count the scaled pixels",
    )
    add(
        "--source-fps",
        type=frame_rate,
        metavar="N",
        help="the true rate of a raw stream, a folder of images or a file with wrong times",
    )


def settings_from(arguments: argparse.Namespace) -> Settings:
    return Settings(
        profile=arguments.profile,
        quality=arguments.quality,
        lossless=arguments.lossless,
        shift_level=arguments.shift_level,
        mask=arguments.mask,
        compact=arguments.compact,
        tolerance=arguments.tolerance,
        always=tuple(Region.parse(text) for text in arguments.always),
        ignore=tuple(Region.parse(text) for text in arguments.ignore),
        max_fps=arguments.max_fps,
        max_width=arguments.max_width,
        source_fps=arguments.source_fps,
    )
