// The headline figures, the link report and the warnings.

import { element, find, setChildren } from "./dom.js";
import { count, duration, fixed, rate } from "./format.js";

export function drawTiles(reading, channel) {
  const last = reading.channels.length > 1 && !reading.loop ? channel.at : reading.end;
  const end = reading.blocks.find((block) => block.name === last);
  const tiles = [["rate", "Bursts per second", rate(end.rate), `${count(reading.bursts)} in all`]];
  const predicted = channel?.predicted_nmse_db;
  const { loop } = reading;
  if (loop) {
    tiles.push(["sum-rate", "Sum rate", fixed(loop.sum_rate, 1), "bit/s/Hz"]);
    tiles.push(["sgcs", "SGCS", fixed(loop.sgcs, 3), `with ${fixed(loop.feedback_bits, 0)} bits a report`]);
    tiles.push(["nmse", "NMSE", `${fixed(loop.nmse_db, 1)} dB`, "of all users"]);
  } else if (channel?.scored) {
    const note = predicted == null ? "" : `predicted ${fixed(predicted, 1)} dB`;
    tiles.push(["nmse", "NMSE", `${fixed(channel.nmse_db, 1)} dB`, note]);
    tiles.push(["efficiency", "Spectral efficiency", fixed(channel.spectral_efficiency, 2), "bit/s/Hz"]);
  } else if (channel?.estimated || predicted != null) {
    tiles.push(["nmse", "Predicted NMSE", `${fixed(predicted, 1)} dB`, "the truth is not known"]);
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
  const hertz = link.carrier_offset_hz == null ? "" : `, ${fixed(link.carrier_offset_hz, 0)} Hz`;
  const clipped = link.clipped ? "warn" : "";
  find("#link").hidden = link.snr_db == null;
  fill(find("#link"), [
    ["snr", "Link SNR", decibels(link.snr_db), "by the sync words"],
    ["carrier", "Carrier offset", fixed(link.carrier_offset, 4), `per symbol${hertz}`],
    ["clock", "Clock offset", `${fixed(link.clock_offset_ppm, 1)} ppm`, "followed"],
    ["dc", "DC", decibels(link.dc_db), "removed"],
    ["image", "IQ image", decibels(link.image_db), "removed"],
    ["clipped", "Clipped", `${fixed(100 * link.clipped, 1)}%`, "of the loud samples", clipped],
    ["echo", "Echoes", decibels(link.echo_db), "against the main path"],
  ]);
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
