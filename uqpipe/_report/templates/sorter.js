for (const table of document.querySelectorAll("table.sortable")) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const keyed = [...table.tBodies[0].rows].map((row) => {
        const cell = row.cells[column];
        const text = (cell?.dataset.sort ?? cell?.textContent ?? "").trim();
        return { row, text, number: Number(text.replaceAll("−", "-").replaceAll(",", "")) };
      });
      // Whichever the direction, numbers come before text, and empty cells last.
      const kind = (key) => (key.text === "" ? 2 : Number.isNaN(key.number) ? 1 : 0);
      const order = (a, b) => (kind(a) ? a.text.localeCompare(b.text, "en", { numeric: true }) : a.number - b.number);
      keyed.sort((a, b) => kind(a) - kind(b) || sign * order(a, b));
      table.tBodies[0].append(...keyed.map((key) => key.row));
    });
  });
}
