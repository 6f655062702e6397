// Small branches are folded here, and not in the markup, so that a reader with no scripts still sees them.
for (const tree of document.querySelectorAll(".tk .tree.folds")) {
  const rows = [...tree.querySelectorAll("[data-depth]")];
  const callers = new Map(), latest = [], opened = new Set();
  for (const row of rows) {
    latest[row.dataset.depth] = row;
    callers.set(row, latest[row.dataset.depth - 1]);
  }
  const fold = () => {
    for (const row of rows) {
      const caller = callers.get(row);
      row.hidden = Boolean(caller) && (caller.hidden || ("small" in row.dataset && !opened.has(caller)));
    }
  };
  for (const row of rows) {
    const count = rows.filter((each) => callers.get(each) === row && "small" in each.dataset).length;
    if (!count) continue;
    const button = row.firstElementChild.appendChild(document.createElement("button"));
    const label = () => {
      button.textContent = `${opened.has(row) ? "hide" : "show"} ${count} small`;
      button.ariaExpanded = opened.has(row);
    };
    button.onclick = () => {
      if (!opened.delete(row)) opened.add(row);
      label();
      fold();
    };
    label();
  }
  fold();
}
