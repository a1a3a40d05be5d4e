// Elements, numbers and the time axis. Text enters the page only as text nodes.

function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) made.addEventListener(name.slice(2), value);
    else if (value != null) made.setAttribute(name, value);
  }
  made.append(...children.filter((child) => child != null));
  return made;
}

function swatch(colour, shape) {
  return element("i", { class: `swatch ${shape}`, style: `--colour: ${colour}` });
}

/** Plotly reads some HTML in a label. */
function plotlyText(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

const FONT = getComputedStyle(document.body).fontFamily;
const LABEL_SIZE = 11; // px
const ruler = Object.assign(element("canvas").getContext("2d"), {
  font: `${LABEL_SIZE}px ${FONT}`,
});

function labelWidth(text) {
  return ruler.measureText(text).width;
}

/** It keeps both ends, since like names often differ only in the last. */
function shortened(text, pixels) {
  const letters = [...text];
  for (let kept = Math.min(letters.length - 1, 30); kept > 2 && labelWidth(text) > pixels; kept--) {
    text = [
      ...letters.slice(0, Math.ceil(kept / 2)),
      "\u2026",
      ...letters.slice(-Math.floor(kept / 2)),
    ].join("");
  }
  return text;
}

function clamp(value, least, most) {
  return Math.max(least, Math.min(most, value));
}

/** The least and the most, without NaN. Too many values for `Math.min(...values)`. */
function extent(values) {
  let [least, most] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < least) least = value;
    if (value > most) most = value;
  }
  return [least, most];
}

const numberFormats = new Map();

function formatted(value, { digits, percent }) {
  if (value == null || Number.isNaN(value)) return "";
  const key = `${digits} ${percent}`;
  if (!numberFormats.has(key)) {
    const style = percent ? "percent" : "decimal";
    const options = { style, minimumFractionDigits: digits, maximumFractionDigits: digits };
    numberFormats.set(key, new Intl.NumberFormat("en-US", options));
  }
  return numberFormats
    .get(key)
    .format(value)
    .replace(/^-(?=[0.]*%?$)/, "");
}

/** The rows of a table that `packed` wrote in Python. */
async function unpacked({ data, columns }) {
  const text = atob(data);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const values = new Float32Array(await new Response(stream).arrayBuffer());
  const row = (_, i) => values.subarray(i * columns, (i + 1) * columns);
  return Array.from({ length: values.length / columns }, row);
}

/** Periods count from 0 here, and from 1 wherever they are shown. Edge k begins period k. */
class Timeline {
  static TICK_STEPS = [1, 2, 3, 6, 12, 24, 48, 96, 168, 336, 672, 1344, 2688, 8760, 35040];

  constructor({ periods, minutes, start }) {
    Object.assign(this, { periods, minutes, isDated: start != null });
    // The case's own clock, which is treated as UTC so that the reader's zone never shifts it.
    this.origin = this.isDated ? Date.parse(`${start}Z`) : 0.5;
    this.step = this.isDated ? 60_000 * minutes : 1;
  }

  linear(edge) {
    return this.origin + this.step * edge;
  }

  edgeAt(linear) {
    return (linear - this.origin) / this.step;
  }

  periodAt(linear) {
    return clamp(Math.floor(this.edgeAt(linear)), 0, this.periods - 1);
  }

  coordinate(edge) {
    const linear = this.linear(edge);
    return this.isDated ? new Date(linear).toISOString().slice(0, -1) : linear;
  }

  label(period) {
    if (!this.isDated) return `Period ${period + 1}`;
    const [from, to] = [period, period + 1].map((edge) =>
      new Date(this.linear(edge)).toUTCString(),
    );
    const [weekday, day, month] = from.split(/,? /);
    const hours = `${from.slice(-12, -7)} to ${to.slice(-12, -7)}`;
    return `${weekday} ${Number(day)} ${month}, ${hours} (period ${period + 1})`;
  }

  axis([first, last], width) {
    const range = [this.coordinate(first), this.coordinate(last)];
    if (this.isDated) {
      const tickformatstops = [
        { dtickrange: [null, 86_399_999], value: "%H:%M\n%a %-d %b" },
        { dtickrange: [86_400_000, null], value: "%-d %b\n%Y" },
      ];
      return { type: "date", range, tickformatstops, tickangle: 0, nticks: Math.floor(width / 55) };
    }
    const dtick = Timeline.TICK_STEPS.find((step) => (step * width) / (last - first) > 34);
    const title = {
      text: this.minutes === 60 ? "period (hours)" : `period (${this.minutes} minutes)`,
    };
    return {
      type: "linear",
      range,
      tick0: 0,
      dtick,
      tickangle: 0,
      title: { ...title, standoff: 4 },
    };
  }
}
