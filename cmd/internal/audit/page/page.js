"use strict";
const pageSize = 200;
const byId = id => document.getElementById(id);
const body = document.querySelector("tbody");
const headers = [...document.querySelectorAll("th")];
const levelButtons = [...byId("levels").children];
const rows = [...body.rows, ...byId("waiting").content.children].map(element => ({ element }));
const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });
let level = "";
let limit = pageSize;

const fold = text => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function show() {
  const words = fold(byId("search").value).split(/\s+/).filter(Boolean);
  const hasWords = row => words.every(word => (row.text ??= fold(row.element.textContent)).includes(word));
  const matching = rows.filter(row => (!level || row.element.className === level) && hasWords(row));
  const shown = matching.slice(0, limit);
  body.replaceChildren(...shown.map(row => row.element));
  byId("more").hidden = shown.length === matching.length;
  byId("tally").textContent = matching.length ? `Showing ${shown.length} of ${matching.length}` : "No address matches";
}

function showFromTop() {
  limit = pageSize;
  show();
}

// Empty cells come last in both directions.
function sortBy(header) {
  const direction = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headers.forEach(other => other.removeAttribute("aria-sort"));
  header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  for (const row of rows) {
    const cell = row.element.cells[header.cellIndex];
    row.key = cell.dataset.key ?? cell.firstChild?.textContent ?? "";
  }
  rows.sort((a, b) => !a.key - !b.key || direction * collator.compare(a.key, b.key));
  showFromTop();
}

for (const header of headers) {
  header.addEventListener("click", () => sortBy(header));
}
for (const button of levelButtons) {
  button.addEventListener("click", () => {
    level = level === button.value ? "" : button.value;
    levelButtons.forEach(other => other.setAttribute("aria-pressed", other.value === level));
    showFromTop();
  });
}
byId("search").addEventListener("input", showFromTop);
byId("more").addEventListener("click", () => {
  limit += pageSize;
  show();
});
byId("tools").hidden = false;
show();
