// NMSE, spectral efficiency and latency over time; and of a feedback loop, the sum rate and each SINR.

import { find } from "./dom.js";
import { colour, seriesColour } from "./figure.js";
import { Trend } from "./trend.js";

// Limits move in steps, so that the axes stand still while the data jitters.
const stepped = (step) => (low, high) => [
  step * Math.floor(low / step - 0.1),
  step * Math.ceil(high / step + 0.1),
];
const fromZero = (_, high) => [0, stepped(2)(0, high)[1]];
const decades = (low, high) => [
  0.8 * 10 ** Math.floor(Math.log10(low)),
  1.25 * 10 ** Math.ceil(Math.log10(high) + 0.01),
];

// Most of a repaint goes into the axes, and in this time the lines move by only a few pixels.
const DRAW_SECONDS = 0.5;

export class Trends {
  #drawn = -Infinity;
  nmse = new Trend(find("#nmse"), { limits: stepped(10), first: [-40, 0], format: "0.0" });
  efficiency = new Trend(find("#efficiency"), { limits: fromZero, first: [0, 8], format: "0.00" });
  latency = new Trend(find("#latency"), { limits: decades, first: [0.1, 10], format: "0.00", log: true });
  sumRate = new Trend(find("#sum-rate"), { limits: fromZero, first: [0, 30], format: "0.0" });
  sinr = new Trend(find("#sinr"), { limits: stepped(5), first: [0, 30], format: "0.0" });
  #all = [this.nmse, this.efficiency, this.latency, this.sumRate, this.sinr];

  clear() {
    this.#drawn = -Infinity;
    for (const trend of this.#all) trend.clear();
  }

  record({ time, state, channels, blocks, end, deadline, loop }) {
    const several = channels.length > 1;
    const block = (name) => blocks.find((each) => each.name === name);
    const milliseconds = (microseconds) => (microseconds ? microseconds / 1e3 : null);
    const timed = channels.map((channel) => ({ ...channel, median: milliseconds(block(channel.at).p50_us) }));
    const points = (field, label, dashed) =>
      timed.map((channel, index) => ({
        key: JSON.stringify([field, channel.name, channel.at]),
        label: label(channel),
        colour: dashed && !several && channel.scored ? colour("text") : seriesColour(index),
        dashed,
        // With several estimators, predictions beside the measurements would only crowd them.
        value: state === "idle" || (dashed && several && channel.scored) ? null : channel[field],
      }));
    const line = (key, name, value, dashed) => ({ key, label: key, colour: colour(name), value, dashed });
    this.nmse.record(time, [
      line("all users", "text", loop?.nmse_db),
      ...points("nmse_db", ({ name }) => (several ? name : "measured"), false),
      ...points("predicted_nmse_db", ({ name }) => (several ? `${name}, predicted` : "predicted"), true),
    ]);
    this.efficiency.record(time, points("spectral_efficiency", () => "", false));
    const { p50_us, p99_us } = block(end);
    const latencies = several && !loop
      ? points("median", ({ name }) => `${name} median`, false)
      : [line("median", "good", milliseconds(p50_us)), line("p99", "warn", milliseconds(p99_us))];
    this.latency.record(time, [...latencies, line("deadline", "bad", deadline && deadline * 1e3, true)]);
    if (!loop) return;
    this.sumRate.record(time, [{ ...line("sum", "good", loop.sum_rate), label: "" }]);
    const user = (value, key) => ({ key, label: `user${key}`, colour: seriesColour(key), value });
    this.sinr.record(time, loop.sinr_db.map(user));
  }

  draw({ time, state, channels, loop }, chosen) {
    if (state === "running" && time - this.#drawn < DRAW_SECONDS) return;
    this.#drawn = time;
    this.nmse.panel.hidden = !channels.some((channel) => channel.estimated || channel.predicted_nmse_db != null);
    this.efficiency.panel.hidden = !channels.some((channel) => channel.scored);
    this.sumRate.panel.hidden = this.sinr.panel.hidden = !loop;
    const stressed = channels.length > 1 ? seriesColour(chosen) : null;
    for (const trend of this.#all) if (!trend.panel.hidden) trend.draw(stressed);
  }
}
