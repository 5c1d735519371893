// What is on disk: for each camera its days, which open its timeline there.

import { fromServer, streamUrl, toServer } from "../stream/urls.js";
import { formatClock, formatDate, MINUTE, startOfDay } from "./clock.js";
import { byId, element } from "./dom.js";

const MOST_DAYS = 8;
const RECORDING_NAME = /-\d{8}T\d{6}\.\d{3}Z$/;

let shown = "";

function cameraRow({ name, archive }) {
  const [start, end] = [archive.start, archive.end].map(fromServer);
  const days = Array.from({ length: MOST_DAYS }, (_, back) => back)
    .filter((back) => startOfDay(end, 1 - back) > start)
    .map((back) => Math.max(startOfDay(end, -back), start));
  return {
    title: name,
    facts: `since ${formatDate(start)} ${formatClock(start, MINUTE)}`,
    links: days.map((at) => [formatDate(at), streamUrl(name, "", { at: toServer(at) }).href]),
  };
}

/** @param {object[]} entries of the list of streams */
export function showRecordings(entries) {
  const rows = entries.filter(({ archive }) => archive?.start).map(cameraRow);
  // A recording that was renamed, to keep it, is in no camera's timeline.
  const others = entries.filter(({ recorded, name }) => recorded && !RECORDING_NAME.test(name));
  const links = others.map(({ name }) => [name, streamUrl(name).href]);
  if (others.length) rows.push({ title: "Other files", facts: "", links });
  if (shown === (shown = JSON.stringify(rows))) return; // the keyboard's focus stays where it is
  byId("recordings").hidden = !rows.length;
  byId("archives").replaceChildren(
    ...rows.map(({ title, facts, links }) =>
      element(
        "div",
        { className: "archive" },
        element("bdi", {}, title),
        element("span", { className: "facts" }, facts),
        element(
          "nav",
          { ariaLabel: title },
          ...links.map(([text, href]) => element("a", { href }, text)),
        ),
      ),
    ),
  );
}
