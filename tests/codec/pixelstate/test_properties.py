"""What holds for any footage at all."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec.pictures.picture import Picture
from codec.pixelstate import PROFILE
from codec.profile import NO_BASE
from codec.settings import Settings
from tests.codec.pixelstate.clips import (
    MOVING,
    SIMILAR,
    decode,
    describe,
    encode,
    errors,
    format_of,
    ground,
    noisy,
    with_box,
)

EVENTS = {
    "rest": lambda rgb, rng: rgb,
    "box": lambda rgb, rng: with_box(rgb, rng.integers(rgb.shape[1]), rng.integers(rgb.shape[0])),
    "pan": lambda rgb, rng: np.roll(rgb, rng.integers(-9, 10, 2), (0, 1)),
    "light": lambda rgb, rng: (rgb * rng.uniform(0.5, 1.5, 3) + 9).clip(0, 255).astype("u1"),
    "creep": lambda rgb, rng: (rgb + 11 * (rgb > 100)).clip(0, 255).astype("u1"),
    "grain": lambda rgb, rng: noisy([rgb], 5, rng.integers(99))[0],
    "snow": lambda rgb, rng: 255 * rng.integers(0, 2, rgb.shape, "u1"),
    "invert": lambda rgb, rng: 255 - rgb,
}
tolerances = st.sampled_from([0, 1, 2, 3, 4, 6, 13, 64])
keys = st.sets(st.integers(0, 10), max_size=2)


@st.composite
def clips(draw):
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    clip = [ground(draw(st.integers(1, 50)), draw(st.integers(1, 40)))]
    for event in draw(st.lists(st.sampled_from(list(EVENTS)), min_size=3, max_size=10)):
        clip.append(EVENTS[event](clip[-1], rng))
    return clip


@given(clips(), tolerances, keys)
def test_every_pixel_is_within_its_bound(clip, tolerance, keys):
    frames = encode(clip, fps=1, keys=keys, tolerance=tolerance)
    pictures, overlays = decode(frames, format_of(clip))
    moving = np.isin(overlays, (MOVING, SIMILAR))
    triggered = errors(clip[1:], np.array(clip[:-1])) > min(12 + tolerance, 20)
    assert moving[1:][triggered].all()
    assert errors(clip, pictures)[moving].max(initial=0) <= tolerance
    assert errors(clip, pictures).max() <= tolerance + 20


@given(clips(), tolerances)
def test_the_decoder_has_the_encoders_picture(clip, tolerance):
    video_format = format_of(clip)
    encoder = PROFILE.encoder(video_format, Settings(tolerance=tolerance))
    decoder = PROFILE.decoder(video_format)
    for rgb in clip:
        (job,) = encoder.push(Picture(video_format, tuple(rgb.transpose(2, 0, 1).copy())))
        decoder.apply(job().data, key=False)
        for part in ("picture", "background", "modes", "states", "contexts"):
            assert np.array_equal(getattr(decoder.state, part), getattr(encoder._state, part))


@given(clips(), tolerances, st.data())
def test_a_cut_of_a_cut_decodes_to_the_same_pictures(clip, tolerance, data):
    video_format = format_of(clip)
    frames = encode(clip, tolerance=tolerance)
    pictures, _ = decode(frames, video_format)
    for _ in range(2):
        start = data.draw(st.integers(0, len(frames) - 1))
        first = PROFILE.restart(video_format, frames[: start + 1])
        info = describe(first)
        assert (info.id, info.base, info.standalone) == (describe(frames[start]).id, NO_BASE, True)
        frames, pictures = [first, *frames[start + 1 :]], pictures[start:]
        assert np.array_equal(decode(frames, video_format)[0], pictures)


@given(clips())
def test_the_headers_shares_are_the_overlays(clip):
    frames = encode(clip)
    frames.append(PROFILE.restart(format_of(clip), frames))
    for frame, overlay in zip(frames, decode(frames, format_of(clip))[1], strict=True):
        shares = PROFILE.shares(lambda count, frame=frame: frame[:count])
        expected = np.bincount(overlay.ravel(), minlength=4) / overlay.size
        assert tuple(shares) == PROFILE.overlay_labels
        assert list(shares.values()) == pytest.approx(expected, abs=1e-4)
