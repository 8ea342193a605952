// The headline figures, the link report and the warnings.

import { element, find, setChildren } from "./dom.js";
import { count, duration, fixed, rate } from "./format.js";

export function drawTiles(reading, channel) {
  const last = reading.channels.length > 1 && !reading.loop ? channel.at : reading.end;
  const end = reading.blocks.find((block) => block.name === last);
  const tiles = [["rate", "Bursts per second", rate(end.rate), `${count(reading.bursts)} in all`]];
  const predicted = channel?.predicted_nmse_db;
  const { loop } = reading;
  const of = reading.channels.length > 1 ? `, ${channel.name}` : "";
  if (loop) {
    tiles.push(["sum-rate", "Sum rate", fixed(loop.sum_rate, 1), "bit/s/Hz"]);
    tiles.push(["sgcs", "SGCS", fixed(loop.sgcs, 3), `with ${fixed(loop.feedback_bits, 0)} bits a report`]);
    tiles.push(["nmse", "NMSE", `${fixed(loop.nmse_db, 1)} dB`, "of all users"]);
  } else if (channel?.scored) {
    const note = predicted == null ? "" : `predicted ${fixed(predicted, 1)} dB`;
    tiles.push(["nmse", `NMSE${of}`, `${fixed(channel.nmse_db, 1)} dB`, note]);
    tiles.push(["efficiency", `Spectral efficiency${of}`, fixed(channel.spectral_efficiency, 2), "bit/s/Hz"]);
  } else if (channel?.estimated || predicted != null) {
    tiles.push(["nmse", `Predicted NMSE${of}`, `${fixed(predicted, 1)} dB`, "the truth is not known"]);
  }
  tiles.push(["latency", "Median latency", duration(end.p50_us), `p99 ${duration(end.p99_us)}`]);
  tiles.push(["dropped", "Dropped", count(reading.dropped), "frames in all", reading.dropped ? "bad" : ""]);
  if (reading.deadline != null) {
    const note = `after ${duration(reading.deadline * 1e6)}`;
    tiles.push(["late", "Late", count(reading.late), note, reading.late ? "warn" : ""]);
  }
  fill(find("#tiles"), tiles);
}

export function drawLink({ link, warnings }) {
  const decibels = (value) => (value <= -100 ? "none" : `${fixed(value, 1)} dB`);
  const kilohertz = link.carrier_offset_hz == null ? null : `${fixed(link.carrier_offset_hz / 1e3, 2)} kHz`;
  const offset = `${fixed(link.carrier_offset, 4)}`;
  const ofCell = [link.prbs && `${link.prbs} PRBs`, link.ports && `${link.ports}-port`, link.duplex?.toUpperCase()];
  const tiles = [
    [link.cell, "cell", "Cell", String(link.cell), ofCell.filter(Boolean).join(", ")],
    [link.snr_db, "snr", "Link SNR", decibels(link.snr_db), "of the pilots"],
    [link.carrier_offset, "carrier", "Carrier offset", kilohertz ?? offset, `${kilohertz ? offset : ""} cycles a symbol`],
    [link.clock_offset_ppm, "clock", "Clock offset", `${fixed(link.clock_offset_ppm, 1)} ppm`, "followed"],
    [link.dc_db, "dc", "DC", decibels(link.dc_db), "removed"],
    [link.image_db, "image", "IQ image", decibels(link.image_db), "removed"],
    [link.clipped, "clipped", "Clipped", `${fixed(100 * link.clipped, 1)}%`, "of the loud samples", link.clipped ? "warn" : ""],
    [link.echo_db, "echo", "Echoes", decibels(link.echo_db), "against the main path"],
  ];
  find("#link").hidden = link.snr_db == null;
  fill(find("#link"), tiles.filter(([value]) => value != null).map((tile) => tile.slice(1)));
  find("#warnings").hidden = !warnings.length;
  setChildren(find("#warnings"), warnings, (warning) => element("li", {}, warning));
}

function fill(target, tiles) {
  setChildren(target, tiles, ([id, label, value, note, tone = ""]) =>
    element(
      "div",
      { id: `tile-${id}`, className: `tile ${tone}` },
      element("span", {}, label),
      element("strong", {}, value),
      element("small", {}, note),
    ),
  );
}
