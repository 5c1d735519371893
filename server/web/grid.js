// The front page: a tile for each stream, and the days that are recorded.

import { requestJson, sleep, untilVisible } from "./stream/requests.js";
import { listingUrl } from "./stream/urls.js";
import { forgetTokenInAddress, setTokenNeeded } from "./ui/access.js";
import { arrange, byId, setText } from "./ui/dom.js";
import { showRecordings } from "./ui/recordings.js";
import { counted, linkNotice } from "./ui/text.js";
import { Tile } from "./ui/tile.js";

const REFRESH_MS = 3000;
// A long listing is fetched seldom, so that it leaves a thin link to the pictures.
const MS_PER_ENTRY = 20;

const tiles = new Map();
let entries = [];

function render() {
  const sought = byId("filter").value.trim().toLowerCase();
  const matching = entries.filter(({ name }) => name.toLowerCase().includes(sought));
  const streams = new Map(
    matching.filter(({ recorded }) => !recorded).map((entry) => [entry.name, entry]),
  );
  for (const [name, tile] of tiles) {
    if (streams.has(name)) continue;
    tile.remove();
    tiles.delete(name);
  }
  for (const [name, entry] of streams) {
    if (!tiles.has(name)) tiles.set(name, new Tile(name));
    tiles.get(name).update(entry);
  }
  arrange(
    byId("tiles"),
    [...streams.keys()].map((name) => tiles.get(name).element),
  );
  showRecordings(matching);
  setText(byId("count"), counted(streams.size, "stream"));
  const reason = entries.length
    ? "No name contains that text."
    : "This server offers no streams yet.";
  setText(byId("empty"), matching.length ? "" : reason);
}

function showTrouble(trouble) {
  const notice = trouble && linkNotice({ state: trouble });
  setText(byId("trouble"), notice ? `${notice.title}. ${notice.detail}` : "");
  setTokenNeeded(trouble === "unauthorised");
}

forgetTokenInAddress();
byId("filter").oninput = render;
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input")) return;
  event.preventDefault();
  byId("filter").focus();
});

for (;;) {
  await untilVisible();
  const answer = await requestJson(listingUrl()).catch((error) => ({
    trouble: error.trouble ?? "lost",
  }));
  showTrouble(answer.trouble);
  if (!answer.trouble) {
    entries = answer;
    render();
  }
  await sleep(REFRESH_MS + (answer.trouble ? 0 : MS_PER_ENTRY * entries.length));
}
