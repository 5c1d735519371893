"""What the benchmarks share: the footage folder, PSNR, and writing results into docs/."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import cv2

from codec.pictures.picture import Plane

ROOT = Path(__file__).parents[1]
MEDIA = Path(os.environ.get("ROISTREAM_MEDIA", ROOT / "footage"))
PAGE = ROOT / "docs" / "benchmarks.md"
PLOTS = ROOT / "docs" / "images"


def mse(a: Plane, b: Plane) -> float:
    return cv2.norm(a, b, cv2.NORM_L2SQR) / a.size


def psnr(mean_squared_error: float) -> float:
    return 10 * math.log10(255**2 / max(mean_squared_error, 1e-5))


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(name: str, text: str) -> None:
    """Print a result, and put it between its `<!-- name -->` marks on the benchmarks page."""
    print(f"\n{text}\n", flush=True)
    block = f"<!-- {name} -->\n{text}\n<!-- /{name} -->"
    page = PAGE.read_text()
    page, found = re.subn(f"<!-- {name} -->.*?<!-- /{name} -->", lambda _: block, page, flags=re.S)
    PAGE.write_text(page if found else f"{page}\n{block}\n")
