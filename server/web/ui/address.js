// Keeps what is on show in the page's address, so that the address can be sent to someone.

// Browsers refuse a page that rewrites its address many times a second.
const SOON_MS = 400;
const EVENTUALLY_MS = 5000;

const pending = {};
let [timer, due] = [null, Infinity];

/** Null removes a parameter. What changes all the time should not be `urgent`. */
export function setInAddress(parameters, urgent = true) {
  Object.assign(pending, parameters);
  const wait = urgent ? SOON_MS : EVENTUALLY_MS;
  if (due <= performance.now() + wait) return;
  clearTimeout(timer);
  due = performance.now() + wait;
  timer = setTimeout(() => {
    due = Infinity;
    if (currentAddress() !== location.href) history.replaceState(null, "", currentAddress());
  }, wait);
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
