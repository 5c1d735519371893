// Holds the picture of every stream on the page.

import { answering } from "./calls.js";
import { Painter } from "./painter.js";

const painters = new Map();

onmessage = answering(async ({ stream, format, halvings, planes, region, show, close }) => {
  if (format) painters.set(stream, new Painter(format, halvings));
  if (planes) painters.get(stream).paint(planes, region);
  if (close) painters.delete(stream);
  return show ? { bitmap: await createImageBitmap(painters.get(stream).image) } : {};
});
