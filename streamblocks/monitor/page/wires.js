// Routes the edges through the gaps between the cards.

const FIRST_PORT = 20;
const PORT_PITCH = 16;
const HALF_GAP = 10;
const RAILS = 3;

function svg(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function box({ node }) {
  const [left, top] = [node.offsetLeft, node.offsetTop];
  return { left, top, right: left + node.offsetWidth, bottom: top + node.offsetHeight };
}

const arrowRight = (x, y) => `M${x},${y} l-6,-4 v8 z`;
const arrowDown = (x, y) => `M${x},${y} l-4,-6 h8 z`;

function routeAcross(from, to, port, neighbours) {
  const [start, end] = [from.top + FIRST_PORT, to.top + FIRST_PORT + port * PORT_PITCH];
  const detour = neighbours ? "" : `V${to.bottom + HALF_GAP} H${to.left - HALF_GAP - 2}`;
  const turn = from.right + (neighbours ? HALF_GAP - 3 : HALF_GAP + 2);
  return [`M${from.right},${start} H${turn} ${detour} V${end} H${to.left}`, arrowRight(to.left, end)];
}

function routeDown(from, to, port, rail) {
  if (rail == null) {
    const x = from.left + 2 * FIRST_PORT + port * PORT_PITCH;
    return [`M${x},${from.bottom} V${to.top}`, arrowDown(x, to.top)];
  }
  const [x, end] = [from.left - 11 - 5 * (rail % RAILS), to.top + FIRST_PORT + port * PORT_PITCH];
  return [`M${from.left},${from.bottom - FIRST_PORT} H${x} V${end} H${to.left}`, arrowRight(to.left, end)];
}

export function drawWires(target, edges, cards, across) {
  const order = [...cards.keys()];
  const adjacent = (edge) => order.indexOf(edge.to) === order.indexOf(edge.from) + 1;
  const railed = [...new Set(edges.filter((edge) => !adjacent(edge)).map((edge) => edge.from))];
  const wires = edges.map((edge) => {
    const [from, to] = [cards.get(edge.from), cards.get(edge.to)];
    const port = edges.filter((other) => other.to === edge.to).indexOf(edge);
    const direct = across ? to.column === from.column + 1 : adjacent(edge);
    const [line, arrow] = across
      ? routeAcross(box(from), box(to), port, direct)
      : routeDown(box(from), box(to), port, direct ? null : railed.indexOf(edge.from));
    return svg(
      "g",
      { class: `wire ${edge.lossy ? "lossy" : ""} ${direct ? "" : "detour"}` },
      svg("title", {}, edge.lossy ? `${edge.label}, lossy` : edge.label),
      svg("path", { d: line, class: "line" }),
      svg("path", { d: arrow }),
    );
  });
  target.replaceChildren(...wires);
}
