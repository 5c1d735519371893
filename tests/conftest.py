import os
import re

import hypothesis
import pytest
from hypothesis.internal.conjecture import providers

_INSTALLED_BY_CI = re.compile(
    "chromium|playwright|ffmpeg|ffprobe|nginx|xvfb|xdotool|curl|openssl|gstreamer", re.IGNORECASE
)

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")
# Hypothesis also draws on the constants of whichever of our modules happen to be imported, which
# would make the examples depend on the tests that ran before.
providers._get_local_constants = lambda: providers._local_constants


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failing_needless_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failing_needless_skip((yield))


def _failing_needless_skip(report):
    """Under CI, a skip whose reason names a program that .ci/run installs is a failure."""
    if os.environ.get("CI") == "true" and report.skipped and isinstance(report.longrepr, tuple):
        reason = report.longrepr[2]
        if _INSTALLED_BY_CI.search(reason):
            report.outcome, report.longrepr = "failed", f"{reason}, but .ci/run installs it"
    return report
