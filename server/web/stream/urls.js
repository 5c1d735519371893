// Every URL is relative to this script's, so the pages work under a proxy's path prefix.

const ROOT = new URL("../../", import.meta.url);

export const listingUrl = () => new URL("streams?recordings=0", ROOT);

/** Parameters that are null or undefined are left out. */
export function streamUrl(name, path = "", parameters = {}) {
  const url = new URL(`streams/${encodeURIComponent(name)}${path}`, ROOT);
  url.search = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
  return url;
}

/** Milliseconds since 1970 as RFC 3339, to the microsecond like a frame's capture time. */
export function toServer(moment) {
  const microseconds = Math.round(moment * 1000);
  const whole = new Date(Math.floor(microseconds / 1000)).toISOString();
  return `${whole.slice(0, -1)}${String(microseconds % 1000).padStart(3, "0")}Z`.replace(
    /\.?0*Z$/,
    "Z",
  );
}

export function fromServer(text) {
  const [, beyondMilliseconds = 0] = /\.\d{3}(\d+)/.exec(text) ?? [];
  return Date.parse(text) + Number(`0.${beyondMilliseconds}`);
}
