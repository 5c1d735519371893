// Holds the picture of every stream on the page.

import { answering } from "./calls.js";
import { Painter } from "./painter.js";

const painters = new Map();

onmessage = answering(async (request) => {
  const { stream, format, area, halvings, patches, region, ground, save, restore } = request;
  if (format) painters.set(stream, new Painter(format));
  const painter = painters.get(stream);
  if (area) painter.setArea(area, halvings);
  if (patches && ground) painter.paintGround(patches, region);
  else if (patches) painter.paint(patches, region);
  if (save) painter.exchangeGround(save, restore);
  if (request.close) painters.delete(stream);
  return request.show ? { bitmap: await createImageBitmap(painter.image) } : {};
});
