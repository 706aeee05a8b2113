// The chosen hit: its quantities with error bars across the runs, beside its precursors or its protein.

const Z95 = 1.96;

/** Return a function that gives one row of a matrix of 16-bit fixed-point numbers, with null for what is missing. */
function matrixOf(base64, width, steps) {
  let cells;
  return (row) => {
    cells ??= new DataView(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer);
    const codes = Array.from({ length: width }, (_, column) => cells.getInt16(2 * (row * width + column), true));
    return codes.map((code) => (code === -32768 ? null : code / steps));
  };
}

class Profiles {
  constructor({ runs, tests }) {
    Object.assign(this, { runs, level: tests.level, stored: tests.profiles, shown: tests.profile_runs });
    const matrix = (name) => matrixOf(this.stored?.[name], this.shown.length, this.stored?.steps);
    this.proteins = { quantity: matrix("protein_quantity"), sd: matrix("protein_sd") };
    this.precursors = { quantity: matrix("precursor_quantity"), sd: matrix("precursor_sd") };
  }

  /** Put the runs side by side by the design's column that the contrast compares. */
  groupBy(contrast) {
    const compared = ({ levels }) => contrast.sides.every((side) => levels.includes(side));
    const named = ({ name }) => contrast.name === name;
    this.colouring = this.runs.colourings.find((each) => compared(each) || named(each)) ?? this.runs.colourings[0];
    const place = (column) => {
      const run = this.shown[column];
      return isScale(this.colouring) ? Number(levelOf(this.colouring, run)) : (this.colouring?.codes[run] ?? 0);
    };
    this.columns = indices(this.shown).sort((a, b) => place(a) - place(b));
    this.ordered = this.arranged(this.shown);
    this.x = this.columns.map((_, i) => i + 1);
    showLegend("hit-legend", runLegend(this.colouring, this.ordered));
  }

  arranged(values) {
    return this.columns.map((column) => values[column]);
  }

  show(hit) {
    const rows = indices(this.stored?.hit ?? []).filter((row) => this.stored.hit[row] === hit);
    byId("profile").hidden = !rows.length;
    byId("no-profile").hidden = rows.length > 0;
    if (!rows.length) return;
    const protein = this.stored.protein[rows[0]];
    if (this.level === "precursor") {
      draw("hit-quantities", () => this.withErrors(this.precursors, rows[0]));
      draw("hit-context", () => this.withErrors(this.proteins, protein));
      return;
    }
    const total = this.stored.protein_size[protein];
    byId("precursor-count").textContent = total > rows.length ? `: the ${rows.length} most often seen of ${whole(total)}` : "";
    showLegend("precursor-legend", rows.map((row, i) => ({ name: this.stored.precursor[row], ...styleOf(i) })));
    draw("hit-quantities", () => this.withErrors(this.proteins, protein));
    draw("hit-context", () => this.figure(rows.map((row, i) => this.precursorLine(row, styleOf(i)))));
  }

  figure(traces, yaxis = {}) {
    const title = this.colouring ? `Runs, by ${escaped(this.colouring.name)}` : "Runs";
    const names = this.ordered.map((run) => this.runs.name[run]);
    return { traces, xaxis: runAxis(title, names, this.x), yaxis: axis("log2 quantity", yaxis) };
  }

  hover(y, sd, ...lines) {
    const value = (i) => (y[i] === null ? "" : `${y[i].toFixed(2)}, SD ${sd[i].toFixed(2)}`);
    const hovertext = this.ordered.map((run, i) => runHover(this.runs, this.colouring, run, ...lines, value(i)));
    return { hovertext, hoverinfo: "text" };
  }

  withErrors(source, row) {
    const [y, sd] = [this.arranged(source.quantity(row)), this.arranged(source.sd(row))];
    const error_y = { array: sd.map((each) => Z95 * each), color: GREY, thickness: 1.2, width: y.length > 30 ? 0 : 3 };
    const marker = { ...runMarker(this.colouring, this.ordered), opacity: 1 };
    const ends = y.flatMap((value, i) => (value === null ? [] : [value - Z95 * sd[i], value + Z95 * sd[i]]));
    const trace = { x: this.x, y, mode: "markers", marker, error_y, ...this.hover(y, sd) };
    return this.figure([trace], { range: rangeOf(ends, 1) });
  }

  precursorLine(row, style) {
    const [y, sd] = [this.arranged(this.precursors.quantity(row)), this.arranged(this.precursors.sd(row))];
    const few = y.length <= 50;
    const look = { mode: few ? "lines+markers" : "markers", line: { width: 1.2 }, marker: { ...style, size: few ? 6 : 3.5 } };
    return { x: this.x, y, ...look, ...this.hover(y, sd, this.stored.precursor[row]) };
  }
}
