// Each chart and lookup is a holder with its description as JSON. This brings them to life.

const lookups = new Map();

function described(selector) {
  return [...document.querySelectorAll(selector)].map((holder) => [
    holder,
    JSON.parse(holder.firstElementChild.textContent),
  ]);
}

function followAddress() {
  for (const [id, name] of new URLSearchParams(location.hash.slice(1))) {
    const row = lookups.get(id)?.rowNamed(name);
    if (row >= 0) lookups.get(id).goTo(row);
  }
}

function setPrinting(state) {
  isPrinting = state;
  for (const notes of document.querySelectorAll("details.notes")) notes.open ||= state;
  for (const chart of charts) chart.fit();
}

async function start() {
  const [figures, tables] = [described("figure"), described(".lookup")];
  const ofKind = (kind) => figures.filter(([, spec]) => spec.kind === kind);
  for (const [holder, spec] of ofKind("series")) new SeriesChart(holder, spec).start();
  for (const [holder, spec] of ofKind("points")) new PointChart(holder, spec).start();
  // The rest must first be unpacked, and grids and maps read their values from the lookups.
  for (const [holder, spec] of tables)
    lookups.set(spec.id, new Lookup(holder, spec, await unpacked(spec.pool)));
  for (const [holder, spec] of ofKind("grid")) {
    new GridChart(holder, spec, await unpacked(spec.shades), lookups.get(spec.lookup)).start();
  }
  for (const [holder, spec] of ofKind("map"))
    new MapChart(holder, spec, lookups.get("buses"), lookups.get("branches")).start();
  followAddress();
  document.body.removeAttribute("aria-busy");
}

addEventListener("hashchange", followAddress);
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
start();
