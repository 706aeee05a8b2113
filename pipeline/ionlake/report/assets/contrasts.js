// One contrast at a time: the volcano plot, the p-values, the table, and the hit that is chosen in either.

function probability(minusLog10) {
  if (minusLog10 >= 300) return "< 1e-300";
  const value = 10 ** -minusLog10;
  return value >= 0.001 ? value.toPrecision(2) : value.toExponential(1);
}

const NOTHING_TESTED = { text: "Nothing could be tested", xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false };
/** Two decimals, or two digits of what is smaller. */
const precise = (value) => (value && Math.abs(value) < 0.1 ? value.toPrecision(2) : value.toFixed(2)).replace(/^-/, "−");
const signed = (value) => (value > 0 ? "+" : "") + precise(value);

class Contrasts {
  constructor(data) {
    Object.assign(this, data.tests, { profiles: new Profiles(data), menu: byId("contrast") });
    this.menu.append(...this.contrasts.map(({ name }) => new Option(name)));
    this.menu.onchange = () => this.show(this.menu.selectedIndex);
    for (const link of document.querySelectorAll("[data-contrast]")) {
      link.onclick = () => this.show(Number(link.dataset.contrast));
    }
    this.show(0);
  }

  show(number) {
    const contrast = (this.contrast = this.contrasts[number]);
    const rows = indices(contrast.hit);
    this.menu.selectedIndex = number;
    this.profiles.groupBy(contrast);
    byId("left-out").hidden = rows.length === contrast.rows;
    byId("left-out").firstChild.textContent =
      `To stay small, the volcano plot and the table hold ${whole(rows.length)} of ${whole(contrast.rows)} rows: ` +
      `the first ${whole(contrast.strongest)} by p-value, and a random sample of the others.`;
    this.table = new Table(byId("hit-table"), {
      rows,
      columns: this.columns(),
      words: (row) => this.names(row).join(" "),
      hint: `Search ${this.level}s and genes`,
      onChoose: (row) => this.showHit(row),
      partial: rows.length < contrast.rows,
    });
    draw("volcano", () => this.volcano());
    draw("p-values", () => this.histogram());
    byId("hit").hidden = !rows.length;
    if (rows.length) this.table.choose(0);
  }

  names(row) {
    const fields = ["precursor", "genes", "protein_group", "protein_names"];
    return [...new Set(fields.map((field) => this.hits[field][this.contrast.hit[row]]).filter(Boolean))];
  }

  note(row) {
    const { reasons, reason, hit } = this.contrast;
    return [reasons[reason[row]], this.hits.contaminant[hit[row]] && "contaminant"].filter(Boolean).join("; ");
  }

  columns() {
    const { contrast, hits } = this;
    const groups = this.by_gene ? { protein_group: "Gene" } : { protein_group: "Protein group", genes: "Genes" };
    const names = { precursor: "Precursor", ...groups, protein_names: "Names" };
    const name = ([field, title]) => ({ title, value: (row) => hits[field][contrast.hit[row]] });
    const number = (title, values, format) => ({ title, value: (row) => values[row], format });
    // Sorted as the probabilities are, though stored as their negative logs.
    const logged = (title, values) =>
      number(title, values.map((value) => (value === null ? null : -value)), (value) => probability(-value));
    const [reference, other] = contrast.sides.map((side) => `n ${side.length > 10 ? `${side.slice(0, 9)}…` : side}`);
    return [
      ...Object.entries(names).filter(([field]) => hits[field].some(Boolean)).slice(0, 3).map(name),
      number("log2 change", contrast.log2_fold_change, signed),
      number("SE", contrast.log2_se, precise),
      logged("p", contrast.minus_log10_p),
      logged("q", contrast.minus_log10_q),
      ...(this.level === "protein" ? [number("Precursors", contrast.precursors, whole)] : []),
      number(other ?? "Samples", contrast.samples, whole),
      ...(other ? [number(reference, contrast.reference_samples, whole)] : []),
      { title: "Note", value: (row) => this.note(row) },
    ];
  }

  result(row) {
    const { log2_fold_change: change, minus_log10_q: q } = this.contrast;
    return q[row] === null ? "not tested" : `log2 change ${signed(change[row])}, q = ${probability(q[row])}`.replace("= <", "<");
  }

  showHit(row) {
    const [first, ...others] = this.names(row);
    const result = `${this.contrast.name}: ${this.result(row)}`;
    byId("hit-name").textContent = first;
    byId("hit-facts").textContent = [...others, result, this.note(row)].filter(Boolean).join(" · ");
    this.profiles.show(this.contrast.hit[row]);
    const plot = byId("volcano");
    if (!stale.has(plot) && this.contrast.histogram.some(Boolean)) Plotly.relayout(plot, { annotations: this.pointer() });
  }

  /** Label the chosen hit. An annotation moves without the points being drawn again. */
  pointer() {
    const row = this.table.chosen;
    const [x, y] = [this.contrast.log2_fold_change[row], this.contrast.minus_log10_p[row]];
    if (row === null || y === null) return [];
    const text = escaped(this.names(row)[0].slice(0, 30));
    const arrow = { ax: x > 0 ? -30 : 30, ay: -14, arrowhead: 0, arrowwidth: 1, arrowcolor: INK, standoff: 3 };
    return [{ x, y, text, font: { color: INK }, bgcolor: "#ffffffcc", xanchor: x > 0 ? "right" : "left", ...arrow }];
  }

  volcano() {
    const { log2_fold_change: change, minus_log10_p: height, called, name } = this.contrast;
    const tested = indices(height).filter((row) => height[row] !== null);
    const points = (label, rows, marker) => ({
      name: label,
      mode: "markers",
      x: rows.map((row) => change[row]),
      y: rows.map((row) => height[row]),
      customdata: rows,
      hovertext: rows.map((row) => [...this.names(row).slice(0, 2), this.result(row)].map(escaped).join("<br>")),
      hoverinfo: "text",
      marker: { size: tested.length > 3000 ? 5 : 6, opacity: 0.7, ...marker },
    });
    const reach = 1.08 * tested.reduce((most, row) => Math.max(most, Math.abs(change[row])), 0) || 1;
    return {
      traces: [
        points("Not significant", tested.filter((row) => !called[row]), { color: GREY, opacity: 0.5 }),
        points("Down", tested.filter((row) => called[row] && change[row] < 0), { color: BLUE }),
        points("Up", tested.filter((row) => called[row] && change[row] >= 0), { color: VERMILION }),
      ],
      xaxis: axis(`log2 fold change, ${escaped(name)}`, { range: [-reach, reach], zeroline: true, zerolinecolor: GREY }),
      yaxis: axis("−log10 p", { rangemode: "tozero" }),
      showlegend: true,
      annotations: tested.length ? this.pointer() : [NOTHING_TESTED],
      onClick: (point) => {
        this.table.choose(point.customdata);
        byId("hit").scrollIntoView({ block: "nearest", behavior: "smooth" });
      },
    };
  }

  histogram() {
    const counts = this.contrast.histogram;
    const x = counts.map((_, bin) => (bin + 0.5) / counts.length);
    return {
      traces: [{ type: "bar", x, y: counts, marker: { color: BLUE }, hoverinfo: "y" }],
      xaxis: axis("p-value", { range: [0, 1], showgrid: false }),
      yaxis: axis("Count", { rangemode: "nonnegative" }),
      bargap: 0.08,
    };
  }
}
