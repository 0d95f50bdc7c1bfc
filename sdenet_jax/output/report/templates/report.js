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

const arrows = [...document.querySelectorAll(".network [data-source]")];
const nodes = [...document.querySelectorAll(".network [data-node]")];
for (const node of nodes) {
  node.addEventListener("pointerenter", () => {
    const partners = new Set([node.dataset.node]);
    for (const arrow of arrows) {
      const ends = [arrow.dataset.source, arrow.dataset.target];
      if (ends.includes(node.dataset.node)) ends.forEach((end) => partners.add(end));
      else arrow.classList.add("dimmed");
    }
    for (const other of nodes) other.classList.toggle("dimmed", !partners.has(other.dataset.node));
  });
  node.addEventListener("pointerleave", () => {
    for (const shape of [...arrows, ...nodes]) shape.classList.remove("dimmed");
  });
}
