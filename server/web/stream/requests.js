// Plain HTTP requests, and what their failures mean.

const TIMEOUT_MS = 20_000;
const TROUBLES = {
  400: "refused",
  401: "unauthorised",
  403: "forbidden",
  404: "missing",
  503: "busy",
};

export class RequestError extends Error {
  /** @param {number} status 0 if no answer came */
  constructor(message, status) {
    super(message);
    this.trouble = TROUBLES[status] ?? "lost";
  }
}

/** Like fetch, but anything short of success throws a RequestError with the server's reason. */
export async function request(url, options = {}) {
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS), ...options }).catch(
    () => {
      throw new RequestError("the server does not answer", 0);
    },
  );
  if (response.ok) return response;
  const explained = response.headers.get("Content-Type")?.startsWith("text/plain");
  const reason = explained ? (await response.text()).trim() : "";
  throw new RequestError(reason || `the server answers ${response.status}`, response.status);
}

export const requestJson = async (url) => (await request(url)).json();

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Returns at once, unless the tab is hidden. */
export async function untilVisible() {
  while (document.hidden) {
    await new Promise((resolve) =>
      document.addEventListener("visibilitychange", resolve, { once: true }),
    );
  }
}
