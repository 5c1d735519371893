// Every URL is relative to this script's, so the pages work under a proxy's path prefix.

const ROOT = new URL("../../", import.meta.url);

export const listingUrl = () => new URL("streams", ROOT);

/** Parameters that are null or undefined are left out. */
export function streamUrl(name, path = "", parameters = {}) {
  const url = new URL(`streams/${encodeURIComponent(name)}${path}`, ROOT);
  url.search = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
  return url;
}
