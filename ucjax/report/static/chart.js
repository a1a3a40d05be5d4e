// What all charts share. Plotly draws the plot. The legend and the readout are HTML, so that they
// wrap on a phone and on paper, keep whole names, and follow the keyboard.

const PRINT_WIDTH = 690; // px, which fits A4 and Letter
const NARROW = 560; // px
const CLICK = 5; // px that a click may move
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const AXIS = { linecolor: "#aab2c0", gridcolor: "#e9ecf1", zerolinecolor: "#aab2c0" };
const NUMBERS = { separatethousands: true, exponentformat: "none", ticklabelstandoff: 3 };
const PLOTLY_OPTIONS = { displayModeBar: false, doubleClick: false, showTips: false };
const IS_TOUCHED = matchMedia("(pointer: coarse)").matches;

const charts = new Set();
let isPrinting = false;

/** The same for all charts, so that their periods line up. */
function margins(width) {
  return { l: width < NARROW ? 58 : 108, r: 14, t: 10, b: 46 };
}

/**
 * A kind of chart gives `figure(width)` for Plotly and `keys()` for the legend. It has a cursor of
 * its own form, which it can `pick(x, y)`, `step(cursor, right, down)`, `describe` and `outline`.
 */
class Chart {
  constructor(holder, spec) {
    Object.assign(this, { holder, spec, cursor: null, width: 0 });
    this.plot = element("div", { class: "plot plotly-graph-div", "aria-hidden": true });
    this.plot.style.height = `${spec.height}px`;
    this.mark = element("div", { class: "cursor", hidden: "" });
    this.tip = element("div", { class: "tip", role: "status" });
    this.legend = element("div", { class: "legend" });
    this.whole = element(
      "button",
      { class: "whole", hidden: "", onclick: () => this.unzoom() },
      "Show all",
    );
    this.frame = element("div", this.listeners(), this.plot, this.mark, this.tip);
    const unit = spec.unit ? element("span", {}, `, ${spec.unit}`) : null;
    holder.replaceChildren(
      element("figcaption", {}, spec.title, unit),
      this.legend,
      this.frame,
      this.whole,
    );
  }

  listeners() {
    return {
      class: "frame",
      tabindex: 0,
      role: "application",
      "aria-label": `Chart: ${this.spec.title}. The arrow keys read its values.`,
      onpointermove: (event) => this.point(event),
      onpointerdown: (event) => this.touch(event),
      onpointerleave: (event) => event.pointerType === "mouse" && this.show(null),
      onfocus: () => this.frame.matches(":focus-visible") && this.show(this.step(null, 0, 0)),
      onblur: () => this.show(null),
      onkeydown: (event) => this.press(event),
    };
  }

  start() {
    charts.add(this);
    this.draw();
    this.observer = new ResizeObserver(() => this.fit());
    this.observer.observe(this.frame);
    return this;
  }

  remove() {
    charts.delete(this);
    this.observer.disconnect();
    Plotly.purge(this.plot);
  }

  get room() {
    return isPrinting ? PRINT_WIDTH : Math.max(this.frame.clientWidth, 200);
  }

  get axes() {
    return this.plot._fullLayout;
  }

  fit() {
    if (this.room !== this.width) this.draw();
  }

  draw() {
    const width = (this.width = this.room);
    const { traces, layout } = this.figure(width);
    const common = {
      width,
      height: this.spec.height,
      margin: margins(width),
      font: { family: FONT, size: 12, color: "#566072" },
      showlegend: false,
      hovermode: false,
      dragmode: IS_TOUCHED ? false : "zoom", // a finger must scroll the page
    };
    this.plot.style.width = isPrinting ? `${width}px` : "";
    this.plot.style.height = `${layout.height ?? common.height}px`;
    // Anew each time: after a few changes of size, `Plotly.react` keeps the old one.
    Plotly.newPlot(this.plot, traces, { ...common, ...layout }, PLOTLY_OPTIONS);
    // A tap sends this too, with no change.
    this.plot.on("plotly_relayout", (changes) => Object.keys(changes).length && this.zoomed());
    if (!this.legend.contains(document.activeElement)) this.legend.replaceChildren(...this.keys());
    this.show(null);
  }

  /** In pixels from the frame's corner. */
  pixel(x, y) {
    const { xaxis, yaxis } = this.axes;
    return [xaxis._offset + xaxis.l2p(x), yaxis._offset + yaxis.l2p(y)];
  }

  point(event) {
    const box = this.frame.getBoundingClientRect();
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    const inside = (at, axis) => at >= axis._offset && at <= axis._offset + axis._length;
    const isInside = inside(x, this.axes.xaxis) && inside(y, this.axes.yaxis);
    this.show(isInside ? this.pick(x, y) : null, [x, y]);
  }

  /** A finger only reads. While a button is down, Plotly covers the page and hides the click. */
  touch(down) {
    this.point(down);
    const { cursor } = this;
    if (down.pointerType !== "mouse" || down.button !== 0 || cursor == null) return;
    const release = (up) =>
      Math.hypot(up.clientX - down.clientX, up.clientY - down.clientY) < CLICK && this.open(cursor);
    addEventListener("mouseup", release, { once: true });
  }

  press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const far = { Home: [-Infinity, 0], End: [Infinity, 0], PageUp: [-24, 0], PageDown: [24, 0] };
    const move = ARROWS[event.key] ?? far[event.key];
    const zoom = { "+": 0.5, "=": 0.5, "-": 2 }[event.key];
    if (move) this.show(this.step(this.cursor, ...move));
    else if (zoom && this.cursor != null) this.zoomAround(this.cursor, zoom);
    else if (event.key === "Enter" && this.cursor != null) this.open(this.cursor);
    else if (event.key === "Escape") this.show(null);
    else return;
    event.preventDefault();
  }

  /** The readout stands beside the pointer, or else beside the cursor. */
  show(cursor, pointer) {
    this.cursor = cursor;
    this.mark.hidden = cursor == null;
    if (cursor == null) return this.tip.replaceChildren();
    const { headings, rows } = this.describe(cursor);
    const line = ({ name, text, colour, shape }) =>
      element(
        "div",
        {},
        element("span", {}, colour && swatch(colour, shape), name),
        element("data", {}, text),
      );
    this.tip.replaceChildren(...headings.map((text) => element("b", {}, text)), ...rows.map(line));

    const [left, top, width, height] = this.outline(cursor);
    const size = (pixels) => (pixels == null ? "" : `${pixels}px`);
    this.mark.classList.toggle("point", width == null);
    Object.assign(this.mark.style, {
      left: size(left),
      top: size(top),
      width: size(width),
      height: size(height),
    });
    const [x, y] = pointer ?? [left + (width ?? 0) / 2, top];
    const { offsetWidth, offsetHeight } = this.tip;
    const beside = x + 18 + offsetWidth < this.width ? x + 18 : x - 18 - offsetWidth;
    const fits = beside >= 0;
    this.tip.style.left = size(clamp(beside, 0, this.width - offsetWidth));
    this.tip.style.top = size(
      fits ? clamp(y - offsetHeight / 2, 0, this.frame.clientHeight - offsetHeight) : y + 24,
    );
  }

  open() {}
  zoomed() {}
  zoomAround() {}
}

function key({ name, colour, shape }) {
  return element("span", {}, swatch(colour, shape), name);
}

function scaleKey(colours, low, high) {
  return element("span", {}, low, swatch(`linear-gradient(to right, ${colours})`, "scale"), high);
}

function colourscale(colours) {
  return colours.map((colour, i) => [i / (colours.length - 1), colour]);
}

/** Bars and points, as Python laid them out. Each of `spec.points` has a place and a readout. */
class PointChart extends Chart {
  figure(width) {
    const { traces, layout } = structuredClone(this.spec);
    const axis = (own) => ({ ...AXIS, ...NUMBERS, fixedrange: true, ...own });
    const xaxis = axis({
      showline: true,
      ticks: "outside",
      tickangle: 0,
      nticks: Math.floor(width / 90),
      ...layout.xaxis,
    });
    return { traces, layout: { ...layout, xaxis, yaxis: axis(layout.yaxis), dragmode: false } };
  }

  keys() {
    return this.spec.keys.map(key);
  }

  pick(x, y) {
    const distances = this.spec.points.map((point) => {
      const [px, py] = this.pixel(point.x, point.y);
      return { x: Math.abs(px - x), y: Math.abs(py - y), both: Math.hypot(px - x, py - y) }[
        this.spec.nearest
      ];
    });
    return distances.length ? distances.indexOf(extent(distances)[0]) : null;
  }

  step(cursor, right, down) {
    const count = this.spec.points.length;
    return count ? clamp(cursor == null ? 0 : cursor + right + down, 0, count - 1) : null;
  }

  describe(cursor) {
    const { heading, facts } = this.spec.points[cursor];
    return { headings: [heading], rows: facts.map(([name, text]) => ({ name, text })) };
  }

  outline(cursor) {
    const { x, y } = this.spec.points[cursor];
    return this.pixel(x, y);
  }
}
