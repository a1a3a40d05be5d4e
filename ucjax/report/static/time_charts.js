// Charts over the periods: series as steps, and grids with a row for each item of a lookup.

let view = null; // the first and the last edge that all of them show, or null for the horizon

function setView(edges, periods) {
  view = edges && edges[1] - edges[0] < periods ? edges : null;
  for (const chart of charts) if (chart instanceof TimeChart) chart.draw();
}

class TimeChart extends Chart {
  constructor(holder, spec) {
    super(holder, spec);
    this.time = new Timeline(spec.time);
  }

  get edges() {
    return view ?? [0, this.time.periods];
  }

  timeAxis(width) {
    this.whole.hidden = view == null;
    const own = this.time.axis(this.edges, width - 80);
    return { ...AXIS, showgrid: false, zeroline: false, showline: true, ticks: "outside", ...own };
  }

  periodAt(x) {
    const { xaxis } = this.axes;
    return Math.min(this.time.periodAt(xaxis.p2l(x - xaxis._offset)), this.edges[1] - 1);
  }

  /** The view follows a cursor that leaves it. */
  stepped(period, right) {
    const [first, last] = this.edges;
    const next = clamp(period == null ? first : period + right, 0, this.time.periods - 1);
    const shift = Math.min(next - first, 0) + Math.max(next + 1 - last, 0);
    if (shift) setView([first + shift, last + shift], this.time.periods);
    return next;
  }

  /** The left and the width of a period, in pixels. */
  span(period) {
    const [left, right] = [period, period + 1].map(
      (edge) => this.pixel(this.time.linear(edge), 0)[0],
    );
    return [left, right - left];
  }

  zoomed() {
    const { xaxis } = this.axes;
    const [first, last] = xaxis.range.map((end) => Math.round(this.time.edgeAt(xaxis.r2l(end))));
    const from = clamp(first, 0, this.time.periods - 1);
    setView([from, clamp(last, from + 1, this.time.periods)], this.time.periods);
  }

  zoomAround(cursor, factor) {
    const { periods } = this.time;
    const length = clamp(Math.round(factor * (this.edges[1] - this.edges[0])), 1, periods);
    const first = clamp(cursor.period - Math.floor(length / 2), 0, periods - length);
    setView([first, first + length], periods);
    this.show(cursor);
  }

  unzoom() {
    setView(null);
    this.frame.focus();
  }
}

/** The rows of a readout: each trace's value in a period. An empty layer of a stack has none. */
function readings(spec, period, withUnit = false) {
  const text = (values) => formatted(values[period], spec);
  const isShown = (trace) => !trace.stack || /[1-9]/.test(text(trace.values));
  return spec.traces.filter(isShown).map((trace) => {
    if (trace.shape === "state")
      return { name: trace.name, text: trace.values[period] ? "on" : "off" };
    const amount = trace.low ? `${text(trace.low)} to ${text(trace.values)}` : text(trace.values);
    return { ...trace, text: withUnit ? `${amount} ${spec.unit}` : amount };
  });
}

class SeriesChart extends TimeChart {
  static SPIKE = 5; // times the size that nine values in ten stay under

  left = new Set(); // the traces that the reader has switched off
  isCut = false;

  /** The range of prices without their spikes, or null if they have none. */
  get usualRange() {
    if (this.spec.from_zero) return null;
    const values = this.drawn.flatMap((trace) => [...trace.values]);
    const usual = Math.max(
      ...this.drawn.map(
        ({ values }) => Float32Array.from(values, Math.abs).sort()[Math.floor(0.9 * values.length)],
      ),
    );
    const kept = values.filter((value) => Math.abs(value) <= SeriesChart.SPIKE * usual);
    const hasSpikes = usual > 10 ** -this.spec.digits && kept.length < values.length;
    return hasSpikes ? extent([0, ...extent(kept)]).map((end) => 1.1 * end) : null;
  }

  get drawn() {
    return this.spec.traces.filter((trace) => trace.shape !== "state");
  }

  figure(width) {
    const traces = this.drawn
      .filter((trace) => !this.left.has(trace))
      .flatMap((trace) => this.plotted(trace));
    const format = this.spec.percent ? { tickformat: ",.4~%" } : NUMBERS;
    const yaxis = {
      ...AXIS,
      ...format,
      fixedrange: true,
      rangemode: this.spec.from_zero ? "tozero" : "normal",
    };
    if (this.isCut) yaxis.range = this.usualRange;
    return { traces, layout: { xaxis: this.timeAxis(width), yaxis } };
  }

  plotted({ values, low, colour, shape, stack }) {
    const along = { type: "scatter", mode: "lines", dx: this.time.step };
    if (shape === "level") {
      const mode = values.length > 1 ? "lines" : "markers";
      return {
        ...along,
        mode,
        x0: this.time.coordinate(1),
        y: [...values],
        line: { color: colour, width: 2 },
      };
    }
    const steps = (series, line, more) => ({
      ...along,
      x0: this.time.coordinate(0),
      y: [...series, series.at(-1)],
      line: { shape: "hv", color: colour, width: 0, ...line },
      ...more,
    });
    if (shape === "band")
      return [steps(low), steps(values, {}, { fill: "tonexty", fillcolor: colour })];
    if (shape === "area")
      return steps(
        values,
        {},
        { fillcolor: colour, ...(stack ? { stackgroup: stack } : { fill: "tozeroy" }) },
      );
    return steps(values, {
      width: shape === "line" ? 2 : 1.5,
      dash: { dashed: "6px,4px", dotted: "2px,2px" }[shape],
    });
  }

  keys() {
    const toggle = (trace, button) => {
      if (!this.left.delete(trace)) this.left.add(trace);
      button.setAttribute("aria-pressed", !this.left.has(trace));
      this.draw();
    };
    const keys = this.drawn.map((trace) => {
      if (this.drawn.length === 1) return key(trace);
      const attributes = {
        "aria-pressed": !this.left.has(trace),
        onclick: (event) => toggle(trace, event.currentTarget),
      };
      return element("button", attributes, swatch(trace.colour, trace.shape), trace.name);
    });
    return this.usualRange ? [...keys, this.spikeSwitch()] : keys;
  }

  spikeSwitch() {
    const label = () => (this.isCut ? "Show the spikes" : "Look under the spikes");
    const onclick = ({ currentTarget }) => {
      this.isCut = !this.isCut;
      currentTarget.textContent = label();
      this.draw();
    };
    return element("button", { class: "option", onclick }, label());
  }

  pick(x) {
    return { period: this.periodAt(x) };
  }

  step(cursor, right, down) {
    return { period: this.stepped(cursor?.period, right + down) };
  }

  describe({ period }) {
    const rows = readings(this.spec, period);
    // A stack reads from the top down, as it is drawn.
    if (this.drawn.some((trace) => trace.stack)) rows.reverse();
    return { headings: [this.time.label(period)], rows };
  }

  outline({ period }) {
    const [left, width] = this.span(period);
    return [left, this.axes.yaxis._offset, width, this.axes.yaxis._length];
  }
}

class GridChart extends TimeChart {
  static LABEL = 100; // px for a row's name

  constructor(holder, spec, shades, lookup) {
    super(holder, spec);
    Object.assign(this, { shades, lookup });
  }

  figure(width) {
    const { rows, stride, colours, range, is_labelled: isLabelled } = this.spec;
    const edges = Array.from({ length: this.shades[0].length + 1 }, (_, i) =>
      Math.min(i * stride, this.time.periods),
    );
    const trace = {
      type: "heatmap",
      z: this.shades,
      x: edges.map((edge) => this.time.coordinate(edge)),
      zmin: range[0],
      zmax: range[1],
      colorscale: colourscale(colours),
      showscale: false,
      ygap: isLabelled ? 1 : 0,
    };
    const names = isLabelled
      ? rows.map((row) => shortened(this.lookup.name(row), GridChart.LABEL))
      : [];
    const margin = margins(width);
    margin.l = Math.max(margin.l, ...names.map((name) => labelWidth(name) + 8));
    const yaxis = {
      range: [rows.length - 0.5, -0.5],
      tickvals: names.map((_, i) => i),
      ticktext: names.map(plotlyText),
      tickfont: { size: LABEL_SIZE },
      showticklabels: isLabelled,
      showgrid: false,
      zeroline: false,
      fixedrange: true,
    };
    return {
      traces: [trace],
      layout: { xaxis: this.timeAxis(width), yaxis, margin, plot_bgcolor: "#f4f6f9" },
    };
  }

  keys() {
    const { keys, colours, ends } = this.spec;
    return [...keys.map(key), ...(ends ? [scaleKey(colours, ...ends)] : [])];
  }

  pick(x, y) {
    const { yaxis } = this.axes;
    const place = clamp(Math.round(yaxis.p2l(y - yaxis._offset)), 0, this.spec.rows.length - 1);
    return { period: this.periodAt(x), place };
  }

  step(cursor, right, down) {
    const place = clamp((cursor?.place ?? 0) + down, 0, this.spec.rows.length - 1);
    return { period: this.stepped(cursor?.period, right), place };
  }

  describe({ period, place }) {
    return this.lookup.describe(this.spec.rows[place], period);
  }

  outline({ period, place }) {
    const [left, width] = this.span(period);
    const [top, bottom] = [place - 0.5, place + 0.5].map((y) => this.pixel(0, y)[1]);
    return [left, top, width, bottom - top];
  }

  open({ place }) {
    this.lookup.goTo(this.spec.rows[place]);
  }
}
