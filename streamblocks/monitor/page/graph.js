// The flowgraph: a card for each block, from left to right where that fits and otherwise in one column.

import { element, setPairs, setText } from "./dom.js";
import { count, duration, fixed, percent, rate } from "./format.js";
import { drawWires } from "./wires.js";

const MIN_COLUMN_PIXELS = 178;
const SATURATED = 0.85;

const FIGURES = [
  ["rate", (block) => `${rate(block.rate)}/s`],
  ["busy", (block) => percent(block.busy)],
  ["queue", (block) => fixed(block.queue, block.queue < 100 ? 1 : 0)],
  ["drops", (block) => count(block.dropped)],
  ["p50", (block) => duration(block.p50_us)],
  ["p99", (block) => duration(block.p99_us)],
];

// A long name may wrap between its words.
const breakable = (name) => name.split(/(?<=[a-z])(?=[A-Z_])/).flatMap((word) => [word, element("wbr")]);

class Card {
  constructor({ name, replicas }, isSource) {
    this.isSource = isSource;
    this.values = FIGURES.map(() => element("dd"));
    this.bar = element("i");
    this.setting = element("p", { className: "setting" });
    this.summary = element("p", { className: "pairs" });
    this.node = element(
      "article",
      { className: "block" },
      element("mark", {}, "bottleneck"),
      element("h3", {}, ...breakable(name), element("small", {}, replicas > 1 ? ` ×${replicas}` : "")),
      element("div", { className: "bar" }, this.bar),
      element("dl", {}, ...FIGURES.map(([label], i) => element("div", {}, element("dt", {}, label), this.values[i]))),
      this.setting,
      this.summary,
    );
  }

  draw(block, isBottleneck) {
    const shown = this.isSource ? { ...block, queue: null, p50_us: null, p99_us: null } : block;
    FIGURES.forEach(([, format], index) => setText(this.values[index], format(shown)));
    this.bar.style.transform = `scaleX(${block.busy ?? 0})`;
    this.node.classList.toggle("bottleneck", isBottleneck);
    this.node.classList.toggle("saturated", block.busy > SATURATED);
    this.node.classList.toggle("dropping", block.dropped > 0);
    setText(this.setting, block.setting);
    setPairs(this.summary, block.summary);
  }
}

export class Graph {
  #cards = new Map();
  #edges = [];
  #columns = 0;

  constructor(target) {
    this.target = target;
    this.wires = document.createElementNS("http://www.w3.org/2000/svg", "svg");
    this.observer = new ResizeObserver(() => requestAnimationFrame(() => this.#arrange()));
  }

  // Blocks come with producers before their consumers.
  build({ blocks, edges }) {
    const taken = [];
    this.#cards.clear();
    for (const block of blocks) {
      const producers = edges.filter((edge) => edge.to === block.name).map((edge) => this.#cards.get(edge.from));
      const card = new Card(block, !producers.length);
      card.column = Math.max(-1, ...producers.map((producer) => producer.column)) + 1;
      card.row = producers.find((producer) => producer.column === card.column - 1)?.row ?? 0;
      while ((taken[card.column] ??= new Set()).has(card.row)) card.row += 1;
      taken[card.column].add(card.row);
      card.node.style.setProperty("--place", `${card.row + 1} / ${card.column + 1}`);
      this.#cards.set(block.name, card);
    }
    this.#columns = taken.length;
    this.#edges = edges;
    const nodes = [...this.#cards.values()].map((card) => card.node);
    this.target.replaceChildren(this.wires, ...nodes);
    this.observer.disconnect();
    for (const node of [this.target, ...nodes]) this.observer.observe(node);
  }

  draw({ blocks, edges, bottleneck }) {
    for (const block of blocks) this.#cards.get(block.name).draw(block, block.name === bottleneck);
    if (edges.some((edge, index) => edge.label !== this.#edges[index].label)) {
      this.#edges = edges;
      this.#arrange();
    }
  }

  #arrange() {
    const across = this.target.clientWidth >= this.#columns * MIN_COLUMN_PIXELS;
    this.target.classList.toggle("across", across);
    drawWires(this.wires, this.#edges, this.#cards, across);
  }
}
