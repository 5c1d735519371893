import os
import subprocess
import sys


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_a_missing_library_is_explained(tmp_path):
    result = python("import codec.jpeg2000.library", ROISTREAM_OPENJPEG=str(tmp_path / "none.so"))
    assert "OpenJPEG 2.5.3 or newer was not found" in result.stderr.splitlines()[-1]


def test_a_host_program_may_have_loaded_glymur_first():
    result = python(
        "import glymur; from codec.jpeg2000.library import openjp2; print(openjp2.version())"
    )
    assert tuple(map(int, result.stdout.split("."))) >= (2, 5, 3)


def test_a_host_programs_glymur_keeps_its_own_libraries():
    show = "import glymur; print(glymur.version.tiff_version, glymur.version.openjpeg_version)"
    alone, after = python(show), python(f"import codec.jpeg2000.library; {show}")
    assert after.stdout == alone.stdout != ""
