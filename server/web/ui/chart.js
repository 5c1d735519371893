// The rate received, beside what whole frames would have cost, over the last half minute.

import { byId, colour, setText, sharpContext } from "./dom.js";
import { formatRate } from "./text.js";

const SAMPLE_MS = 250;
const SAMPLES = 120;
const SMOOTHED_SAMPLES = 8;
const LEAST_SCALE = 100_000;
const LABEL_PIXELS = 16;

/** The next round number, of a kind whose half is round too. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= value);
}

const emptySample = () => ({ sent: 0, whole: 0, played: 0, since: performance.now() });

export class RateChart {
  cap = 0;
  #canvas = byId("chart");
  #open = emptySample();
  #recent = [];
  #rates = [];

  constructor() {
    setInterval(() => document.hidden || this.#sample(), SAMPLE_MS);
  }

  add(bytes, whole) {
    this.#open.sent += bytes;
    this.#open.whole += whole?.bytes ?? 0;
    this.#open.played += whole?.seconds ?? 0;
  }

  #sample() {
    this.#recent = [...this.#recent, this.#open].slice(-SMOOTHED_SAMPLES);
    this.#open = emptySample();
    const total = (field) => this.#recent.reduce((sum, sample) => sum + sample[field], 0);
    const sent = (8 * total("sent")) / ((this.#open.since - this.#recent[0].since) / 1000);
    // By the video's own clock, so that skipped frames do not make whole ones look cheap.
    const whole = total("played") && (8 * total("whole")) / total("played");
    this.#rates = [...this.#rates, { sent, whole, cap: this.cap }].slice(-SAMPLES);
    setText(byId("sent"), formatRate(sent));
    setText(byId("whole"), whole ? formatRate(whole) : "–");
    setText(
      byId("saved"),
      whole ? `${Math.max(0, Math.round(100 - (100 * sent) / whole))}% less` : "",
    );
    this.#draw();
  }

  #draw() {
    const { context, width, height } = sharpContext(this.#canvas);
    const rates = this.#rates;
    const scale = roundUp(
      Math.max(LEAST_SCALE, ...rates.flatMap(({ sent, whole }) => [sent, whole])),
    );
    const x = (at) => (width * (at + SAMPLES - rates.length)) / (SAMPLES - 1);
    const y = (rate) => height - 1 - ((height - 1 - LABEL_PIXELS) * rate) / scale;
    context.lineJoin = "round";

    context.fillStyle = colour("line");
    for (const rate of [0, scale / 2, scale]) context.fillRect(0, Math.round(y(rate)), width, 1);
    for (const [series, name] of [
      ["whole", "whole"],
      ["sent", "accent"],
    ]) {
      context.strokeStyle = context.fillStyle = colour(name);
      context.lineWidth = 1.75;
      context.beginPath();
      for (const [at, rate] of rates.entries()) context.lineTo(x(at), y(rate[series]));
      context.stroke();
      context.lineTo(width, height);
      context.lineTo(x(0), height);
      context.globalAlpha = series === "sent" ? 0.25 : 0.08;
      context.fill();
      context.globalAlpha = 1;
    }
    context.fillStyle = colour("text");
    for (const [at, { cap }] of rates.entries()) {
      if (cap && cap <= scale && at % 2) context.fillRect(x(at) - 3, y(cap) - 0.5, 3, 1);
    }
    context.fillStyle = colour("muted");
    context.font = `11px ${getComputedStyle(this.#canvas).fontFamily}`;
    for (const rate of [scale / 2, scale]) context.fillText(formatRate(rate), 0, y(rate) - 4);
  }
}
