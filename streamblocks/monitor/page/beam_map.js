// A panel's beams as a picture, with broadside in the middle.

import { figure, hover, labelAxes, range, source } from "./figure.js";
import { heat, image } from "./heat.js";

export class BeamMap {
  #node;
  #plot;
  #image = source({ image: [], x: [], y: [], dw: [], dh: [] });

  constructor(node, [across, up] = ["across", "up"]) {
    const tool = hover([[across, "$x{0.00}"], [up, "$y{0.00}"], ["dB", "@image{0.0}"]]);
    this.#node = node;
    this.#plot = figure(node.querySelector(".plot"), { tools: [tool], x_range: range(-1, 1), y_range: range(-1, 1) });
    const fields = Object.fromEntries(Object.keys(this.#image.data).map((field) => [field, { field }]));
    tool.renderers = [this.#plot.image({ ...fields, source: this.#image, color_mapper: heat() })];
    labelAxes(this.#plot);
  }

  draw(rows, { x, y }) {
    this.#node.hidden = !rows;
    if (!rows) return;
    const plot = this.#plot;
    for (const [{ label, start, end }, axis, extent] of [[x, plot.xaxes[0], plot.x_range], [y, plot.yaxes[0], plot.y_range]]) {
      axis.axis_label = label;
      extent.setv({ start, end });
    }
    const levels = image(Float32Array.from(rows.flat()), rows.length, rows[0].length);
    this.#image.data = { image: [levels], x: [x.start], y: [y.start], dw: [x.end - x.start], dh: [y.end - y.start] };
  }
}
