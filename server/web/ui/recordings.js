// Recordings, of which there may be thousands: folded by camera and day, the newest first.

import { streamUrl } from "../stream/urls.js";
import { arrange, byId, element, setText } from "./dom.js";
import { counted, formatSeconds } from "./text.js";

const RECORDING_NAME = /^(.*)-(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d\.\d{3})Z$/s;
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });

/** A recording's name holds its camera and its start. Other files in the folder go by their names. */
function describe({ name, duration }) {
  const [, camera, year, month, day, hour, minute, second] = RECORDING_NAME.exec(name) ?? [];
  const started = Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}Z`);
  if (Number.isNaN(started)) return { name, duration, camera: "Other files", day: "", started: 0 };
  return { name, duration, camera, day: DAY.format(started), started };
}

class Day {
  #recordings = [];
  #links = new Map();
  #total = element("span", { className: "facts" });
  #list = element("div", { className: "recording-list" });

  constructor({ camera, day }) {
    const heading = element(
      "summary",
      {},
      element("bdi", {}, camera),
      element("span", {}, day),
      this.#total,
    );
    this.element = element("details", { ontoggle: () => this.#fill() }, heading, this.#list);
  }

  update(recordings) {
    this.#recordings = recordings;
    const seconds = recordings.reduce((sum, { duration }) => sum + duration, 0);
    setText(this.#total, `${counted(recordings.length, "recording")} · ${formatSeconds(seconds)}`);
    this.#fill();
  }

  #fill() {
    const links = new Map();
    for (const { name, started, duration } of this.element.open ? this.#recordings : []) {
      const link =
        this.#links.get(name) ??
        element(
          "a",
          { href: streamUrl(name), title: name },
          started ? CLOCK.format(started) : name,
          element("small"),
        );
      setText(link.lastChild, formatSeconds(duration));
      links.set(name, link);
    }
    this.#links = links;
    arrange(this.#list, [...links.values()]);
  }
}

let days = new Map();

/** @param {{name: string, duration: number}[]} entries */
export function showRecordings(entries) {
  const grouped = new Map();
  for (const recording of entries.map(describe).sort((a, b) => b.started - a.started)) {
    const key = `${recording.camera}/${recording.day}`;
    if (!grouped.has(key)) grouped.set(key, []);
    grouped.get(key).push(recording);
  }
  days = new Map([...grouped].map(([key, [newest]]) => [key, days.get(key) ?? new Day(newest)]));
  for (const [key, day] of days) day.update(grouped.get(key));
  arrange(
    byId("days"),
    [...days.values()].map((day) => day.element),
  );
  byId("recordings").hidden = !entries.length;
}
