// The player page: one feed, its picture, and the controls around it.

import { ClockHistory } from "./history/by-clock.js";
import { FrameHistory } from "./history/by-frame.js";
import { Feed } from "./stream/feed.js";
import { requestJson, sleep, untilVisible } from "./stream/requests.js";
import { listingUrl } from "./stream/urls.js";
import { forgetTokenInAddress, setTokenNeeded } from "./ui/access.js";
import { currentAddress, setInAddress } from "./ui/address.js";
import { RateChart } from "./ui/chart.js";
import { dayOf, parseMoment } from "./ui/clock.js";
import { byId, setText } from "./ui/dom.js";
import { bindActions } from "./ui/keys.js";
import { Overview } from "./ui/overview.js";
import { Review, SPEEDS } from "./ui/review.js";
import { Screen } from "./ui/screen.js";
import { SearchArea } from "./ui/search-area.js";
import { feedNotice, formatRate, PROFILES, recordingWarning, showBadge } from "./ui/text.js";
import { parseBox, Zoom } from "./ui/zoom.js";

const NO_CAP = 0;
const CAPS = [50e3, 100e3, 250e3, 500e3, 1e6, 2e6, 4e6, 8e6, NO_CAP];
const PAN_SHARE = 0.25;
const TOAST_MS = 6000;
const [HISTORY_MS, RETRY_MS, LISTING_MS] = [150, 2000, 5000];

forgetTokenInAddress();
const name = decodeURIComponent(location.pathname.split("/").at(-1));
const asked = new URLSearchParams(location.search);
let toastTimer;
/** Both wait until it is known whether the stream is a recorded camera. */
let [history, review] = [null, null];

const screen = new Screen(byId("screen"));
const zoom = new Zoom(screen.frame, parseBox(asked.get("view")), followZoom);
const overview = new Overview(name, screen, zoom);
const area = new SearchArea(screen, zoom, parseBox(asked.get("region")), followArea);
const chart = new RateChart();
const feed = new Feed(
  name,
  {
    target: askedTarget(),
    paused: asked.get("pause") === "1",
    speed: SPEEDS.find((speed) => speed === Number(asked.get("speed"))),
    view: zoom.view,
    width: screen.width,
  },
  {
    picture(shown) {
      screen.show(shown, feed.hello.format);
      overview.refresh();
      history?.noteArrival?.();
      render();
    },
    change: render,
    traffic: (bytes, whole) => chart.add(bytes, whole),
    refusal: toast,
  },
);

function askedTarget() {
  const [start, at] = [asked.get("start"), asked.get("at")];
  try {
    if (at) return { at: parseMoment(at, dayOf(Date.now()), Date.now()) };
  } catch (error) {
    toast(error.message);
  }
  if (!start) return null;
  return /^\d{1,15}$/.test(start) ? { index: Number(start) } : { text: start };
}

function toast(text) {
  setText(byId("toast"), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => setText(byId("toast"), ""), TOAST_MS);
}

function followZoom() {
  const { view, factor } = zoom;
  screen.view = view;
  if (feed.hello) overview.render(feed.hello.format, view, factor);
  area.render();
  feed.look(view, screen.width);
  setInAddress({ view });
  byId("zoom-in").ariaDisabled = !zoom.canZoomIn;
  byId("zoom-out").ariaDisabled = !view;
}

function followArea() {
  history?.searchIn(area.box);
  setInAddress({ region: area.box });
}

function setCap(step) {
  if (!feed.adaptive) return;
  byId("cap").value = step;
  chart.cap = CAPS[byId("cap").value];
  feed.set({ rate: chart.cap });
}

async function copyLink() {
  // Only a secure page has a clipboard.
  if (!navigator.clipboard) return void prompt("The link to this moment", currentAddress());
  await navigator.clipboard.writeText(currentAddress());
  toast("The link is copied.");
}

function openHistory(recorded) {
  // The server has come back with other settings, which is too rare to rebuild the controls for.
  if (history && history.byClock !== recorded) location.reload();
  if (history) return;
  const listener = { change: () => review.redraw(), say: toast };
  history = new (recorded ? ClockHistory : FrameHistory)(feed, listener);
  history.searchIn(area.box);
  review = new Review(history, toast);
}

function render() {
  const { hello, link, source, adaptive, paused, rate } = feed;
  if (hello && link.state === "open") openHistory(Boolean(hello.archive));
  else if (history && link.state !== "open") history.stale = true;
  setTokenNeeded(link.state === "unauthorised");
  screen.notice = feedNotice(feed);
  const state = feed.inArchive ? "past" : source.state;
  showBadge(
    byId("badge"),
    link.state !== "open" ? "" : state === "live" && paused ? "paused" : state,
  );
  byId("play").classList.toggle("paused", paused);
  byId("play").ariaLabel = paused ? (hello?.live && !hello.archive ? "Go live" : "Play") : "Pause";
  byId("mask").ariaPressed = screen.masked;
  setText(byId("cap-text"), (byId("cap").ariaValueText = rate ? formatRate(rate) : "none"));
  area.render();
  review?.render();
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

/** Runs a job for good, while the page is in sight and connected. The feed reports any trouble. */
async function keepDoing(job, pause) {
  for (;;) {
    await untilVisible();
    if (feed.link.state === "open") await job().catch(() => sleep(RETRY_MS));
    await sleep(feed.link.state === "open" ? pause : HISTORY_MS);
  }
}

/** Only the list says how far a camera's past reaches, and whether it is being recorded. */
async function followListing() {
  if (feed.hello && !feed.hello.live && !feed.hello.archive) return;
  const entry = (await requestJson(listingUrl())).find((each) => each.name === name);
  setText(byId("warning"), recordingWarning(entry));
  if (entry.archive && !history) openHistory(true); // a camera that is away sends no Hello
  if (history?.byClock) history.archive = entry.archive;
  render();
}

async function followHistory() {
  await history?.refresh().catch((error) => {
    history.stale = true;
    if (error.trouble !== "refused" || !area.box) throw error;
    toast(error.message); // an area outside the picture
    area.toggle();
  });
  if (history?.atPresent) review.render(); // the clock runs on while no picture comes
}

const actions = {
  play: () => feed.setPaused(!feed.paused),
  zoomIn: () => zoom.zoomBy(2),
  zoomOut: () => zoom.zoomBy(0.5),
  wholePicture: () => zoom.reset(),
  panLeft: () => zoom.panBy(-PAN_SHARE, 0),
  panRight: () => zoom.panBy(PAN_SHARE, 0),
  panUp: () => zoom.panBy(0, -PAN_SHARE),
  panDown: () => zoom.panBy(0, PAN_SHARE),
  searchArea: () => history?.hasEvents && area.toggle(),
  stopDrawing: () => area.cancel(),
  mask: () => (screen.masked = feed.adaptive && !screen.masked),
  fullscreen: () =>
    document.fullscreenElement ? document.exitFullscreen() : byId("viewer").requestFullscreen?.(),
  lowerCap: () => setCap(byId("cap").valueAsNumber - 1),
  raiseCap: () => setCap(byId("cap").valueAsNumber + 1),
  copyLink,
  help: () => byId("keys").showModal(),
};

bindActions(async (action) => {
  try {
    await (actions[action] ?? review?.actions[action])?.();
  } catch (error) {
    toast(error.message);
  }
  render();
});
Object.assign(byId("cap"), { max: CAPS.length - 1, value: CAPS.length - 1 });
byId("cap").oninput = ({ target }) => setCap(target.value);
byId("modes").onchange = ({ target }) => feed.set({ mode: target.value });
byId("fullscreen").hidden = !document.fullscreenEnabled;
new ResizeObserver(() => {
  screen.drawMask();
  feed.look(zoom.view, screen.width);
}).observe(screen.frame);
document.title = `${name} · roistream`;
setText(byId("name"), name);
render();
keepDoing(followHistory, HISTORY_MS);
keepDoing(followListing, LISTING_MS);
