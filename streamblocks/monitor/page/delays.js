// A wideband burst's delay profile, and its map of angle against delay.

import { BeamMap } from "./beam_map.js";
import { find } from "./dom.js";
import { colour, figure, hover, range, seriesColour, source } from "./figure.js";
import { FLOOR_DB } from "./heat.js";

export class Delays {
  #node = find("#delays");
  #levels = source({ delay: [], estimate: [], truth: [] });
  #plot = null;
  #estimate;
  #map;

  draw(delays, index) {
    this.#node.hidden = !delays;
    if (!delays) return;
    if (!this.#plot) this.#build();
    const { profile, x } = delays;
    const step = (x.end - x.start) / profile.estimate.length;
    this.#plot.x_range.setv({ start: x.start, end: x.end });
    this.#estimate.glyph.line_color = seriesColour(index);
    this.#levels.data = {
      delay: Float64Array.from(profile.estimate, (_, column) => x.start + (column + 0.5) * step),
      estimate: Float64Array.from(profile.estimate),
      truth: Float64Array.from(profile.estimate, (_, column) => profile.truth?.[column] ?? NaN),
    };
    this.#map.draw(delays.map, delays);
  }

  #build() {
    const tool = hover([["taps", "@delay{0.0}"], ["dB", "@estimate{0.0}"], ["true dB", "@truth{0.0}"]]);
    const plot = figure(find("#delay-profile .plot"), { tools: [tool], x_range: range(0, 1), y_range: range(FLOOR_DB, 5) });
    const line = (field, options) => plot.line({ field: "delay" }, { field }, { source: this.#levels, ...options });
    line("truth", { line_color: colour("truth"), line_width: 3 });
    this.#estimate = line("estimate", { line_width: 1.5 });
    tool.renderers = [this.#estimate];
    this.#plot = plot;
    this.#map = new BeamMap(find("#angle-delay"), ["taps", "angle"]);
  }
}
