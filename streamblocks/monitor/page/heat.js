// Levels in dB as colours, for the waterfall and the beam maps.

import { colour } from "./figure.js";

export const FLOOR_DB = -60;
const PALETTE = Bokeh.Palettes.Inferno.Inferno256;

const { ndarray } = Bokeh.require("core/util/ndarray");

export const image = (levels, rows, columns) => ndarray(levels, { dtype: "float32", shape: [rows, columns] });
export const heat = () => new Bokeh.LinearColorMapper({ palette: PALETTE, low: FLOOR_DB, high: 0, nan_color: colour("well") });

export function paintScale(bar) {
  const stops = PALETTE.filter((_, index) => index % 17 === 0).map((rgba) => `#${(rgba >>> 0).toString(16).padStart(8, "0")}`);
  bar.style.background = `linear-gradient(to right, ${stops})`;
}
