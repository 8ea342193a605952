// The last seconds of one row of levels, for each channel.

import { figure, range, source } from "./figure.js";
import { heat, image } from "./heat.js";

const ROW_SECONDS = 0.2;
const ROWS = 100;

const keyOf = (channel) => JSON.stringify([channel.name, channel.at]);

export class Waterfall {
  #node;
  #rowOf;
  #plot = null;
  #image = source({ image: [], start: [], width: [] });
  #histories = new Map();
  #held = null;

  // `rowOf` gives the levels of a burst, if it has such.
  constructor(node, rowOf) {
    this.#node = node;
    this.#rowOf = rowOf;
  }

  clear() {
    this.#histories.clear();
  }

  hold(on) {
    this.#held = on ? structuredClone(this.#histories) : null;
  }

  record({ time, state, channels }) {
    for (const channel of channels) {
      const row = channel.burst && this.#rowOf(channel.burst);
      if (!row) continue;
      const shape = `${row.length} ${channel.burst.delays?.x.end}`;
      let history = this.#histories.get(keyOf(channel));
      if (history?.shape !== shape) {
        history = { shape, columns: row.length, time, levels: new Float32Array(ROWS * row.length).fill(NaN) };
        this.#histories.set(keyOf(channel), history);
      }
      const rows = Math.min(Math.max(Math.round((time - history.time) / ROW_SECONDS), 1), ROWS);
      history.levels.copyWithin(rows * row.length, 0).fill(NaN, 0, rows * row.length);
      if (state !== "idle") history.levels.set(row);
      history.time = time;
    }
  }

  draw(channel, { start, end }, width = end - start) {
    this.#plot ??= this.#build();
    this.#plot.x_range.setv({ start, end });
    const history = channel.burst && (this.#held ?? this.#histories).get(keyOf(channel));
    this.#image.data = history
      ? { image: [image(history.levels, ROWS, history.columns)], start: [start], width: [width] }
      : { image: [], start: [], width: [] };
  }

  #build() {
    const seconds = ROWS * ROW_SECONDS;
    const plot = figure(this.#node, { x_range: range(0, 1), y_range: range(seconds, 0) });
    const fields = { image: { field: "image" }, x: { field: "start" }, dw: { field: "width" } };
    plot.image({ ...fields, source: this.#image, y: 0, dh: seconds, color_mapper: heat() });
    return plot;
  }
}
