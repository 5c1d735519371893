// The player page: one feed, and the controls around it.

import { Feed } from "./stream/feed.js";
import { forgetTokenInAddress, setTokenNeeded } from "./ui/access.js";
import { setInAddress } from "./ui/address.js";
import { RateChart } from "./ui/chart.js";
import { Clip } from "./ui/clip.js";
import { byId, setText } from "./ui/dom.js";
import { bindActions } from "./ui/keys.js";
import { Overview } from "./ui/overview.js";
import { Screen } from "./ui/screen.js";
import { feedNotice, formatRate, formatSeconds, PROFILES, showBadge } from "./ui/text.js";
import { Timeline } from "./ui/timeline.js";
import { parseBox, Zoom } from "./ui/zoom.js";

const NO_CAP = 0;
const CAPS = [50e3, 100e3, 250e3, 500e3, 1e6, 2e6, 4e6, 8e6, NO_CAP];
const JUMP_SECONDS = 5;
const PAN_SHARE = 0.25;
const TOAST_MS = 5000;
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });

forgetTokenInAddress();
const name = decodeURIComponent(location.pathname.split("/").at(-1));
const asked = new URLSearchParams(location.search);
const start = /^\d{1,15}$/.test(asked.get("start")) ? Number(asked.get("start")) : asked.get("start");

const screen = new Screen(byId("screen"));
const zoom = new Zoom(screen.frame, parseBox(asked.get("view")), followZoom);
const overview = new Overview(name, screen, zoom);
const chart = new RateChart();
const timeline = new Timeline({ seek, change: render });
const clip = new Clip(name, timeline);
const feed = new Feed(
  name,
  { start, paused: asked.get("pause") === "1", view: zoom.view, width: screen.width },
  {
    picture(shown) {
      screen.show(shown, feed.hello.format);
      overview.remember();
      render();
    },
    change: render,
    traffic: (bytes, whole) => chart.add(bytes, whole),
    refusal: toast,
  },
);
let toastTimer;

function toast(text) {
  setText(byId("toast"), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => setText(byId("toast"), ""), TOAST_MS);
}

function followZoom() {
  const { view, factor } = zoom;
  screen.view = view;
  if (feed.hello) overview.render(feed.hello.format, view, factor);
  feed.look(view, screen.width);
  setInAddress({ view });
  byId("zoom-in").ariaDisabled = !zoom.canZoomIn;
  byId("zoom-out").ariaDisabled = !view;
}

function seek(index) {
  // A camera is always a little ahead of its timeline, and a file's may not have come yet.
  const last = Math.max(timeline.end || feed.hello?.frames || 0, (feed.shown?.index ?? 0) + 1) - 1;
  const target = Math.max(timeline.earliest, Math.min(index, last));
  if (target !== feed.position) feed.seek(target);
}

function pauseAt(index) {
  feed.setPaused(true);
  seek(index);
}

function jump(seconds) {
  seek(feed.position + Math.round(seconds * timeline.framesPerSecond));
}

function goToCut(cut) {
  if (cut) pauseAt(cut.frame);
  else toast("There is no scene cut in that direction.");
}

function setCap(step) {
  if (!feed.adaptive) return;
  byId("cap").value = step;
  chart.cap = CAPS[byId("cap").value];
  feed.wish({ rate: chart.cap });
}

function timeText({ shown, hello, position }) {
  if (!shown) return "0:00.00";
  if (shown.seconds === undefined || shown.index !== position) return timeline.roughTime(position);
  return hello.live ? CLOCK.format(shown.capturedMs) : formatSeconds(shown.seconds, true);
}

function renderSource({ hello, link, source, adaptive }) {
  if (link.state !== "open") timeline.stale = true;
  setTokenNeeded(link.state === "unauthorised");
  screen.notice = feedNotice(feed);
  showBadge(byId("badge"), link.state === "open" ? source.state : "");
  if (!hello) return;
  zoom.fitTo(hello.format);
  const { width, height } = hello.format;
  setText(
    byId("facts"),
    `${width}×${height} · ${PROFILES[hello.profile]}${adaptive ? "" : ", shown as MJPEG"}`,
  );
  byId("mask").disabled = byId("delivery").disabled = !adaptive;
  byId("not-adaptive").hidden = adaptive;
}

function render() {
  const { hello, paused, position, rate } = feed;
  const [live, present] = [hello?.live, hello?.live && !paused];
  renderSource(feed);
  byId("play").classList.toggle("paused", paused);
  byId("play").ariaLabel = paused ? (live ? "Go live" : "Play") : "Pause";
  byId("mask").ariaPressed = screen.masked;
  setText(byId("time"), timeText(feed));
  setText(
    byId("duration"),
    live || !timeline.end ? "" : `/ ${formatSeconds(timeline.duration, true)}`,
  );
  if (document.activeElement !== byId("frame")) byId("frame").value = position;
  setText(byId("cap-text"), (byId("cap").ariaValueText = rate ? formatRate(rate) : "none"));
  setText(byId("span"), live && timeline.end ? `the last ${Math.round(timeline.duration)} s` : "");
  timeline.place(
    present ? Math.max(position, timeline.end) : position,
    clip.marked ? clip.range : null,
  );
  clip.render();
}

const actions = {
  play: () => feed.setPaused(!feed.paused),
  previous: () => pauseAt(feed.position - 1),
  next: () => pauseAt(feed.position + 1),
  back: () => jump(-JUMP_SECONDS),
  forward: () => jump(JUMP_SECONDS),
  first: () => seek(0),
  last: () => (feed.hello?.live ? feed.setPaused(false) : pauseAt(Infinity)),
  previousCut: () => goToCut(timeline.cuts.findLast(({ frame }) => frame < feed.position)),
  nextCut: () => goToCut(timeline.cuts.find(({ frame }) => frame > feed.position)),
  goTo: () => byId("frame").focus(),
  zoomIn: () => zoom.zoomBy(2),
  zoomOut: () => zoom.zoomBy(0.5),
  wholePicture: () => zoom.reset(),
  panLeft: () => zoom.panBy(-PAN_SHARE, 0),
  panRight: () => zoom.panBy(PAN_SHARE, 0),
  panUp: () => zoom.panBy(0, -PAN_SHARE),
  panDown: () => zoom.panBy(0, PAN_SHARE),
  mask: () => (screen.masked = feed.adaptive && !screen.masked),
  fullscreen: () =>
    document.fullscreenElement ? document.exitFullscreen() : byId("viewer").requestFullscreen?.(),
  lowerCap: () => setCap(byId("cap").valueAsNumber - 1),
  raiseCap: () => setCap(byId("cap").valueAsNumber + 1),
  markIn: () => clip.markIn(feed.position),
  markOut: () => clip.markOut(feed.position),
  clearMarks: () => clip.clear(),
  saveMj2: () => clip.download("mj2"),
  saveMp4: () => clip.download("mp4"),
  help: () => byId("keys").showModal(),
};

bindActions(actions, render);
Object.assign(byId("cap"), { max: CAPS.length - 1, value: CAPS.length - 1 });
byId("cap").oninput = ({ target }) => setCap(target.value);
byId("modes").onchange = ({ target }) => feed.wish({ mode: target.value });
byId("frame").onfocus = ({ target }) => target.select();
byId("frame").onblur = render;
byId("go-to").onsubmit = (event) => {
  event.preventDefault();
  pauseAt(Number(byId("frame").value));
  byId("timeline").focus();
};
byId("fullscreen").hidden = !document.fullscreenEnabled;
new ResizeObserver(() => {
  screen.drawMask();
  feed.look(zoom.view, screen.width);
}).observe(screen.frame);
document.title = `${name} · roistream`;
setText(byId("name"), name);
render();
timeline.follow(feed);
