// Figures over the last minute.

import { figure, hover, range, source } from "./figure.js";
import { setLegend } from "./legend.js";

const SECONDS = 60;
const GAP_SECONDS = 2;

export class Trend {
  #lines = new Map();
  #time = -Infinity;

  // `limits(low, high)` gives the y range for data between the two; `first` is the range before any.
  constructor(panel, { limits, first, format, log = false }) {
    Object.assign(this, { panel, limits });
    this.hover = hover([["value", `@y{${format}}`], ["time", "@x{0.0} s"]]);
    this.plot = figure(panel.querySelector(".plot"), {
      tools: [this.hover],
      x_range: range(-SECONDS, 0),
      y_range: range(...first),
      y_axis_type: log ? "log" : "linear",
    });
    this.plot.xaxes[0].formatter = new Bokeh.PrintfTickFormatter({ format: "%d s" });
    this.plot.xaxes[0].major_label_overrides = new Map([[0, "now"]]);
    if (log) {
      this.plot.yaxes[0].formatter = new Bokeh.NumeralTickFormatter({ format: "0.[000]" });
      this.plot.yaxes[0].ticker = new Bokeh.FixedTicker({ ticks: [1e-3, 0.01, 0.1, 1, 10, 100, 1e3, 1e4] });
      this.plot.center.find((grid) => grid.dimension === 1).ticker = this.plot.yaxes[0].ticker;
    }
  }

  clear() {
    this.#lines.clear();
    this.plot.renderers = [];
    this.hover.renderers = [];
  }

  // A point is { key, label, colour, dashed, value }. A line begins with its first value.
  record(time, points) {
    const values = new Map(points.map((point) => [point.key, point.value]));
    for (const point of points) {
      if (point.value != null && !this.#lines.has(point.key)) this.#add(point);
    }
    for (const [key, line] of this.#lines) {
      if (time - this.#time > GAP_SECONDS) line.points.push([time, NaN]);
      line.points.push([time, values.get(key) ?? NaN]);
      while (line.points[0][0] < time - SECONDS) line.points.shift();
    }
    this.#time = time;
  }

  // The line in the colour `stressed` is drawn wider, so that it and one that matches it both show.
  draw(stressed) {
    const lines = [...this.#lines.values()];
    let [low, high] = [Infinity, -Infinity];
    for (const line of lines) {
      const y = Float64Array.from(line.points, (point) => point[1]);
      line.source.data = { x: Float64Array.from(line.points, (point) => point[0] - this.#time), y };
      const wide = line.colour === stressed;
      line.glyph.setv({ line_width: wide ? 5 : line.dashed ? 1.5 : 2, line_alpha: wide ? 0.65 : 1 });
      for (const value of y) {
        if (value < low) low = value;
        if (value > high) high = value;
      }
    }
    if (low <= high) {
      const [start, end] = this.limits(low, high);
      this.plot.y_range.setv({ start, end });
    }
    const entries = lines.map(({ label, colour, dashed }) => [label, colour, dashed ? "dashed" : "line"]);
    setLegend(this.panel, entries.filter(([label]) => label));
  }

  #add({ key, label, colour, dashed }) {
    const line = { label, colour, dashed, points: [], source: source({ x: [], y: [] }) };
    const renderer = this.plot.line({ field: "x" }, { field: "y" }, {
      source: line.source,
      line_color: colour,
      line_dash: dashed ? [4, 3] : [],
      line_join: "round",
    });
    renderer.hover_glyph = null;
    this.hover.renderers = [...this.hover.renderers, renderer];
    this.#lines.set(key, { ...line, glyph: renderer.glyph });
  }
}
