// The controls are made here, so that a page with scripts off has none that are dead.
addEventListener("DOMContentLoaded", () => document.querySelectorAll(".tk table.figures").forEach(table => {
  const body = table.tBodies[0], headings = [...table.tHead.rows[0].cells];
  if (body.rows.length < 2) return;
  table.classList.add("sortable");
  headings.forEach((heading, column) => {
    if (heading.classList.contains("wide")) return;
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    heading.onclick = () => {
      const first = column ? "descending" : "ascending", other = column ? "ascending" : "descending";
      const order = heading.getAttribute("aria-sort") === first ? other : first, sign = order === "ascending" ? 1 : -1;
      headings.forEach(each => each.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", order);
      const number = row => parseFloat(row.cells[column].dataset.number);
      body.append(...[...body.rows].sort((a, b) => column
        ? isNaN(number(a)) - isNaN(number(b)) || sign * (number(a) - number(b))
        : sign * a.dataset.name.localeCompare(b.dataset.name, undefined, {numeric: true})));
    };
  });
  const filter = Object.assign(document.createElement("input"), {type: "search", placeholder: "Filter by name"});
  filter.setAttribute("aria-label", filter.placeholder);
  filter.oninput = () => table.closest(".tk").querySelectorAll("[data-name]").forEach(each => {
    each.hidden = !each.dataset.name.toLowerCase().includes(filter.value.toLowerCase());
  });
  table.closest("section").querySelector(".above").append(filter);
}));
