// The pointer, the keyboard, the search and the buttons.

const HINT = "Point at a residue, a name, a column or a branch for its details, or click and use the arrow keys.";
let cursor = null;   // the place that was chosen
let pointer = null;  // where the mouse is, in pixels of the view
let found = [];      // the places that match the search
let foundRows = new Set();

const clamped = (value, least, most) => Math.min(Math.max(value, least), most);

function placeAt({x, y}) {
  const view = currentView();
  if (x >= view.w || y >= view.h) return null;  // on a scroll bar
  const row = y < TOP ? -1 : Math.floor((y - TOP + view.top) / ROW);
  const column = x < panel.left ? -1 : Math.floor((x - panel.left + view.left) / CELL);
  const node = x < panel.tree && y >= TOP ? nodeAt(x, y + view.top) : null;
  if (node !== null) return {node};
  const isInside = row < family.count && column < family.width && Math.max(row, column) >= 0;
  return isInside ? {row, column} : null;
}

function update() {
  const pointed = pointer && placeAt(pointer);
  const described = pointed ?? (cursor && isInView(cursor) ? cursor : null);
  const text = described ? describe(described) : HINT;
  if (element("status").textContent !== text) element("status").textContent = text;
  for (const id of ["copy-name", "copy-row"]) {
    Object.assign(element(id), {disabled: !(cursor?.row >= 0), title: data.names[cursor?.row] ?? ""});
  }
  releaseDoubt(cursor);
  draw(cursor, pointed, row => foundRows.has(row));
}

// Scrolls as little as will show the place, or else puts it near the middle.
function goTo(place, {centred = false} = {}) {
  const view = currentView(), row = family.rowOf(place), column = place.column ?? -1;
  const shown = (offset, start, size, room) => (
    centred ? start - (room - size) / 2 : clamped(offset, start + size - room, start));
  if (row >= 0) scroller.scrollTop = shown(view.top, row * ROW, ROW, view.h - TOP);
  if (column >= 0) scroller.scrollLeft = shown(view.left, column * CELL, CELL, view.w - panel.left) / scrollRatio();
  [cursor, pointer] = [place, null];
  if (place === chosenDoubt()) noteVisit(place);
  update();
}

function pressKey(event) {
  const view = currentView(), page = Math.max(view.stopRow - view.firstRow - 1, 1);
  const step = event.shiftKey ? 10 : 1;
  const corner = event.ctrlKey ? Infinity : 0;
  const moves = {
    ArrowUp: [-step, 0], ArrowDown: [step, 0], ArrowLeft: [0, -step], ArrowRight: [0, step],
    PageUp: [-page, 0], PageDown: [page, 0], Home: [-corner, -Infinity], End: [corner, Infinity],
  };
  if (event.key === "c" && (event.ctrlKey || event.metaKey) && cursor?.row >= 0) return copyRow();
  if (!(event.key in moves) || event.altKey || event.metaKey) return;
  event.preventDefault();
  // With no cursor in view, an arrow only shows it, and a leap starts from there.
  const from = cursor && isInView(cursor) ? cursor : {row: view.firstRow, column: view.firstColumn};
  if (from !== cursor && event.key.startsWith("Arrow")) return goTo(from);
  // A single step leads on to the ruler or the name, and a leap stops at the first residue.
  const moved = (at, by, size) => (by === 0 ? at : clamped(at + by, by === -1 ? -1 : 0, size - 1));
  const [down, right] = moves[event.key];
  const place = {row: moved(family.rowOf(from), down, family.count), column: moved(from.column ?? -1, right, family.width)};
  if (Math.max(place.row, place.column) >= 0) goTo(place);
}

function search() {
  const words = element("search").value.trim();
  found = words ? family.placesCalled(words) : [];
  foundRows = new Set(found.map(place => place.row));
  element("found").textContent = words ? "No such name" : "";
  cursor = null;
  goToNextFound(1);
}

function goToNextFound(step) {
  if (!found.length) return update();
  const at = found.findIndex(place => place.row === cursor?.row && place.node === cursor?.node);
  const next = at < 0 ? 0 : (at + step + found.length) % found.length;
  element("found").textContent = `${counted(next + 1)} of ${counted(found.length)}`;
  goTo(found[next], {centred: true});
}

function goToColumn() {
  const number = Math.round(element("column").valueAsNumber);
  if (Number.isNaN(number) || !family.width) return;
  goTo({row: cursor?.row ?? -1, column: clamped(number, 1, family.width) - 1}, {centred: true});
}

async function copy(text, what) {
  try {
    await navigator.clipboard.writeText(text);
  } catch {  // Some browsers keep that from a page which is opened as a file.
    const focused = document.activeElement, area = document.body.appendChild(document.createElement("textarea"));
    area.value = text;
    area.select();
    const isCopied = document.execCommand("copy");
    area.remove();
    focused.focus();
    if (!isCopied) what = "nothing, since the browser does not allow it";
  }
  element("status").textContent = `Copied ${what}.`;
}

const copyName = () => copy(data.names[cursor.row], `the name ${data.names[cursor.row]}`);
const copyRow = () => copy(
  `>${data.names[cursor.row]}\n${data.rows[cursor.row]}\n`, `the row of ${data.names[cursor.row]}, as FASTA`);

function start() {
  family = new Family();
  shortNames = new ShortNames();
  writeHeader();
  listDoubts();
  const inPixels = event => {
    const box = scroller.getBoundingClientRect();
    return {x: event.clientX - box.left, y: event.clientY - box.top};
  };
  const on = (id, type, action) => element(id).addEventListener(type, action);
  on("scroller", "scroll", update);
  on("scroller", "keydown", pressKey);
  on("scroller", "pointermove", event => {
    pointer = event.pointerType === "touch" ? null : inPixels(event);
    update();
  });
  on("scroller", "pointerleave", () => {
    pointer = null;
    update();
  });
  on("scroller", "click", event => {
    cursor = placeAt(inPixels(event)) ?? cursor;
    update();
  });
  on("search", "input", search);
  on("search", "keydown", event => event.key === "Enter" && goToNextFound(event.shiftKey ? -1 : 1));
  on("column", "input", goToColumn);
  on("column", "keydown", event => event.key === "Enter" && goToColumn());
  on("doubts", "change", () => chosenDoubt() && goTo(chosenDoubt(), {centred: true}));
  on("copy-name", "click", copyName);
  on("copy-row", "click", copyRow);
  for (const query of [forcedColours, matchMedia("(prefers-color-scheme: dark)")]) query.addEventListener("change", update);
  new ResizeObserver(() => {
    fitPanel();
    placeTreeLabels();
    update();
  }).observe(scroller);
}
