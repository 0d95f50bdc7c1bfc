for (const table of document.querySelectorAll("table.sortable")) {
  const headers = [...table.tHead.rows[0].cells];
  const alphabet = new Intl.Collator(undefined, { numeric: true });
  headers.forEach((header, column) => {
    header.querySelector("button")?.addEventListener("click", () => {
      const rows = [...table.tBodies[0].rows];
      const numeric = "value" in rows[0].cells[column].dataset;
      const before = header.getAttribute("aria-sort");
      const descending = before ? before === "ascending" : numeric;
      const compare = numeric
        ? (a, b) => a.dataset.value - b.dataset.value
        : (a, b) => alphabet.compare(a.textContent, b.textContent);
      rows.sort((a, b) => (descending ? -1 : 1) * compare(a.cells[column], b.cells[column]));
      table.tBodies[0].append(...rows);
      for (const other of headers) other.removeAttribute("aria-sort");
      header.setAttribute("aria-sort", descending ? "descending" : "ascending");
    });
  });
}
