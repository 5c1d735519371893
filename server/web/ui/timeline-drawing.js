// Draws a timeline: from the top, events and scene cuts, then activity and gaps, then the ruler.

import { colour, sharpContext } from "./dom.js";

export const RULER_PIXELS = 22;
const LANE_PIXELS = 12;
const EVENT_PIXELS = 6;
const BAR_PIXELS = 4;
const HATCH_PIXELS = 8;
const LABEL_PIXELS = 84;
// Bars are scaled to the busiest moments, but not so far that noise looks like motion.
const LEAST_FULL_ACTIVITY = 0.02;
const USUAL_SHARE = 0.98;

/**
 * @param {import("../history/history.js").History} history
 * @param {{start: number, end: number}} window the positions at the canvas's edges
 */
export function drawTimeline(canvas, history, { start, end }) {
  const { context, width, height } = sharpContext(canvas);
  if (!(end > start)) return;
  const x = (position) => (width * (position - start)) / (end - start);
  const [top, bottom] = [LANE_PIXELS, height - RULER_PIXELS];
  const fillSpan = (span, y, tall, least) => {
    const [left, right] = [Math.max(x(span.start), -least), Math.min(x(span.end), width)];
    if (x(span.end) > 0) context.fillRect(left, y, Math.max(right - left, least), tall);
  };

  context.fillStyle = colour("control");
  context.fillRect(0, top, Math.min(width, x(history.end)), bottom - top);
  context.fillStyle = hatching(context);
  for (const gap of history.gaps) fillSpan(gap, top, bottom - top, 2);
  context.fillStyle = colour("activity");
  drawActivity(context, history.activity, x, { width, top: top + 2, bottom });
  context.fillStyle = colour("event");
  for (const event of history.events) fillSpan(event, 3, EVENT_PIXELS, 2);
  context.fillStyle = colour("cut");
  for (const { at } of history.cuts) {
    const middle = Math.round(x(at));
    context.fillRect(middle - 1, 0, 2, bottom);
    context.fill(new Path2D(`M${middle - 6} 0h12l-6 9z`));
  }

  const font = `11px ${getComputedStyle(canvas).fontFamily}`;
  for (const { at, label, major } of history.ticks(start, end, width / LABEL_PIXELS)) {
    context.fillStyle = colour(major ? "text" : "muted");
    context.font = `${major ? "bold" : ""} ${font}`;
    context.fillRect(Math.round(x(at)), bottom, 1, major ? RULER_PIXELS - 4 : 6);
    const fits = x(at) + 4 + context.measureText(label).width <= width;
    if (fits) context.fillText(label, x(at) + 4, bottom + 16);
  }
}

function drawActivity(context, { start, end, levels }, x, { width, top, bottom }) {
  const moving = levels.filter((level) => level > 0).sort((a, b) => a - b);
  const usual = moving[Math.floor((moving.length - 1) * USUAL_SHARE)] ?? 0;
  const full = Math.max(usual, LEAST_FULL_ACTIVITY);
  const [origin, bucketPixels] = [x(start), (x(end) - x(start)) / levels.length];
  for (let left = 0; left < width; left += BAR_PIXELS) {
    const [from, to] = [left, left + BAR_PIXELS].map((edge) =>
      Math.floor((edge - origin) / bucketPixels),
    );
    if (from < 0) continue;
    const level = Math.max(0, ...levels.slice(from, Math.max(to, from + 1)));
    const tall = level && 2 + Math.min(1, level / full) * (bottom - top - 2);
    context.fillRect(left, bottom - tall, BAR_PIXELS - 1, tall);
  }
}

function hatching(context) {
  const tile = new OffscreenCanvas(HATCH_PIXELS, HATCH_PIXELS).getContext("2d");
  tile.fillStyle = colour("page");
  tile.fillRect(0, 0, HATCH_PIXELS, HATCH_PIXELS);
  tile.strokeStyle = colour("gap-lines");
  tile.stroke(new Path2D(`M0 ${HATCH_PIXELS}L${HATCH_PIXELS} 0`));
  return context.createPattern(tile.canvas, "repeat");
}
