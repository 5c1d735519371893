// Times of day, in the browser's time zone. A moment is milliseconds since 1970.

import { fromServer } from "../stream/urls.js";

export const [SECOND, MINUTE, HOUR, DAY, WEEK] = [1, 60, 3600, 86_400, 604_800].map(
  (seconds) => seconds * 1000,
);

const DATE = new Intl.DateTimeFormat(undefined, {
  weekday: "short",
  day: "numeric",
  month: "short",
});
const TYPED =
  /^(?:(\d{4}-\d\d-\d\d)[ t]+)?(\d\d?)(?:[:.h ]?(\d\d)(?:[:. ]?(\d\d)([.,]\d+)?)?)? *(am|pm)?$/;
const WITH_ZONE = /^\d{4}-\d\d-\d\d[ t]\d\d:\d\d(:\d\d(\.\d+)?)?(z|[+ -]\d\d:\d\d)$/;
const AGO = /^-(\d+(?:\.\d+)?) *([smhd])$/;

const padded = (number, digits = 2) => String(number).padStart(digits, "0");

export const formatDate = (moment) => DATE.format(moment);

/** `14:32`, `14:32:05` or `14:32:05.40`, as the unit is a minute, a second or less. */
export function formatClock(moment, unit = SECOND) {
  const date = new Date(moment);
  const seconds = unit < MINUTE ? `:${padded(date.getSeconds())}` : "";
  const fraction = unit < SECOND ? `.${padded(Math.floor(date.getMilliseconds() / 10))}` : "";
  return `${padded(date.getHours())}:${padded(date.getMinutes())}${seconds}${fraction}`;
}

/** `2026-12-21`. */
export function dayOf(moment) {
  const date = new Date(moment);
  return `${padded(date.getFullYear(), 4)}-${padded(date.getMonth() + 1)}-${padded(date.getDate())}`;
}

/** A day is not always 24 hours long. */
export function startOfDay(moment, daysLater = 0) {
  const date = new Date(moment);
  return new Date(date.getFullYear(), date.getMonth(), date.getDate() + daysLater).getTime();
}

/**
 * Reads `14:32`, `1432`, `2:32 pm`, `2026-12-21 14:32:05`, RFC 3339 or `-5m`, or throws why not.
 * @param {string} day for a time that names none. If that is still to come, the day before is meant.
 */
export function parseMoment(typed, day, now) {
  const text = typed.trim().toLowerCase();
  const [, count, unit] = AGO.exec(text) ?? [];
  if (unit) return Math.max(0, now - count * { s: SECOND, m: MINUTE, h: HOUR, d: DAY }[unit]);
  // In an address, a plus sign that was not escaped arrives as a space.
  const exact = WITH_ZONE.test(text) && fromServer(text.toUpperCase().replace(/ (?=.{5}$)/, "+"));
  if (exact > 0) return exact;

  const [, named, hour, minute = 0, second = 0, fraction = "", half] = TYPED.exec(text) ?? [];
  const hours = half ? (hour % 12) + (half === "pm" ? 12 : 0) : Number(hour);
  const noon = Date.parse(`${named ?? day}T12:00`);
  const possible = hours < 24 && minute < 60 && second < 60 && !(half && hour > 12);
  if (!possible || !(noon > 0) || dayOf(noon) !== (named ?? day)) {
    throw new Error(`“${typed}” is not a time like 14:32, 2026-12-21 14:32:05 or -5m.`);
  }
  const milliseconds = Math.round(1000 * `0${fraction.replace(",", ".")}`);
  const on = (midday) => new Date(midday).setHours(hours, minute, second, milliseconds);
  const moment = !named && on(noon) > now ? on(startOfDay(noon, -1)) : on(noon);
  if (new Date(moment).getHours() !== hours) {
    throw new Error(`The clocks skipped ${typed} on that day.`);
  }
  return moment;
}
