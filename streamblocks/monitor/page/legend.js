// Legends are HTML beside the plots: they wrap on a phone, and Bokeh would read TeX in a name.

import { element, setChildren } from "./dom.js";

// An entry is [label, colour, mark], where the mark is "line", "dashed", "dot" or "bar".
export function setLegend(panel, entries) {
  setChildren(panel.querySelector(".legend"), entries, ([label, colour, mark]) => {
    const swatch = element("i", { className: mark });
    swatch.style.color = colour;
    return element("span", {}, swatch, label);
  });
}
