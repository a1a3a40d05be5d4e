// A table to search and sort, and under it the facts and charts of the chosen row.
// Only one page of rows is ever in the document, so its size hardly matters.

const PAGE_ROWS = 12;
const ONE_PAGE = 20; // so many rows need no pages
const PROFILE_STEPS = 96;
const byName = new Intl.Collator("en", { numeric: true }).compare;

class Lookup extends EventTarget {
  page = 0;
  sorting = null; // a column and a direction, or null for `spec.order`
  shown = []; // the charts of the chosen row

  constructor(holder, spec, pool) {
    super();
    Object.assign(this, { holder, spec, pool, time: spec.time && new Timeline(spec.time) });
    this.pageRows = spec.rows.length > ONE_PAGE ? PAGE_ROWS : ONE_PAGE;
    this.columns = spec.columns.map((column, i) => ({ ...column, i }));
    this.listed = this.columns.filter((column) => column.in_table);
    this.hasProfiles = spec.series.some((own) => "profile" in own);

    const label = `Find ${spec.noun}`;
    this.search = element("input", {
      type: "search",
      placeholder: label,
      "aria-label": label,
      oninput: () => this.searched(),
    });
    this.count = element("output", { role: "status" });
    this.turners = [-1, 1].map((by) =>
      element("button", { onclick: () => this.turn(by) }, by < 0 ? "Previous" : "Next"),
    );
    this.headings = this.listed.map((column) => this.heading(column));
    this.body = element("tbody", { onkeydown: (event) => this.press(event) });
    this.detail = element("div", { class: "chosen" });
    const profile = this.hasProfiles ? [element("th", { class: "profile" }, "over time")] : [];
    const head = element("tr", {}, this.headings[0], ...profile, ...this.headings.slice(1));
    holder.replaceChildren(
      element("div", { class: "controls" }, this.search, this.count, ...this.turners),
      element(
        "div",
        { class: `scrolls listing${spec.has_detail ? " brief" : ""}` },
        element("table", {}, element("thead", {}, head), this.body),
      ),
      this.detail,
    );
    this.filter();
    this.choose(spec.order[0]);
  }

  name(row) {
    return this.spec.rows[row][0];
  }

  rowNamed(name) {
    return this.spec.rows.findIndex((cells) => cells[0] === name);
  }

  series(row, name) {
    return this.pool[this.spec.series[row]?.[name]];
  }

  text(row, column) {
    const value = this.spec.rows[row][column.i];
    return column.kind === "text" ? (value ?? "") : formatted(value, column);
  }

  /** Those of the lookup's charts and traces for which the row has series. */
  chartsOf(row) {
    const filled = (trace) => ({
      ...trace,
      values: this.series(row, trace.values),
      low: trace.low && this.series(row, trace.low),
    });
    const isWhole = (trace) => trace.values && (trace.shape !== "band" || trace.low);
    return this.spec.charts
      .map((chart) => ({ ...chart, traces: chart.traces.map(filled).filter(isWhole) }))
      .filter((chart) => chart.traces.length);
  }

  /** A readout of the row in one period, or of its cells if the period is null. */
  describe(row, period) {
    if (period == null) {
      const rows = this.listed
        .slice(1)
        .map((column) => ({ name: column.title, text: this.text(row, column) }));
      return { headings: [this.name(row)], rows: rows.filter(({ text }) => text) };
    }
    const rows = this.chartsOf(row).flatMap((chart) => readings(chart, period, true));
    return {
      headings: [this.name(row), this.time.label(period)],
      rows: rows.map(({ name, text }) => ({ name, text })),
    };
  }

  // The table

  heading(column) {
    const button = element("button", { onclick: () => this.sort(column) }, column.title);
    return element("th", { scope: "col", class: column.kind }, button);
  }

  sort(column) {
    const first = column.kind === "text" ? 1 : -1;
    const direction = this.sorting?.column === column ? -this.sorting.direction : first;
    this.sorting = { column, direction };
    for (const heading of this.headings) heading.removeAttribute("aria-sort");
    this.headings[this.listed.indexOf(column)].setAttribute(
      "aria-sort",
      direction > 0 ? "ascending" : "descending",
    );
    this.filter();
    this.list();
  }

  /** Each word must be in one of the row's texts. A name that is the whole query comes first. */
  filter() {
    const { rows } = this.spec;
    const query = this.search.value.trim().toLowerCase();
    this.found = [...this.spec.order];
    if (query) {
      const searched = this.listed.filter((column) => column.kind === "text");
      this.texts ??= rows.map((cells) =>
        searched
          .map(({ i }) => cells[i] ?? "")
          .join("\n")
          .toLowerCase(),
      );
      const words = query.split(/\s+/);
      const isNamed = (row) => this.name(row).toLowerCase() === query;
      this.found = this.found.filter((row) =>
        words.every((word) => this.texts[row].includes(word)),
      );
      this.found.sort((a, b) => isNamed(b) - isNamed(a));
    }
    if (this.sorting) {
      const { column, direction } = this.sorting;
      const compare = column.kind === "text" ? byName : (a, b) => a - b;
      this.found.sort((first, second) => {
        const [a, b] = [rows[first][column.i], rows[second][column.i]];
        return a == null || b == null ? (a == null) - (b == null) : direction * compare(a, b);
      });
    }
    this.page = 0;
  }

  searched() {
    this.filter();
    this.list();
    clearTimeout(this.pending);
    // Drawing waits for a pause in the typing.
    this.pending = setTimeout(() => this.choose(this.found[0], true), 200);
  }

  turn(by) {
    this.page += by;
    this.list();
    if (this.turners[+(by > 0)].disabled) this.turners[+(by < 0)].focus();
  }

  list() {
    const [first, count, all] = [
      this.page * this.pageRows,
      this.found.length,
      this.spec.rows.length,
    ];
    const rows = this.found.slice(first, first + this.pageRows);
    this.body.replaceChildren(...rows.map((row) => this.line(row)));
    const whole = (number) => formatted(number, { digits: 0 });
    const part =
      count > rows.length ? `${whole(first + 1)} to ${whole(first + rows.length)} of ` : "";
    this.count.textContent =
      part +
      (count < all
        ? `${whole(count)} found among ${whole(all)}`
        : whole(all) + (part ? "" : " in all"));
    for (const turner of this.turners) turner.hidden = count <= this.pageRows;
    this.turners[0].disabled = first === 0;
    this.turners[1].disabled = first + this.pageRows >= count;
  }

  line(row) {
    const cells = this.listed.slice(1).map((column) => {
      const share = clamp(100 * this.spec.rows[row][column.i], 0, 100);
      const style = column.kind === "share" ? `--share: ${share}%` : null;
      return element("td", { class: column.kind, style }, this.text(row, column));
    });
    const name = element("td", {}, element("button", {}, this.name(row)));
    const profile = this.hasProfiles ? element("td", {}, this.profile(row)) : null;
    const onclick = () => {
      this.choose(row, true);
      this.focusChosen();
    };
    return element("tr", { "aria-current": row === this.chosen, onclick }, name, profile, ...cells);
  }

  /** The row's main series as a small picture, against its `ceiling` if it has one. */
  profile(row) {
    const values = this.series(row, "profile");
    if (!values) return null;
    const [least, most] = extent([
      0,
      ...extent(values),
      ...extent(this.series(row, "ceiling") ?? [0]),
    ]);
    const height = (value) => (most - value) / (most - least || 1);
    const stride = Math.ceil(values.length / PROFILE_STEPS);
    let path = `M0 ${height(0)}`;
    for (let t = 0; t < values.length; t += stride) {
      const part = values.subarray(t, t + stride);
      path += `V${height(part.reduce((a, b) => a + b) / part.length)}H${t + part.length}`;
    }
    const [picture, shape] = ["svg", "path"].map((tag) =>
      document.createElementNS("http://www.w3.org/2000/svg", tag),
    );
    picture.setAttribute("viewBox", `0 0 ${values.length} 1`);
    picture.setAttribute("preserveAspectRatio", "none");
    picture.setAttribute("aria-hidden", true);
    shape.setAttribute("d", `${path}V${height(0)}Z`);
    picture.append(shape);
    return picture;
  }

  press(event) {
    const by = ARROWS[event.key]?.[1];
    if (!by) return;
    event.preventDefault();
    const focused = this.page * this.pageRows + event.target.closest("tr").sectionRowIndex;
    this.choose(this.found[clamp(focused + by, 0, this.found.length - 1)], true);
    this.focusChosen();
  }

  focusChosen() {
    this.body.querySelector('[aria-current="true"] button').focus({ preventScroll: true });
  }

  // The chosen row

  /** From elsewhere on the page, or from the address. */
  goTo(row) {
    this.search.value = "";
    this.filter();
    this.choose(row, true);
    this.focusChosen();
    this.detail.scrollIntoView();
  }

  /** What the reader chooses goes into the address, so that a link can lead to it. */
  choose(row, byReader = false) {
    clearTimeout(this.pending);
    this.chosen = row;
    this.page = Math.floor(Math.max(this.found.indexOf(row), 0) / this.pageRows);
    this.list();
    for (const chart of this.shown) chart.remove();
    this.shown = [];
    this.detail.hidden = row == null || !this.spec.has_detail;
    if (!this.detail.hidden) this.showDetail(row);
    if (byReader && row != null) {
      history.replaceState(null, "", address(this.spec.id, this.name(row)));
      this.dispatchEvent(new Event("chosen"));
    }
  }

  showDetail(row) {
    const fact = (column) => {
      const text = this.text(row, column);
      const value = column.leads_to
        ? element("a", { href: address(column.leads_to, text) }, text)
        : text;
      return text
        ? element("div", {}, element("dt", {}, column.title), element("dd", {}, value))
        : null;
    };
    const specs = this.chartsOf(row);
    const drawn = specs.filter((spec) => spec.traces.some((trace) => trace.shape !== "state"));
    const figures = drawn.map(() => element("figure"));
    const facts = element("dl", { class: "facts" }, ...this.columns.slice(1).map(fact));
    this.detail.replaceChildren(
      element("h3", {}, this.name(row)),
      facts,
      ...figures,
      ...(specs.length ? [this.numbers(specs)] : []),
    );
    this.shown = drawn.map((spec, i) => new SeriesChart(figures[i], spec).start());
  }

  /** The charts' values as a table, which is filled when it is first opened. */
  numbers(specs) {
    const fill = () => {
      const all = specs.map((spec) => ({
        ...spec,
        traces: spec.traces.map((trace) => ({ ...trace, stack: null })),
      }));
      const titles = all.flatMap(({ traces, unit }) =>
        traces.map(({ name, shape }) => (shape === "state" ? name : `${name}, ${unit}`)),
      );
      const line = (tag, texts) =>
        element("tr", {}, ...texts.map((text) => element(tag, {}, text)));
      const table = element("table", {}, line("th", ["period", ...titles]));
      for (let t = 0; t < this.time.periods; t++) {
        table.append(
          line("td", [
            this.time.label(t),
            ...all.flatMap((spec) => readings(spec, t).map(({ text }) => text)),
          ]),
        );
      }
      details.append(element("div", { class: "scrolls", tabindex: 0 }, table));
    };
    const details = element(
      "details",
      { class: "numbers" },
      element("summary", {}, "The numbers of each period"),
    );
    details.addEventListener("toggle", fill, { once: true });
    return details;
  }
}

function address(lookup, name) {
  return `#${new URLSearchParams({ [lookup]: name })}`;
}
