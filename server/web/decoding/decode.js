// From a payload to patches of the planes, and the place to copy them. See "Frame" in
// docs/wire-format.md. Only the code-blocks and the samples around that place are decoded.

import { Codestream } from "./codestream.js";
import { planeShapes } from "./colour.js";
import { readBlocks } from "./packets.js";
import { boundsOf, coveringStrips, scaledDown, unpackRegion, within } from "./region.js";
import { synthesise } from "./wavelet.js";

const MID_GREY = 128;

/** @param {object} job with `rungs`, the payload is the start of a frame that holds so many */
export async function decode({ format, area, halvings, payload, rungs, key, cells }) {
  const regionOf = async (packed) =>
    packed.length ? within(await unpackRegion(packed, format), area) : area;
  const codestream = new Codestream(payload, rungs);
  if (codestream.width !== format.width || codestream.height !== format.height) {
    throw new Error("a frame does not fit the picture");
  }
  const mask = await regionOf(codestream.mask);
  const region = key || cells.length ? await regionOf(cells) : mask;
  const patches = region.length ? patchesOf(codestream, format, region, halvings) : undefined;
  return { patches, region, mask, standalone: codestream.standalone };
}

/** @returns {import("./painter.js").Patch[]} */
function patchesOf(codestream, format, region, halvings) {
  const shapes = planeShapes(format);
  const components = readBlocks(codestream, shapes).map((resolutions) =>
    resolutions.slice(0, resolutions.length - halvings),
  );
  const decodeTogether = (indexes) => {
    const { across, down } = shapes[indexes[0]];
    const strips = coveringStrips(scaledDown(region, across + halvings, down + halvings));
    const [left, top, right, bottom] = boundsOf(strips);
    const [width, height] = [right - left, bottom - top];
    const patches = indexes.map(() => {
      return { samples: new Uint8ClampedArray(width * height), left, top, width, height };
    });
    for (let at = 0; at < strips.length; at += 4) {
      const edges = [...strips.subarray(at, at + 4)];
      const planes = indexes.map((index) => synthesise(components[index], edges));
      if (codestream.colourTransform) toRgb(...planes.map(({ values }) => values));
      planes.forEach((plane, index) => store(plane, edges, patches[index]));
    }
    return patches;
  };
  if (codestream.colourTransform) return decodeTogether([0, 1, 2]);
  return shapes.flatMap((_, index) => decodeTogether([index]));
}

/** T.800, G.2.2, in place. */
function toRgb(first, second, third) {
  for (let at = 0; at < first.length; at++) {
    const green = first[at] - ((second[at] + third[at]) >> 2);
    first[at] = third[at] + green;
    third[at] = second[at] + green;
    second[at] = green;
  }
}

function store(plane, [left, top, right, bottom], patch) {
  const [{ values }, { samples }] = [plane, patch];
  for (let row = top; row < bottom; row++) {
    const from = (row - plane.top) * plane.width - plane.left;
    const to = (row - patch.top) * patch.width - patch.left;
    for (let at = left; at < right; at++) samples[to + at] = values[from + at] + MID_GREY;
  }
}
