// Buses at their coordinates, coloured by price, and branches coloured by how full they are.

class MapChart extends Chart {
  static REACH = 14; // px, within which the pointer finds a bus or a branch

  period = null; // for the whole horizon
  window = null; // the ranges of x and y, once the reader has zoomed

  constructor(holder, spec, buses, branches) {
    super(holder, spec);
    Object.assign(this, { buses, branches, time: new Timeline(spec.time) });
    const ends = ({ from, to }) => [spec.buses[from], spec.buses[to]];
    // What the cursor can stand on: first the buses, then the branches.
    this.places = [
      ...spec.buses.map((bus) => ({ lookup: buses, row: bus.row, ends: [bus, bus] })),
      ...spec.branches.map((branch) => ({ lookup: branches, row: branch.row, ends: ends(branch) })),
    ];
    this.ring = element("div", { class: "ring", hidden: "" });
    this.frame.append(this.ring);
    this.legend.before(this.slider());
    for (const lookup of [buses, branches]) {
      lookup?.addEventListener("chosen", () => {
        this.ringed = this.places.findIndex((x) => x.lookup === lookup && x.row === lookup.chosen);
        this.placeRing();
      });
    }
  }

  slider() {
    const whole = "All periods: mean prices and highest loadings";
    const said = element("output", {}, whole);
    const oninput = ({ target }) => {
      this.period = target.valueAsNumber ? target.valueAsNumber - 1 : null;
      said.textContent = this.period == null ? whole : this.time.label(this.period);
      target.setAttribute("aria-valuetext", said.textContent);
      cancelAnimationFrame(this.pending);
      this.pending = requestAnimationFrame(() => this.draw());
    };
    const range = {
      type: "range",
      min: 0,
      max: this.time.periods,
      value: 0,
      "aria-label": "Period of the map",
    };
    return element("div", { class: "controls" }, element("input", { ...range, oninput }), said);
  }

  price({ row }) {
    const series = this.buses.series(row, "price");
    if (!series) return NaN;
    return this.period == null
      ? series.reduce((a, b) => a + b) / series.length
      : series[this.period];
  }

  /** Its key in `spec.strokes`. */
  stroke({ row, is_link: isLink, priced }) {
    if (this.period == null ? priced.length : priced.includes(this.period)) return "congested";
    if (isLink) return "link";
    const [flow, limit] = ["flow", "high"].map((name) => this.branches.series(row, name));
    const isFull = (t) => Math.abs(flow[t]) >= this.spec.nearly_full * limit[t];
    return flow &&
      limit &&
      (this.period == null ? flow.some((_, t) => isFull(t)) : isFull(this.period))
      ? "full"
      : "line";
  }

  figure(width) {
    const { buses, branches, strokes, colours, digits } = this.spec;
    const paths = Object.fromEntries(Object.keys(strokes).map((name) => [name, { x: [], y: [] }]));
    for (const branch of branches) {
      const path = paths[this.stroke(branch)];
      for (const axis of "xy")
        path[axis].push(buses[branch.from][axis], buses[branch.to][axis], null);
    }
    this.used = Object.keys(strokes).filter((name) => paths[name].x.length);
    const lines = this.used.map((name) => {
      const { colour, shape, width } = strokes[name];
      return {
        ...paths[name],
        mode: "lines",
        line: { color: colour, width, dash: shape === "dotted" ? "dot" : "solid" },
      };
    });

    const prices = buses.map((bus) => this.price(bus));
    const [least, most] = (this.prices = extent(prices));
    const colouring = {
      color: prices,
      colorscale: colourscale(colours),
      cmin: least,
      cmax: Math.max(most, least + 10 ** -digits),
    };
    const size = clamp(Math.sqrt((width * 16) / buses.length), 3, 12);
    const marker = {
      size,
      line: { color: "#fff", width: size > 6 ? 1 : 0 },
      ...(least <= most ? colouring : { color: colours[0] }),
    };
    const points = {
      x: buses.map((bus) => bus.x),
      y: buses.map((bus) => bus.y),
      mode: "markers",
      marker,
    };
    const isCongested = this.used.at(-1) === "congested";
    const traces =
      isCongested && size < 6 ? [...lines.slice(0, -1), points, lines.at(-1)] : [...lines, points];

    const [xaxis, yaxis] = [0, 1].map((i) => ({
      visible: false,
      ...(this.window ? { range: [...this.window[i]] } : {}),
    }));
    this.whole.hidden = this.window == null;
    const [across, along] = [points.x, points.y].map(extent).map(([from, to]) => to - from);
    const height = clamp(
      40 + width * (along / across || 0),
      220,
      Math.min(this.spec.height, 1.3 * width),
    );
    return {
      traces,
      layout: {
        xaxis,
        yaxis: { ...yaxis, scaleanchor: "x" },
        height,
        margin: { l: 2, r: 2, t: 2, b: 2 },
      },
    };
  }

  draw() {
    super.draw();
    this.placeRing();
  }

  placeRing() {
    this.ring.hidden = !(this.ringed >= 0);
    if (this.ring.hidden) return;
    const [left, top] = this.outline(this.ringed);
    this.ring.hidden =
      left !== clamp(left, 0, this.width) || top !== clamp(top, 0, this.frame.clientHeight);
    Object.assign(this.ring.style, { left: `${left}px`, top: `${top}px` });
  }

  keys() {
    const [least, most] = this.prices.map((price) => formatted(price, this.spec));
    const scale =
      this.prices[0] <= this.prices[1]
        ? [scaleKey(this.spec.colours, least, `${most} per MWh`)]
        : [];
    return [...scale, ...this.used.map((name) => key(this.spec.strokes[name]))];
  }

  /** A bus within reach goes before a branch. */
  pick(x, y) {
    const distances = this.places.map(({ lookup, ends }) => {
      const [[ax, ay], [bx, by]] = ends.map((bus) => this.pixel(bus.x, bus.y));
      const along = clamp(
        ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2) || 0,
        0,
        1,
      );
      const distance = Math.hypot(ax + along * (bx - ax) - x, ay + along * (by - ay) - y);
      return distance + (lookup === this.buses ? 0 : MapChart.REACH / 2);
    });
    const [least] = extent(distances);
    return least <= MapChart.REACH ? distances.indexOf(least) : null;
  }

  step(cursor, right, down) {
    return clamp(cursor == null ? 0 : cursor + right + down, 0, this.places.length - 1);
  }

  describe(cursor) {
    const { lookup, row } = this.places[cursor];
    return lookup.describe(row, this.period);
  }

  middle(cursor) {
    const [a, b] = this.places[cursor].ends;
    return [(a.x + b.x) / 2, (a.y + b.y) / 2];
  }

  outline(cursor) {
    return this.pixel(...this.middle(cursor));
  }

  open(cursor) {
    const { lookup, row } = this.places[cursor];
    lookup.goTo(row);
  }

  get ranges() {
    return [this.axes.xaxis, this.axes.yaxis].map((axis) => [...axis.range]);
  }

  zoomed() {
    this.window = this.ranges;
    this.whole.hidden = false;
    this.placeRing();
  }

  zoomAround(cursor, factor) {
    const middle = this.middle(cursor);
    this.window = this.ranges.map(([from, to], i) =>
      [-0.5, 0.5].map((side) => middle[i] + side * factor * (to - from)),
    );
    this.draw();
    this.show(cursor);
  }

  unzoom() {
    this.window = null;
    this.draw();
    this.frame.focus();
  }
}
