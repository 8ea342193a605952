// The latest burst's beams, and a waterfall of the ones before.

import { BeamMap } from "./beam_map.js";
import { Delays } from "./delays.js";
import { find, setPairs, setText } from "./dom.js";
import { colour, figure, hover, range, seriesColour, source } from "./figure.js";
import { FLOOR_DB, heat, image, paintScale } from "./heat.js";
import { setLegend } from "./legend.js";

const ROW_SECONDS = 0.2;
const ROWS = 100;

const keyOf = (channel) => JSON.stringify([channel.name, channel.at]);

export class Beamspace {
  #panel = find("#beamspace");
  #ranges = [range(-0.5, 255.5), range(-0.5, 255.5)];
  #levels = source({ beam: [], estimate: [], truth: [], stem: [] });
  #image = source({ image: [], start: [], width: [] });
  #histories = new Map();
  #maps = null;
  #delays = new Delays();

  constructor() {
    const tool = hover([["beam", "@beam"], ["dB", "@estimate{0.0}"], ["true dB", "@truth{0.0}"]]);
    const plot = figure(find("#beams"), { tools: [tool], x_range: this.#ranges[0], y_range: range(FLOOR_DB, 5) });
    const [x, options] = [{ field: "beam" }, { source: this.#levels }];
    this.stems = plot.segment(x, FLOOR_DB, x, { field: "stem" }, options);
    this.estimate = plot.scatter(x, { field: "estimate" }, { ...options, size: 5, line_color: null });
    this.estimate.hover_glyph = this.stems.hover_glyph = null;
    tool.renderers = [this.estimate];

    const seconds = ROWS * ROW_SECONDS;
    figure(find("#waterfall"), { x_range: this.#ranges[1], y_range: range(seconds, 0) }).image({
      source: this.#image,
      image: { field: "image" },
      x: { field: "start" },
      y: 0,
      dw: { field: "width" },
      dh: seconds,
      color_mapper: heat(),
    });
    paintScale(find(".scale i"));
  }

  clear() {
    this.#histories.clear();
  }

  record({ time, state, channels }) {
    for (const channel of channels.filter((each) => each.burst)) {
      const row = channel.burst.estimate;
      let history = this.#histories.get(keyOf(channel));
      if (history?.columns !== row.length) {
        history = { columns: row.length, time, levels: new Float32Array(ROWS * row.length).fill(NaN) };
        this.#histories.set(keyOf(channel), history);
      }
      const rows = Math.min(Math.max(Math.round((time - history.time) / ROW_SECONDS), 1), ROWS);
      history.levels.copyWithin(rows * row.length, 0).fill(NaN, 0, rows * row.length);
      if (state !== "idle") history.levels.set(row);
      history.time = time;
    }
  }

  draw(channel, index) {
    this.#panel.hidden = !channel;
    if (!channel) return;
    const { burst } = channel;
    const legend = [[channel.estimated ? "estimate" : "channel", seriesColour(index), "dot"]];
    if (burst?.truth) legend.push(["truth", colour("truth"), "bar"]);
    const map = burst?.map;
    setLegend(this.#panel, map ? [] : legend);
    setText(find("#basis"), burst?.basis ?? "");
    setText(find("#waterfall-note"), map ? `seconds ago, against ${map.x.label}` : "seconds ago");
    find("#basis").hidden = !burst?.basis;
    find("#beams").hidden = !!map;
    find("#maps").hidden = !map;
    if (map) this.#drawMaps(map, channel.estimated);
    else this.#drawLevels(burst, index);
    this.#delays.draw(burst?.delays, index);
    const { start, end } = map?.x ?? { start: -0.5, end: burst?.beams - 0.5 };
    if (burst) for (const beams of this.#ranges) beams.setv({ start, end });
    const history = burst && this.#histories.get(keyOf(channel));
    this.#image.data = history
      ? {
          image: [image(history.levels, ROWS, history.columns)],
          start: [start],
          width: [map ? end - start : history.columns * burst.step],
        }
      : { image: [], start: [], width: [] };
    const absent = channel.too_large ? "The frames are too large to sample." : "No burst has been sampled.";
    const notes = burst && [["burst", burst.seq], [burst.delays ? "Nr × Nt × band" : "Nr × Nt", burst.shape.join(" × ")], ...burst.metrics, ...burst.tags];
    setPairs(find("#burst"), notes ?? [[absent, ""]]);
  }

  #drawMaps(map, estimated) {
    this.#maps ??= [new BeamMap(find("#estimate-map")), new BeamMap(find("#truth-map"))];
    setText(find("#estimate-map h3"), estimated ? "Estimate" : "Channel");
    this.#maps[0].draw(map.estimate, map);
    this.#maps[1].draw(map.truth, map);
  }

  #drawLevels(burst, index) {
    const levels = burst?.estimate ?? [];
    const above = (level) => (level > FLOOR_DB ? level : NaN);
    this.estimate.glyph.fill_color = seriesColour(index);
    // The stems are the truth. Where that is not known, thin ones hold the dots up.
    this.stems.glyph.setv(
      burst?.truth
        ? { line_color: colour("truth"), line_width: 2, line_alpha: 1 }
        : { line_color: seriesColour(index), line_width: 1, line_alpha: 0.5 },
    );
    const estimate = Float64Array.from(levels, above);
    const truth = Float64Array.from(levels, (_, column) => above(burst.truth?.[column]));
    const beam = Float64Array.from(levels, (_, column) => column * burst.step);
    this.#levels.data = { beam, estimate, truth, stem: burst?.truth ? truth : estimate };
  }
}
