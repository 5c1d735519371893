"""A slow second decoder that follows docs/pixelstate-frames.md, and shares no code with ours."""

import io
import zlib
from collections import defaultdict
from itertools import product

import numpy as np
from PIL import Image

CONTEXTS = 887
TAPS = np.array([(0, 64, 0, 0), (-6, 56, 16, -2), (-6, 38, 38, -6), (-2, 16, 56, -6)])
BANDS = (0, 1, 2, 3, 4, 5, 5, 6, 6, *[7] * 6)
GRB = (1, 0, 2)


def counted(stream):
    length = shift = 0
    while True:
        (byte,) = stream.read(1)
        length, shift = length | (byte & 127) << shift, shift + 7
        if byte < 128:
            return stream.read(length)


def lit(rgb, light):
    return (rgb + (light[::2] * (256 - rgb) + light[1::2] * rgb + 128 >> 8)).clip(0, 255)


def wave(frequency, side):
    cosine = np.cos(np.pi * frequency * (np.arange(side) + 0.5) / side)
    return cosine / np.linalg.norm(cosine)


def window(row, column, side=4):
    return np.s_[4 * row : 4 * row + side, 4 * column : 4 * column + side]


class Reference:
    def decode(self, frame):
        """The padded picture."""
        stream = io.BytesIO(counted(io.BytesIO(frame[19:])))
        flags, *self.steps = stream.read(3)
        self.tolerance, resume = flags & 127, b""
        light = np.frombuffer(stream.read(6) if flags & 128 else bytes(6), "i1").astype(int)
        if frame[0] & 1:
            rgb = np.array(Image.open(io.BytesIO(counted(stream))), int)
            padding = (0, -rgb.shape[0] % 8), (0, -rgb.shape[1] % 8), (0, 0)
            self.plate = self.picture = np.pad(rgb, padding, "edge")
            self.light, self.modes, self.contexts = 0, {}, [(32768, 0)] * CONTEXTS
            resume = counted(stream)
        self.background = lit(self.plate, light)
        self.reference, self.light = lit(self.picture, light - self.light), light
        self.picture = self.background.copy()
        self.old = defaultdict(int, {at: m - (m == 2) for at, m in self.modes.items()})
        self.modes, self.labels, self.last = defaultdict(int), {}, (0, 0)
        self.before, self.misses = [0] * 3, np.zeros((3, 64), int)
        self.data = io.BytesIO(stream.read() + bytes(3))
        self.range, self.code = 2**32, int.from_bytes(self.data.read(4))
        for corner in product(*(range(0, side // 4, 2) for side in self.plate.shape[:2])):
            self.block(*corner)
        assert not self.data.read()
        if resume:
            parts = np.frombuffer(zlib.decompress(resume, -15), "u1").reshape(3, CONTEXTS)
            self.contexts = [(high * 256 + low, count) for high, low, count in parts.T.tolist()]
        return self.picture

    def even(self, chance=32768):
        ones = (self.range >> 16) * chance
        bit = int(self.code < ones)
        self.code, self.range = (self.code, ones) if bit else (self.code - ones, self.range - ones)
        while self.range < 2**24:
            self.code, self.range = self.code * 256 + self.data.read(1)[0], self.range * 256
        return bit

    def bit(self, context):
        chance, count = self.contexts[context]
        chance = min(max(chance, 24), 65512)
        bit = self.even(chance)
        chance += (65535 * bit - chance) * (131072 // (2 * count + 3)) + 32768 >> 16
        self.contexts[context] = chance, min(count + 1, 160)
        return bit

    def number(self, context):
        digits, number = 0, 1
        while digits < 13 and self.bit(context + min(digits, 6)):
            digits += 1
        for digit in range(digits):
            number = 2 * number + (self.even() if digit else self.bit(context + 6 + min(digits, 5)))
        return number - 1

    def signed(self, context):
        size = self.number(context)
        return -size if size and self.even() else size

    def block(self, row, column):
        quads = list(product((row, row + 1), (column, column + 1)))
        self.read_modes(row, column, quads)
        painted = [at for at in quads if self.modes[at] > 1]
        for at in quads:
            if self.modes[at] == 1:
                self.picture[window(*at)] = self.reference[window(*at)]
        predicted = {at: self.predict(*at, self.label(*at, quads.index(at))) for at in painted}
        if painted and self.tolerance:
            self.residual(predicted, int(any(self.modes[at] == 3 for at in quads)))
        elif painted:
            self.exact(row, column, predicted)

    def read_modes(self, row, column, quads):
        old, modes = self.old, self.modes
        near = max(modes[row - 1, column], modes[row - 1, column + 1]) > 1
        near += max(modes[row, column - 1], modes[row + 1, column - 1]) > 1
        ahead = 3 in (old[row + 2, column], old[row + 1, column + 2])
        changed = self.bit((3 * min(max(old[at] for at in quads), 2) + near) * 2 + ahead)
        for y, x in quads:
            left, above, was = modes[y, x - 1], modes[y - 1, x], min(old[y, x], 2)
            k = (3 * max(left - 1, 0) + max(above - 1, 0)) * 3 + was
            if not changed:
                modes[y, x] = old[y, x]
            elif self.bit(18 + 3 * k + (old[y, x + 1] == 3) + (old[y + 1, x] == 3)):
                modes[y, x] = 2 + self.bit(126 + k)
            else:
                modes[y, x] = self.bit(99 + (3 * min(left, 2) + min(above, 2)) * 3 + was)

    def label(self, row, column, quad):
        near = [self.labels.get(at) for at in ((row, column - 1), (row - 1, column))]
        first, second, *_ = dict.fromkeys(filter(None, [*near, self.last, "background"]))
        moving = self.modes[row, column] == 3
        if self.bit(153 + 4 * quad + 2 * moving):
            label = first
        elif self.bit(154 + 4 * quad + 2 * moving):
            label = second
        elif self.bit(169 + moving):
            label = "neighbours" if self.bit(171 + moving) else "background"
        else:
            y = self.signed(173)
            x = self.signed(197 if abs(y) > 2 else 185)
            base = first if isinstance(first, tuple) else self.last
            label = tuple(np.add(base, (y, x)).clip(-1023, 1023).tolist())
        self.labels[row, column] = label
        self.last = label if isinstance(label, tuple) else self.last
        return label

    def predict(self, row, column, label):
        if label == "background":
            return self.background[window(row, column)]
        y, x = np.mgrid[window(row, column)]
        if label == "neighbours":
            left = self.picture[y, max(column // 2 * 8 - 1, 0)]
            above = self.picture[max(row // 2 * 8 - 1, 0), x]
            lean = (y % 8 - x % 8)[..., None]
            return left * (8 + lean) + above * (8 - lean) + 8 >> 4
        total, (down, across), (height, width, _) = 2048, label, self.reference.shape
        for v, u in product(range(4), repeat=2):
            rows = (y + (down >> 2) - 1 + v).clip(0, height - 1)
            columns = (x + (across >> 2) - 1 + u).clip(0, width - 1)
            total += self.reference[rows, columns] * TAPS[down & 3, v] * TAPS[across & 3, u]
        return (total >> 12).clip(0, 255)

    def levels(self, component, split, moving, earlier):
        context = 211 + 16 * component + 8 * split + 4 * moving + 2 * earlier
        self.before[component] = self.bit(context + self.before[component])
        scan = sorted(product(range(4 if split else 8), repeat=2), key=sum)
        levels, colour = {}, min(component, 1)
        for v, u in scan * self.before[component]:
            lower = [abs(levels[at]) for at in ((v - 1, u), (v, u - 1)) if at in levels]
            near = sum(lower) * (3 - len(lower))
            band = 16 * split + 8 * colour + BANDS[v + u]
            levels[v, u] = 0
            if self.bit(259 + 4 * band + min(near, 3)):
                kind = min(near + 1 >> 1, 3) if v + u else 4
                size = 1 + self.number(451 + 60 * colour + 12 * kind)
                levels[v, u] = -size if self.even() else size
                if self.bit(387 + 2 * band + (size + near > 2)):
                    break
        return levels

    def residual(self, predicted, moving):
        split = self.bit(209 + moving) if len(predicted) == 4 else 1
        side, busy = 4 if split else 8, []
        for at, prediction in predicted.items():
            self.picture[window(*at)] = prediction
        for at in list(predicted)[: 4 if split else 1]:
            values, levels = np.zeros((3, side, side), int), {}
            for component, axis in enumerate((148, 181, 105)):
                levels = self.levels(component, split, moving, int(bool(levels)))
                if component == 0:
                    busy += [any(list(levels.values())[:16])] * (1 if split else 4)
                for (v, u), level in levels.items():
                    basis = np.rint(4096 * np.outer(wave(v, side), wave(u, side))).astype(int)
                    values[component] += level * (self.steps[1 - moving] * axis + 8 >> 4) * basis
            a, b, d = values
            samples = self.picture[window(*at, side)]
            samples += np.dstack([a + b + d, a - 2 * d, a - b + d]) + 32768 >> 16
            samples.clip(0, 255, out=samples)
        for at, has_levels in zip(predicted, busy, strict=True):
            if self.bit(571 + 2 * moving + has_levels):
                self.correct(self.picture[window(*at)])

    def correct(self, samples):
        found, step = 0, self.tolerance + 1 + (self.tolerance >> 2)
        for y, x in product(range(4), repeat=2):
            if self.bit(575 + min(found, 2)):
                found, seen, sign = found + 1, 0, 1
                for turn, channel in enumerate(GRB):
                    if self.bit(577 + 2**turn + seen):
                        size = 1 + self.number(587)
                        sign *= -1 if (self.bit(584 + turn) if seen else self.even()) else 1
                        samples[y, x, channel] += sign * size * step
                        seen += 2**turn
        samples.clip(0, 255, out=samples)

    def exact(self, row, column, predicted):
        for i in range(64):
            y, x = 4 * row + i // 8, 4 * column + i % 8
            if (at := (y // 4, x // 4)) not in predicted:
                continue
            guesses, shared = predicted[at][y % 4, x % 4], 0
            if not isinstance(self.labels[at], tuple):
                under = self.background * (self.labels[at] == "background")
                over, up, back = self.picture - under, max(y - 1, 0), max(x - 1, 0)
                west, north, corner = over[y, back], over[up, x], over[up, back]
                guesses = np.sort([west, north, west + north - corner], axis=0)[1] + under[y, x]
            for turn, channel in enumerate(GRB):
                near = self.misses[turn, i - 1] + self.misses[turn, i - 8]
                activity = sum(edge <= near for edge in (1, 3, 5, 9, 15, 25, 45))
                miss, guess = self.signed(599 + 12 * (8 * turn + activity)), guesses[channel]
                sample = self.picture[y, x, channel] = np.clip(guess + shared, 0, 255) + miss & 255
                self.misses[turn, i] = abs(miss)
                shared = shared + sample - guess >> 1 if turn else sample - guess
