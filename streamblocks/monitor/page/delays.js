// A wideband burst's frequency response and delay profile, and on an array its maps of angle against delay.

import { BeamMap } from "./beam_map.js";
import { find, setText } from "./dom.js";
import { colour, figure, hover, labelAxes, range, seriesColour, source } from "./figure.js";
import { FLOOR_DB } from "./heat.js";

class Levels {
  #levels = source({ x: [], estimate: [], truth: [] });
  #plot;
  #estimate;

  constructor(node, floor) {
    const tool = hover([["at", "@x{0.00}"], ["dB", "@estimate{0.0}"], ["true dB", "@truth{0.0}"]]);
    this.#plot = figure(node, { tools: [tool], x_range: range(0, 1), y_range: range(floor, 5) });
    const line = (field, options) => this.#plot.line({ field: "x" }, { field }, { source: this.#levels, ...options });
    line("truth", { line_color: colour("truth"), line_width: 3 });
    this.#estimate = line("estimate", { line_width: 1.5 });
    tool.renderers = [this.#estimate];
    labelAxes(this.#plot);
  }

  draw({ estimate, truth }, { label, start, end }, index) {
    const step = (end - start) / estimate.length;
    this.#plot.x_range.setv({ start, end });
    this.#plot.xaxes[0].axis_label = label;
    this.#estimate.glyph.line_color = seriesColour(index);
    this.#levels.data = {
      x: Float64Array.from(estimate, (_, column) => start + (column + 0.5) * step),
      estimate: Float64Array.from(estimate),
      truth: Float64Array.from(estimate, (_, column) => truth?.[column] ?? NaN),
    };
  }
}

export class Delays {
  #lines = null;
  #maps = null;

  draw(delays, index) {
    find("#band").hidden = !delays;
    find("#delays").hidden = !delays?.maps;
    if (!delays) return;
    this.#lines ??= [new Levels(find("#response .plot"), FLOOR_DB / 2), new Levels(find("#delay-profile .plot"), FLOOR_DB)];
    this.#lines[0].draw(delays.response, delays.frequency, index);
    this.#lines[1].draw(delays.profile, delays.x, index);
    setText(find("#spread"), `RMS spread ${delays.spread}`);
    if (!delays.maps) return;
    this.#maps ??= ["#angle-delay", "#true-angle-delay"].map((id) => new BeamMap(find(id), ["delay", "angle"]));
    this.#maps[0].draw(delays.maps.estimate, delays);
    this.#maps[1].draw(delays.maps.truth, delays);
  }
}
