// Numbers as text. A dash stands for a figure that is not known.

const whole = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const known = (format) => (value, ...more) => (value == null ? "–" : format(value, ...more));

export const fixed = known((value, digits) => value.toFixed(digits).replace("-", "−"));
export const count = known((value) => whole.format(value));
export const rate = known((value) => (value && value < 10 ? value.toFixed(1) : count(value)));
export const percent = known((share) => `${Math.round(100 * share)}%`);

export const duration = known((microseconds) => {
  if (microseconds < 999.5) return `${microseconds.toFixed(0)} µs`;
  const [value, unit] = microseconds < 999.5e3 ? [microseconds / 1e3, "ms"] : [microseconds / 1e6, "s"];
  return `${value.toFixed(value < 10 ? 1 : 0)} ${unit}`;
});
