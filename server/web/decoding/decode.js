// From a payload to planes and the place to copy them. See "Frame" in docs/wire-format.md.

import { Codestream } from "./codestream.js";
import { planeShapes } from "./colour.js";
import { everywhere, unpackRegion } from "./region.js";

/**
 * @param {import("./openjpeg.js").OpenJpeg} library
 * @param {object} job with `rungs`, the payload is a prefix that must first be truncated to them
 */
export async function decode(library, { format, halvings, payload, rungs, key, cells }) {
  const regionOf = (packed) => (packed.length ? unpackRegion(packed, format) : everywhere(format));
  const codestream = new Codestream(payload);
  if (rungs) codestream.truncate(rungs);
  const mask = await regionOf(codestream.mask);
  const region = key || cells.length ? await regionOf(cells) : mask;
  const planes = library.planes(codestream, planeShapes(format), halvings);
  return { planes, region, mask, standalone: codestream.standalone };
}
