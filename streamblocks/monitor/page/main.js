// Follows the server's readings. Every one is recorded, but only the newest is drawn.

import { Beamspace } from "./beamspace.js";
import { Control } from "./controls.js";
import { element, find, setChildren, setText } from "./dom.js";
import { seriesColour } from "./figure.js";
import { Graph } from "./graph.js";
import { drawLink, drawTiles } from "./tiles.js";
import { Trends } from "./trends.js";

const SILENCE_MILLISECONDS = 5000;
const STATES = {
  starting: ["Starting", "The blocks are starting. A first run also compiles the estimator."],
  running: ["Running", ""],
  idle: ["Idle", "The graph is running, but no bursts are reaching its end."],
  stuck: ["Stuck", ""],
  stopping: ["Stopping", "The frames in flight are draining."],
  ended: ["Ended", "The figures are those of the whole run."],
  failed: ["Failed", ""],
  unreadable: ["Unreadable", "The graph may still be running."],
  refused: ["Not connected", "Close one of them."],
  lost: ["Connection lost", "The command does not answer, and these figures are old. Trying again."],
};
const FLOWING = ["running", "idle", "stuck", "stopping"];
const FINAL = ["ended", "failed", "refused"];

const [beamspace, trends, graph] = [new Beamspace(), new Trends(), new Graph(find("#graph"))];
let latest = null;
let controls = [];
let chosen = 0;
let held = null; // the reading that stays on show
let frame = null;
let watchdog = null;

function showState(state, detail = "") {
  const [label, explanation] = STATES[state];
  document.body.dataset.state = state;
  document.title = `${label} · streamblocks`;
  setText(find("#state"), label);
  setText(find("#detail"), `${detail} ${explanation}`.trim());
  find("#detail").hidden = !detail && !explanation;
  find("#controls").disabled = !FLOWING.includes(state);
}

function lose() {
  if (!FINAL.includes(document.body.dataset.state)) showState("lost");
}

function hold(on) {
  held = on ? latest : null;
  beamspace.hold(on);
  find("#hold").ariaPressed = on;
  setText(find("#hold"), on ? "Held: resume" : "Hold");
  drawSoon();
}

function begin(reading) {
  beamspace.clear();
  trends.clear();
  graph.build(reading);
  controls = reading.controls.map((control) => new Control(control));
  find("#controls").replaceChildren(...controls.map((control) => control.node));
  find("#controls").hidden = !controls.length;
  find("main").hidden = false;
  chosen = 0;
  hold(false);
}

function receive(reading) {
  clearTimeout(watchdog);
  watchdog = setTimeout(lose, SILENCE_MILLISECONDS);
  showState(reading.state, reading.detail);
  if (!reading.run) {
    if (["starting", "failed"].includes(reading.state)) find("main").hidden = true; // what it shows is another command's
    return;
  }
  if (reading.run !== latest?.run) begin(reading);
  latest = reading;
  reading.controls.forEach(({ value }, index) => controls[index].show(value));
  if (FLOWING.includes(reading.state)) {
    beamspace.record(reading);
    trends.record(reading);
  }
  if (held && FINAL.includes(reading.state)) hold(false); // the banner speaks of the whole run
  if (!held) drawSoon();
}

function drawChoices(channels) {
  const twice = (name) => channels.filter((channel) => channel.name === name).length > 1;
  const choices = channels.map(({ name, at }) => (twice(name) ? `${name} at ${at}` : name));
  find("#choices").hidden = channels.length < 2;
  setChildren(find("#choices"), choices, (label, index) => {
    const onclick = () => {
      chosen = index;
      drawSoon();
    };
    const button = element("button", { type: "button", onclick }, element("i", { className: "dot" }), label);
    button.firstChild.style.color = seriesColour(index);
    return button;
  });
  [...find("#choices").children].forEach((button, index) => (button.ariaPressed = index === chosen));
}

// A hidden tab gets no animation frames, so it draws nothing.
function drawSoon() {
  frame ??= requestAnimationFrame(() => {
    frame = null;
    const reading = held ?? latest;
    if (!reading) return;
    const { channels, blocks, mode, processes } = reading;
    const where = { inline: "inline", threads: "in threads" }[mode] ?? `in ${processes} process${processes > 1 ? "es" : ""}`;
    setText(find("#where"), `${blocks.length} blocks ${where}`);
    if (chosen >= channels.length) chosen = 0;
    drawChoices(channels);
    drawTiles(reading, channels[chosen]);
    drawLink(reading);
    beamspace.draw(channels[chosen], chosen);
    if (!held) trends.draw(reading, chosen);
    graph.draw(reading);
  });
}

find("#hold").onclick = () => hold(!held && !!latest);

// It reconnects by itself, so the page picks up the next command that uses this port.
const readings = new EventSource("readings");
readings.onmessage = (event) => receive(JSON.parse(event.data));
readings.onerror = lose;
