// A table that can be searched and sorted. Only one page of its rows is in the document.

class Table {
  static PAGE = 10;

  /**
   * Each column is {title, value(row), format?}; one with a format holds numbers. A value may be null.
   * `words(row)` is what a search looks through, and `onChoose(row)` makes rows selectable.
   * `partial` says that the rows are only some of all.
   */
  constructor(container, { rows, columns, words, hint, onChoose, partial }) {
    this.noMatch = partial ? `No match in the ${whole(rows.length)} rows that this page holds` : "No match";
    Object.assign(this, { rows, columns, words, onChoose, matches: rows, page: 0, sorted: null, chosen: null });
    this.search = element("input", { type: "search", placeholder: hint, ariaLabel: hint, oninput: () => this.filter() });
    this.count = element("output");
    this.back = element("button", { onclick: () => this.turnTo(this.page - 1) }, "Previous");
    this.next = element("button", { onclick: () => this.turnTo(this.page + 1) }, "Next");
    this.headings = columns.map((column) => {
      const button = element("button", { onclick: () => this.sortBy(column) }, column.title);
      return element("th", { className: column.format ? "number" : "" }, button);
    });
    this.body = element("tbody");
    const table = element("table", {}, element("thead", {}, element("tr", {}, ...this.headings)), this.body);
    const controls = element("div", { className: "controls" }, this.search, this.count, this.back, this.next);
    container.replaceChildren(controls, element("div", { className: "listing" }, table));
    this.turnTo(0);
  }

  filter() {
    const terms = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    this.matches = this.rows.filter((row) => terms.every((term) => this.words(row).toLowerCase().includes(term)));
    this.turnTo(0);
  }

  sortBy(column) {
    const sign = this.sorted?.column === column ? -this.sorted.sign : 1;
    const compare = column.format ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
    const absent = (value) => value === null || value === "";
    this.sorted = { column, sign };
    this.rows = [...this.rows].sort((first, second) => {
      const [a, b] = [column.value(first), column.value(second)];
      return absent(a) || absent(b) ? absent(a) - absent(b) : sign * compare(a, b);
    });
    this.headings.forEach((heading) => heading.removeAttribute("aria-sort"));
    this.headings[this.columns.indexOf(column)].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    this.filter();
  }

  /** Select a row and turn to it, giving up a search that hides it. */
  choose(row) {
    if (!this.matches.includes(row)) {
      this.search.value = "";
      this.filter();
    }
    const focused = this.body.contains(document.activeElement);
    this.chosen = row;
    this.turnTo(Math.floor(this.matches.indexOf(row) / Table.PAGE));
    if (focused) this.body.querySelector("[aria-current]").focus();
    this.onChoose(row);
  }

  turnTo(page) {
    const [first, total] = [page * Table.PAGE, this.matches.length];
    const shown = this.matches.slice(first, first + Table.PAGE);
    this.page = page;
    this.body.replaceChildren(...shown.map((row) => this.line(row)));
    this.count.value = total ? `${whole(first + 1)}–${whole(first + shown.length)} of ${whole(total)}` : this.noMatch;
    this.back.disabled = page === 0;
    this.next.disabled = first + shown.length >= total;
  }

  line(row) {
    const cells = this.columns.map(({ value, format }) => {
      const text = value(row) === null ? "–" : (format ?? String)(value(row));
      return element("td", format ? { className: "number" } : { title: text }, text);
    });
    const line = element("tr", {}, ...cells);
    if (this.onChoose) {
      line.tabIndex = 0;
      line.onclick = () => this.choose(row);
      line.onkeydown = ({ key }) => key === "Enter" && this.choose(row);
      if (row === this.chosen) line.setAttribute("aria-current", "true");
    }
    return line;
  }
}
