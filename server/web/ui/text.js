// Numbers and states, in words.

// Each unit's seconds, its name, and the least length that it is used for.
const LENGTH_UNITS = [
  [86_400, "days", 172_800],
  [3600, "h", 3600],
  [60, "min", 60],
  [1, "s", -Infinity],
];

const twoDigits = (number) => String(number).padStart(2, "0");

/** `1:02`, `1:02.40` or `3:01:02`. */
export function formatSeconds(seconds, hundredths = false) {
  const total = Math.round(seconds * 100);
  const [hours, minutes] = [Math.floor(total / 360_000), Math.floor(total / 6000) % 60];
  const head = hours ? `${hours}:${twoDigits(minutes)}` : minutes;
  return `${head}:${twoDigits(Math.floor(total / 100) % 60)}${hundredths ? `.${twoDigits(total % 100)}` : ""}`;
}

/** A length in round words, like `40 s`, `1.5 h` or `7 days`. */
export function formatLength(seconds) {
  const [size, unit] = LENGTH_UNITS.find(([, , from]) => seconds >= from);
  return `${Number((seconds / size).toPrecision(2))} ${unit}`;
}

export function formatRate(bitsPerSecond) {
  const kilobits = Math.round(bitsPerSecond / 1000);
  return kilobits < 1000
    ? `${kilobits} kbit/s`
    : `${Number((kilobits / 1000).toPrecision(3))} Mbit/s`;
}

export const counted = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const PROFILES = { roi: "JPEG 2000", pixelstate: "pixel-state" };

const RETRYING = "Reconnecting by itself…";
const LINK_NOTICES = {
  connecting: ["Connecting…", "", "wait"],
  refused: ["Connecting…", "", "wait"],
  silent: ["No word from the server", "The link is down or very slow.", "bad"],
  lost: ["The server is gone", RETRYING, "bad"],
  busy: ["The server is full", "Waiting for a free place…", "bad"],
  missing: ["No such stream", "It may have been deleted or renamed.", "bad"],
  unauthorised: ["A token is needed", "", "bad"],
  forbidden: ["The server refuses this address", "Its log says why.", "bad"],
  broken: ["The stream does not decode", RETRYING, "bad"],
};
const SOURCE_NOTICES = {
  waiting: ["Waiting to be encoded", "Open it to start now.", "wait"],
  connecting: ["Connecting to the camera…", "", "wait"],
  offline: ["The camera is offline", "The server keeps trying.", "bad"],
  failed: ["The source has failed", "", "bad"],
};

/** @typedef {{title: string, detail: string, tone: "wait" | "bad"}} Notice */

function noticeFrom(notices, { state, detail }) {
  const [title, usualDetail, tone] = notices[state] ?? [];
  return title ? { title, detail: detail || usualDetail, tone } : null;
}

export const linkNotice = (link) => noticeFrom(LINK_NOTICES, link);
export const sourceNotice = (source) => noticeFrom(SOURCE_NOTICES, source);

/** @returns {Notice | null} what keeps a feed from showing the right picture */
export function feedNotice({ link, source, hello, shown, endError }) {
  if (endError && source.state === "offline" && hello?.live !== false) {
    return { title: "The camera is offline", detail: "Only its recordings are left.", tone: "bad" };
  }
  if (endError) return { title: "The video stops short", detail: endError, tone: "bad" };
  // What was encoded of a file before it failed still plays.
  const troubled = hello && !hello.live ? null : sourceNotice(source);
  return (
    linkNotice(link) ?? troubled ?? (shown ? null : { title: "Loading…", detail: "", tone: "wait" })
  );
}

/** @param {object} entry a stream's, in the listing */
export const recordingWarning = ({ recording_error: cause }) =>
  cause ? `Recording is failing: ${cause}` : "";

/** A word for the source's state; the style sheet colours it. */
export function showBadge(badge, state) {
  const word = { ready: "file", waiting: "file" }[state] ?? state;
  badge.hidden = !word;
  badge.dataset.state = badge.textContent = word;
}
