// Keeps what is on show in the page's address, so that the address can be sent to someone.

// Browsers refuse a page that rewrites its address many times a second.
const REWRITE_MS = 400;

const pending = {};
let timer = null;

/** Null removes a parameter. */
export function setInAddress(parameters) {
  Object.assign(pending, parameters);
  timer ??= setTimeout(() => {
    timer = null;
    if (currentAddress() !== location.href) history.replaceState(null, "", currentAddress());
  }, REWRITE_MS);
}

export function currentAddress() {
  const url = new URL(location.href);
  for (const [name, value] of Object.entries(pending)) {
    if (value === null) url.searchParams.delete(name);
    else url.searchParams.set(name, value);
  }
  url.search = url.search.replaceAll("%2C", ",").replaceAll("%3A", ":");
  return url.href;
}
