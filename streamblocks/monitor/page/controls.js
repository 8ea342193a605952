// A field for each live parameter, with a slider for the ones whose useful range is known.

import { element, setText } from "./dom.js";

const ANSWER_MILLISECONDS = 10_000;
// A reading that left before a change still has the old value.
const SETTLE_MILLISECONDS = 600;

const linear = { toValue: (position) => position, toPosition: (value) => value };
const KNOWN = new Map([
  ["snr_db", { label: "SNR", unit: "dB", slider: { min: -10, max: 50, step: 1 }, ...linear }],
  ["bits", { label: "Feedback", unit: "bits", slider: { min: 24, max: 400, step: 2 }, ...linear }],
  ["sparsity", { label: "Sparsity", unit: "beams", slider: { min: 1, max: 64, step: 1 }, ...linear }],
  ["rate", {
    label: "Rate",
    unit: "/s",
    slider: { min: 0, max: 4.5, step: 0.05 },
    toValue: (position) => Number((10 ** position).toPrecision(2)),
    toPosition: (value) => (value == null ? Infinity : Math.log10(value)),
  }],
]);

export class Control {
  #pending = null;
  #sending = false;
  #editing = false;
  #settled = 0;

  constructor({ blocks, parameter, type, blank }) {
    Object.assign(this, { block: blocks[0], parameter, type, blank });
    const isBudget = parameter === "bits" && /encoder/i.test(blocks[0]);
    // A user's own "rate" may mean anything; only a source's can be left blank.
    this.known = type === "number" && (blank || parameter === "snr_db" || isBudget) ? KNOWN.get(parameter) : undefined;
    const name = `${parameter} of ${blocks[0]}`;
    this.field = element("input", {
      type: type === "switch" ? "checkbox" : "text",
      className: type,
      name: parameter,
      ariaLabel: name,
      placeholder: blank ?? "",
      readOnly: type === "fixed",
      autocomplete: "off",
      spellcheck: false,
      oninput: () => {
        this.#editing = true;
        setText(this.error, ""); // typing the old value again is no change, and sends nothing
      },
      onblur: () => (this.#editing = false),
      onchange: () => this.#submit(),
    });
    this.error = element("p", { className: "error", role: "alert" });
    const title = element("span", { className: "name", title: blocks.join(", ") }, this.known?.label ?? parameter);
    title.append(element("small", {}, blocks.length > 2 ? `${blocks[0]} + ${blocks.length - 1} more` : blocks.join(" + ")));
    const row = element("div", { className: "row" }, this.field);
    if (this.known) {
      this.slider = element("input", { type: "range", ariaLabel: name, ...this.known.slider, oninput: () => this.#slide() });
      row.prepend(this.slider);
      row.append(element("small", {}, this.known.unit));
    }
    this.node = element("div", { className: "control" }, title, row, this.error);
  }

  show(value) {
    if (this.#editing || this.#sending || performance.now() < this.#settled) return;
    if (this.type === "switch") this.field.checked = value;
    const text = this.type === "json" ? JSON.stringify(value) : String(value ?? "");
    if (this.field.value !== text) this.field.value = text;
    if (this.slider) {
      const { min, max } = this.known.slider;
      this.slider.value = Math.min(Math.max(this.known.toPosition(value), min), max);
    }
  }

  #slide() {
    this.field.value = this.known.toValue(this.slider.valueAsNumber);
    this.#submit();
  }

  #submit() {
    this.#editing = false;
    try {
      this.#pending = { block: this.block, parameter: this.parameter, value: this.#typed() };
    } catch {
      setText(this.error, `${this.parameter} must be JSON, such as [1, 2] or "text"`);
      return;
    }
    if (!this.#sending) this.#send();
  }

  #typed() {
    const text = this.field.value;
    if (this.type === "switch") return this.field.checked;
    if (this.type === "json") return JSON.parse(text);
    if (this.type === "text") return text;
    if (!text.trim() || text.trim() === this.blank) return null;
    const number = Number(text.replace("−", "-"));
    return Number.isFinite(number) ? number : text; // the server says what is wrong with it
  }

  // One request at a time, and only the newest value of a slider that is being dragged.
  async #send() {
    this.#sending = true;
    while (this.#pending) {
      const body = JSON.stringify(this.#pending);
      this.#pending = null;
      try {
        const response = await fetch("set", {
          method: "POST",
          headers: { "Content-Type": "application/json" },
          body,
          signal: AbortSignal.timeout(ANSWER_MILLISECONDS),
        });
        const answer = await response.text();
        setText(this.error, response.ok ? "" : answer);
      } catch {
        setText(this.error, "The flowgraph did not answer.");
      }
    }
    this.#sending = false;
    this.#settled = performance.now() + SETTLE_MILLISECONDS;
  }
}
