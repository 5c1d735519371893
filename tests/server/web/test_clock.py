"""Typed times and the timeline's labels, in Berlin, where the clocks change."""

import pytest

NOW = "2025-10-27T09:00:00Z"
TYPED = {
    "8:15": "2025-10-27T07:15:00Z",
    "14:32": "2025-10-26T13:32:00Z",  # today's is still to come
    "0815": "2025-10-27T07:15:00Z",
    "815": "2025-10-27T07:15:00Z",
    "12:05 AM": "2025-10-26T23:05:00Z",
    "2025-07-01 2:32:05.25 pm": "2025-07-01T12:32:05.25Z",
    "2025-10-26 02:30": "2025-10-26T00:30:00Z",  # the first of two
    "2025-10-26T02:30:00+01:00": "2025-10-26T01:30:00Z",
    "2025-10-26T02:30:00.123456 01:00": "2025-10-26T01:30:00.123456Z",
    "-90s": "2025-10-27T08:58:30Z",
    "2025-03-30 02:30": "The clocks skipped",
    **dict.fromkeys(["24:00", "9:60", "13 pm", "2025-02-30 9:00", "noon", ""], "is not a time"),
}


@pytest.fixture
def blank(page, serve, film):
    page.goto(serve(film).url + "/healthz")
    return page


def test_typed_times(blank):
    script = """async ([texts, now]) => {
        const { parseMoment } = await import("/static/ui/clock.js");
        const { toServer } = await import("/static/stream/urls.js");
        return texts.map((text) => {
            try { return toServer(parseMoment(text, "2025-10-27", Date.parse(now))); }
            catch (error) { return error.message; }
        });
    }"""
    for text, read in zip(TYPED, blank.evaluate(script, [list(TYPED), NOW]), strict=True):
        assert TYPED[text] in read, text


def test_the_ruler_follows_the_clocks_when_they_change(blank):
    script = """async (ends) => {
        const { clockTicks } = await import("/static/ui/ruler.js");
        return clockTicks(...ends.map(Date.parse), 6).map(({ label }) => label.replace(",", ""));
    }"""
    labels = blank.evaluate(script, ["2025-10-25T22:00Z", "2025-10-26T02:00Z"])
    assert labels == ["Sun 26 Oct", "01:00", "02:00", "02:00", "03:00"]
    labels = blank.evaluate(script, ["2025-03-29T23:00Z", "2025-03-30T02:00Z"])
    assert labels[3:6] == ["01:30", "03:00", "03:30"]
