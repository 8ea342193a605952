// NMSE, spectral efficiency and latency over time.

import { find } from "./dom.js";
import { colour, seriesColour } from "./figure.js";
import { Trend } from "./trend.js";

// Limits move in steps, so that the axes stand still while the data jitters.
const stepped = (step) => (low, high) => [
  step * Math.floor(low / step - 0.1),
  step * Math.ceil(high / step + 0.1),
];
const decades = (low, high) => [
  0.8 * 10 ** Math.floor(Math.log10(low)),
  1.25 * 10 ** Math.ceil(Math.log10(high) + 0.01),
];

// Most of a repaint goes into the axes, and in this time the lines move by only a few pixels.
const DRAW_SECONDS = 0.5;

export class Trends {
  #drawn = -Infinity;
  nmse = new Trend(find("#nmse"), { limits: stepped(10), format: "0.0" });
  efficiency = new Trend(find("#efficiency"), { limits: (_, high) => [0, stepped(2)(0, high)[1]], format: "0.00" });
  latency = new Trend(find("#latency"), { limits: decades, format: "0.00", log: true });

  clear() {
    this.#drawn = -Infinity;
    for (const trend of [this.nmse, this.efficiency, this.latency]) trend.clear();
  }

  record({ time, state, channels, blocks, end, deadline }) {
    const several = channels.length > 1;
    const points = (field, label, dashed) =>
      channels.map((channel, index) => ({
        key: JSON.stringify([field, channel.name, channel.at]),
        label: label(channel),
        colour: dashed && !several && channel.scored ? colour("text") : seriesColour(index),
        dashed,
        // With several estimators, predictions beside the measurements would only crowd them.
        value: state === "idle" || (dashed && several && channel.scored) ? null : channel[field],
      }));
    this.nmse.record(time, [
      ...points("nmse_db", ({ name }) => (several ? name : "measured"), false),
      ...points("predicted_nmse_db", ({ name }) => (several ? `${name}, predicted` : "predicted"), true),
    ]);
    this.efficiency.record(time, points("spectral_efficiency", () => "", false));
    const { p50_us, p99_us } = blocks.find((block) => block.name === end);
    const line = (key, name, value, dashed) => ({ key, label: key, colour: colour(name), value, dashed });
    this.latency.record(time, [
      line("median", "good", p50_us ? p50_us / 1e3 : null),
      line("p99", "warn", p99_us ? p99_us / 1e3 : null),
      line("deadline", "bad", deadline && deadline * 1e3, true),
    ]);
  }

  draw({ time, state, channels }) {
    if (state === "running" && time - this.#drawn < DRAW_SECONDS) return;
    this.#drawn = time;
    this.nmse.panel.hidden = !channels.some((channel) => channel.estimated || channel.predicted_nmse_db != null);
    this.efficiency.panel.hidden = !channels.some((channel) => channel.scored);
    for (const trend of [this.nmse, this.efficiency, this.latency]) trend.draw();
  }
}
