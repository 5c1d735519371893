"""Run as a module, this prints the kernels that encoding needs beyond `compile_kernels`."""

import gc
import itertools
import subprocess
import sys
from dataclasses import replace
from typing import get_args

import pytest
from numba.core.dispatcher import Dispatcher

from benchmarks.common import ROOT
from codec.encoding import SceneEncoder, compile_kernels
from codec.pictures.picture import Layout
from codec.settings import Region, Settings
from codec.video.convert import convert
from tests.footage import SMALL, yard

CASES = {
    "roi": Settings(always=(Region(0, 0, 8, 8),), ignore=(Region(100, 70, 30, 30),)),
    "lossless": Settings(lossless=True),
    "pixelstate": Settings(profile="pixelstate"),
}


@pytest.mark.parametrize("case", CASES)
def test_nothing_is_left_to_compile(case):
    command = [sys.executable, "-m", "tests.codec.test_kernels", case]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def loaded_kernels():
    kernels = (each for each in gc.get_objects() if type(each) in Dispatcher.__subclasses__())
    return {f"{kernel.__name__}{types}" for kernel in kernels for types in kernel.signatures}


def print_late_kernels(settings):
    for live in (True, False):
        compile_kernels(settings, live=live)
        before = loaded_kernels()
        assert before
        for layout, size in itertools.product(get_args(Layout), [(160, 120), (131, 77)]):
            source = replace(SMALL, width=size[0], height=size[1], layout=layout)
            encoder = SceneEncoder(source, settings, live=live)
            for index, picture in enumerate(yard(8) + yard(3, seed=1)):
                for job in encoder.push(convert(picture, source), background=index % 2 == 0)[0]:
                    job()
        for kernel in loaded_kernels() - before:
            print(kernel)


if __name__ == "__main__":
    print_late_kernels(CASES[sys.argv[1]])
