// Where a timeline's labels go, and what they say.

import { DAY, formatClock, formatDate, HOUR, MINUTE, SECOND } from "./clock.js";
import { formatSeconds } from "./text.js";

const STEPS = [
  ...[0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30].map((count) => count * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((count) => count * MINUTE),
  ...[1, 2, 3, 6, 12, 24].map((count) => count * HOUR),
];
// Every time zone, and every change to summer time, is a multiple of this.
const ZONE_UNIT = 15 * MINUTE;

/** @typedef {{at: number, label: string, major?: boolean}} Tick */

const stepFor = (span, most) => STEPS.find((step) => span / step <= most);

function multiples(step, start, end) {
  const first = Math.ceil(start / step);
  return Array.from({ length: Math.floor(end / step) - first + 1 }, (_, at) => (first + at) * step);
}

/** @returns {Tick[]} at round local times, with the date at midnight */
export function clockTicks(start, end, most) {
  const step = stepFor(end - start, most) ?? DAY;
  const daysApart = Math.ceil((end - start) / DAY / most);
  const local = (at) => at - new Date(at).getTimezoneOffset() * MINUTE;
  return multiples(Math.min(step, ZONE_UNIT), start, end)
    .filter((at) => local(at) % (step * daysApart) === 0)
    .map((at) => {
      const major = local(at) % DAY === 0;
      return { at, major, label: major ? formatDate(at) : formatClock(at, step) };
    });
}

/** @returns {Tick[]} at round lengths of time from 0, in milliseconds */
export function durationTicks(start, end, most) {
  const step = stepFor(end - start, most) ?? DAY * Math.ceil((end - start) / DAY / most);
  return multiples(step, start, end).map((at) => ({
    at,
    label: `${at < 0 ? "−" : ""}${formatSeconds(Math.abs(at) / SECOND, step < SECOND)}`,
  }));
}
