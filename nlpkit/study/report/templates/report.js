"use strict";

const PAGE_SIZE = 25;
const collator = new Intl.Collator("en", { numeric: true });

// Orders by `value`, with missing values last in either direction.
function ordering(value, direction) {
  return (first, second) => {
    const a = value(first), b = value(second);
    if (a === null || b === null) return (a === null) - (b === null);
    return direction * (typeof a === "string" ? collator.compare(a, b) : a - b);
  };
}

function makeSortable(table, sort) {
  const headings = [...table.tHead.lastElementChild.cells];
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    heading.addEventListener("click", () => {
      const ascending = heading.getAttribute("aria-sort") !== "ascending";
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
      sort(column, ascending ? 1 : -1);
    });
  });
}

function cellValue(cell) {
  if (cell.classList.contains("text")) return cell.textContent;
  const number = parseFloat(cell.textContent);
  return Number.isNaN(number) ? null : number;
}

function shown(name, value) {
  if (value === null) return "–";
  if (name === "solved") return value ? "yes" : "no";
  if (name === "kkt_error") return value.toExponential(1);
  if (name === "objective") return value.toPrecision(7);
  if (name === "seconds") return (1000 * value).toFixed(2);
  return String(value);
}

// Only one page of the runs is in the document at a time, so that very many stay quick.
function showRuns() {
  const element = (id) => document.getElementById(id);
  const { columns, rows } = JSON.parse(element("run-data").textContent);
  const isText = columns.map((name) => ["problem", "solver", "status", "finished_by", "limit", "message"].includes(name));
  // The message and the command come last. They get a line of their own under each run, so nothing is cut.
  const shownColumns = columns.slice(0, columns.indexOf("message"));
  const titles = { finished_by: "Finished by", kkt_error: "KKT error", seconds: "ms" };
  const table = element("run-table"), solved = columns.indexOf("solved");
  const isMarked = (name, value) =>
    name === "solved" ? !value : name === "limit" ? value !== null : name === "finished_by" && /\bhandover\b/.test(value);
  let matching = rows, first = 0;

  function draw() {
    const page = matching.slice(first, first + PAGE_SIZE);
    table.tBodies[0].replaceChildren();
    for (const row of page) {
      const line = table.tBodies[0].insertRow();
      line.className = "joined";
      shownColumns.forEach((name, column) => {
        const cell = line.insertCell();
        cell.textContent = shown(name, row[column]);
        cell.classList.toggle("text", isText[column]);
        cell.classList.toggle("bad", isMarked(name, row[column]));
      });
      const [message, command] = row.slice(shownColumns.length);
      const details = table.tBodies[0].insertRow().insertCell();
      details.colSpan = shownColumns.length;
      details.className = "text details";
      details.appendChild(document.createElement("span")).textContent = message ?? "";
      details.appendChild(document.createElement("code")).textContent = command;
    }
    element("position").textContent = page.length
      ? `${first + 1} to ${first + page.length} of ${matching.length}`
      : "no such run";
    element("previous").disabled = first === 0;
    element("next").disabled = first + PAGE_SIZE >= matching.length;
  }

  function filter() {
    const words = element("search").value.toLowerCase().split(/\s+/).filter(Boolean);
    const unsolvedOnly = element("unsolved").checked;
    matching = rows.filter((row) => {
      const text = row.filter((_, column) => isText[column]).join(" ").toLowerCase();
      return !(unsolvedOnly && row[solved]) && words.every((word) => text.includes(word));
    });
    first = 0;
    draw();
  }

  shownColumns.forEach((name, column) => {
    const heading = table.tHead.rows[0].appendChild(document.createElement("th"));
    heading.textContent = titles[name] ?? name[0].toUpperCase() + name.slice(1);
    heading.className = isText[column] ? "text" : "";
  });
  makeSortable(table, (column, direction) => {
    rows.sort(ordering((row) => row[column], direction));
    filter();
  });
  element("search").addEventListener("input", filter);
  element("unsolved").addEventListener("change", filter);
  element("previous").addEventListener("click", () => { first -= PAGE_SIZE; draw(); });
  element("next").addEventListener("click", () => { first += PAGE_SIZE; draw(); });
  draw();
}

for (const table of document.querySelectorAll("table.sortable")) {
  const body = table.tBodies[0];
  makeSortable(table, (column, direction) =>
    body.append(...[...body.rows].sort(ordering((row) => cellValue(row.cells[column]), direction))));
}
showRuns();
