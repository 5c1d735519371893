// The token: the server trades it for a cookie, so the page never needs to keep it.

import { request } from "../stream/requests.js";
import { element } from "./dom.js";

let dialog;

/** Keeps it out of the history, bookmarks and shared links. */
export function forgetTokenInAddress() {
  const url = new URL(location.href);
  if (!url.searchParams.has("token")) return;
  url.searchParams.delete("token");
  history.replaceState(null, "", url);
}

/** Asks for the token while it is needed. Whatever was refused tries again by itself. */
export function setTokenNeeded(needed) {
  if (needed && !dialog) {
    dialog = tokenDialog();
    document.body.append(dialog);
    dialog.showModal();
  } else if (!needed) {
    dialog?.remove();
    dialog = undefined;
  }
}

function tokenDialog() {
  const input = element("input", {
    type: "password",
    required: true,
    autocomplete: "current-password",
  });
  const verdict = element(
    "p",
    { className: "verdict" },
    "This server no longer accepts your token.",
  );
  verdict.setAttribute("role", "alert");
  const form = element(
    "form",
    {},
    element("h2", {}, "A token is needed"),
    verdict,
    element("label", {}, "Token", input),
    element("button", { className: "primary" }, "Continue"),
  );
  form.onsubmit = async (event) => {
    event.preventDefault();
    const url = new URL(location.pathname, location.href);
    url.searchParams.set("token", input.value);
    try {
      await request(url, { method: "HEAD", headers: { Accept: "text/html" } });
      verdict.textContent = "Accepted. Reconnecting…";
    } catch (error) {
      verdict.textContent =
        error.trouble === "unauthorised" ? "That is not the token." : error.message;
      input.select();
    }
  };
  return element("dialog", { oncancel: (event) => event.preventDefault() }, form);
}
