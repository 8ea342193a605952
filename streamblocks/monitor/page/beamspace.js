// The latest burst's beams, and a waterfall of the ones before.

import { BeamMap } from "./beam_map.js";
import { Delays } from "./delays.js";
import { find, setPairs, setText } from "./dom.js";
import { colour, figure, hover, range, seriesColour, source } from "./figure.js";
import { FLOOR_DB, paintScale } from "./heat.js";
import { setLegend } from "./legend.js";
import { Waterfall } from "./waterfall.js";

const withoutArray = (burst) => (burst?.delays && !burst.delays.maps ? burst.delays : undefined);

export class Beamspace {
  #panel = find("#beamspace");
  #range = range(-0.5, 255.5);
  #levels = source({ beam: [], estimate: [], truth: [], stem: [] });
  #maps = null;
  #delays = new Delays();
  #waterfalls = [
    new Waterfall(find("#waterfall"), (burst) => burst.estimate),
    new Waterfall(find("#response-history .plot"), (burst) => withoutArray(burst)?.response.estimate),
    new Waterfall(find("#delay-history .plot"), (burst) => withoutArray(burst)?.profile.estimate),
  ];

  constructor() {
    const tool = hover([["beam", "@beam"], ["dB", "@estimate{0.0}"], ["true dB", "@truth{0.0}"]]);
    const plot = figure(find("#beams"), { tools: [tool], x_range: this.#range, y_range: range(FLOOR_DB, 5) });
    const [x, options] = [{ field: "beam" }, { source: this.#levels }];
    this.stems = plot.segment(x, FLOOR_DB, x, { field: "stem" }, options);
    this.estimate = plot.scatter(x, { field: "estimate" }, { ...options, size: 5, line_color: null });
    this.estimate.hover_glyph = this.stems.hover_glyph = null;
    tool.renderers = [this.estimate];
    paintScale(find(".scale i"));
  }

  clear() {
    for (const waterfall of this.#waterfalls) waterfall.clear();
  }

  hold(on) {
    for (const waterfall of this.#waterfalls) waterfall.hold(on);
  }

  record(reading) {
    for (const waterfall of this.#waterfalls) waterfall.record(reading);
  }

  draw(channel, index) {
    this.#panel.hidden = !channel;
    if (!channel) return;
    const { burst } = channel;
    const [map, band, angles] = [burst?.map, withoutArray(burst), burst?.map?.x ?? burst?.delays?.y];
    const legend = [[channel.estimated ? "estimate" : "channel", seriesColour(index), "dot"]];
    if (burst?.truth) legend.push(["truth", colour("truth"), "bar"]);
    setLegend(this.#panel, map && !burst.delays ? [] : legend);
    setText(find("#shown"), band ? "Channel" : "Beamspace");
    setText(find("#shown-note"), `dB from the peak${angles && !map ? `, against ${angles.label}` : ""}`);
    setText(find("#basis"), burst?.basis ?? "");
    setText(find("#waterfall-note"), angles ? `seconds ago, against ${angles.label}` : "seconds ago");
    find("#basis").hidden = !burst?.basis;
    find("#beams").hidden = !!(map || band);
    find("#maps").hidden = !map;
    find("#waterfall").hidden = !!band;
    find("#band-history").hidden = !band;
    this.#delays.draw(burst?.delays, index);
    if (band) {
      this.#waterfalls[1].draw(channel, band.frequency);
      this.#waterfalls[2].draw(channel, band.x);
    } else {
      const across = angles ?? { start: -0.5, end: (burst?.beams ?? 256) - 0.5 };
      const step = map ? 0 : ((across.end - across.start) / burst?.beams) * burst?.step;
      if (map) this.#drawMaps(map, channel.estimated);
      else this.#drawLevels(burst, index, across, step);
      this.#waterfalls[0].draw(channel, across, map ? undefined : burst?.estimate.length * step);
    }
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

  #drawLevels(burst, index, { start, end }, step) {
    this.#range.setv({ start, end });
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
    const beam = Float64Array.from(levels, (_, column) => start + (column + 0.5 / burst.step) * step);
    this.#levels.data = { beam, estimate, truth, stem: burst?.truth ? truth : estimate };
  }
}
