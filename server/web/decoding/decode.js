// From a payload to patches of the planes, and the place to copy them. See "Frame" in docs/wire-format.md.

import { Codestream } from "./codestream.js";
import { planeShapes } from "./colour.js";
import { boundsOf, unpackRegion, within } from "./region.js";

/**
 * @param {import("./openjpeg.js").OpenJpeg} library
 * @param {object} job with `rungs`, the payload is a prefix that must first be truncated to them
 */
export async function decode(library, { format, area, halvings, payload, rungs, key, cells }) {
  const regionOf = async (packed) =>
    packed.length ? within(await unpackRegion(packed, format), area) : area;
  const codestream = new Codestream(payload);
  if (rungs) codestream.truncate(rungs);
  const mask = await regionOf(codestream.mask);
  const region = key || cells.length ? await regionOf(cells) : mask;
  const patches = region.length
    ? library.patches(codestream, planeShapes(format), boundsOf(region), halvings)
    : undefined;
  return { patches, region, mask, standalone: codestream.standalone };
}
