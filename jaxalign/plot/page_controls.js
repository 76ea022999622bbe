// The pointer, the keyboard, the search and the list of doubts.
//
// A place is {row, column}, where a row of -1 is the ruler and a column of -1 is the name; or it is {node}.

const HINT = "Point at a residue, a name or a column for its details, or click and use the arrow keys.";
let cursor = null;   // the place that was chosen
let pointer = null;  // where the mouse is, in pixels of the view
let foundRows = new Set();

const clamped = (value, least, most) => Math.min(Math.max(value, least), most);

function nearestNode(view, x, y) {
  let nearest = null, least = 12;
  for (const [node, isInner] of data.isInner.entries()) {
    const distance = Math.hypot(view.xOfNode(node) - x, view.yOfNode(node) - y);
    if (isInner && distance < least) [nearest, least] = [{node}, distance];
  }
  return nearest;
}

function placeAt({x, y}) {
  const view = currentView();
  if (x >= view.w || y >= view.h) return null;  // on a scroll bar
  const row = y < TOP ? -1 : Math.floor((y - TOP + view.top) / ROW);
  const column = x < panel.left ? -1 : Math.floor((x - panel.left + view.left) / CELL);
  const node = x < panel.tree && y >= TOP ? nearestNode(view, x, y) : null;
  const isInside = row < family.count && column < family.width && Math.max(row, column) >= 0;
  return node ?? (isInside ? {row, column} : null);
}

const rowOf = place => place.row ?? Math.round(data.heights[place.node]);

function isInView(place) {
  const view = currentView(), row = rowOf(place), column = place.column ?? -1;
  return (row < 0 || (view.firstRow <= row && row < view.stopRow))
    && (column < 0 || (view.firstColumn <= column && column < view.stopColumn));
}

function update() {
  const pointed = pointer && placeAt(pointer);
  const described = pointed ?? (cursor && isInView(cursor) ? cursor : null);
  const text = described ? family.describe(described) : HINT;
  if (element("status").textContent !== text) element("status").textContent = text;
  for (const id of ["copy-name", "copy-row"]) element(id).disabled = !(cursor?.row >= 0);
  draw(cursor, pointed, row => foundRows.has(row));
}

// Scrolls as little as will show the place, or else puts it near the middle.
function goTo(place, {centred = false} = {}) {
  const view = currentView(), row = rowOf(place), column = place.column ?? -1;
  const shown = (offset, start, size, room) => (
    centred ? start - (room - size) / 2 : clamped(offset, start + size - room, start));
  if (row >= 0) scroller.scrollTop = shown(view.top, row * ROW, ROW, view.h - TOP);
  if (column >= 0) scroller.scrollLeft = shown(view.left, column * CELL, CELL, view.w - panel.left) / scrollRatio();
  [cursor, pointer] = [place, null];
  update();
}

function pressKey(event) {
  const view = currentView(), page = Math.max(view.stopRow - view.firstRow - 1, 1);
  const step = event.shiftKey ? 10 : 1;
  const moves = {
    ArrowUp: [-step, 0], ArrowDown: [step, 0], ArrowLeft: [0, -step], ArrowRight: [0, step],
    PageUp: [-page, 0], PageDown: [page, 0], Home: [0, -Infinity], End: [0, Infinity],
  };
  if (event.key === "c" && (event.ctrlKey || event.metaKey) && cursor?.row >= 0) return copyRow();
  if (!(event.key in moves) || event.altKey || event.metaKey) return;
  event.preventDefault();
  if (!cursor || !isInView(cursor)) return goTo({row: view.firstRow, column: view.firstColumn});
  // A single step leads on to the ruler or the name, and a leap stops at the first residue.
  const moved = (at, by, size) => (by === 0 ? at : clamped(at + by, by === -1 ? -1 : 0, size - 1));
  const [down, right] = moves[event.key];
  const place = {row: moved(rowOf(cursor), down, family.count), column: moved(cursor.column ?? -1, right, family.width)};
  if (Math.max(place.row, place.column) >= 0) goTo(place);
}

function search() {
  const words = element("search").value.trim().toLowerCase();
  foundRows = new Set(words ? data.names.flatMap((name, row) => (name.toLowerCase().includes(words) ? [row] : [])) : []);
  element("found").textContent = words ? "No such name" : "";
  cursor = null;
  goToNextFound(1);
}

function goToNextFound(step) {
  const rows = [...foundRows];
  if (!rows.length) return update();
  const next = rows.includes(cursor?.row) ? (rows.indexOf(cursor.row) + step + rows.length) % rows.length : 0;
  element("found").textContent = `${counted(next + 1)} of ${counted(rows.length)}`;
  goTo({row: rows[next], column: -1}, {centred: true});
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

const copyName = () => copy(data.names[cursor.row], "the name");
const copyRow = () => copy(`>${data.names[cursor.row]}\n${data.rows[cursor.row]}\n`, "the row, as FASTA");

function listDoubts() {
  const doubtfulSplits = data.parents.map((_, node) => node).filter(node => family.isDoubtfulSplit(node));
  const groups = {
    "Doubtful sequences": data.doubtful.map(row => [`${data.sequences[row].toFixed(2)} ${data.names[row]}`, {row, column: -1}]),
    "Unsure stretches": data.unsure.map(([start, stop]) => (
      [`Columns ${counted(start + 1)} to ${counted(stop)}`, {row: -1, column: start}])),
    "Doubtful splits": doubtfulSplits.map(node => (
      [`Support ${data.supports[node].toFixed(2)}, near ${data.names[rowOf({node})]}`, {node}])),
  };
  const list = element("doubts"), places = Object.values(groups).flat().map(([, place]) => place);
  list.add(new Option(places.length ? `Go to a doubtful part (${counted(places.length)})` : "No part is marked as doubtful"));
  list.disabled = !places.length;
  for (const [label, entries] of Object.entries(groups).filter(([, own]) => own.length)) {
    const group = list.appendChild(Object.assign(document.createElement("optgroup"), {label}));
    for (const [text] of entries) group.appendChild(new Option(text));
  }
  list.addEventListener("change", () => list.selectedIndex && goTo(places[list.selectedIndex - 1], {centred: true}));
}

function writeHeader() {
  const size = `${counted(family.count)} sequences, ${counted(family.width)} columns`;
  document.title = element("title").textContent = `${data.title}: ${size}`;
  element("estimates").textContent = data.estimates;
  element("model").hidden = !data.estimates;
  element("meaning").textContent = data.meaning;
  scroller.ariaLabel = `Alignment of ${data.title}, ${size}. The arrow keys move a cursor from residue to residue.`;
  const add = (parent, tag, textContent) => element(parent).appendChild(Object.assign(document.createElement(tag), {textContent}));
  for (const warning of data.warnings) add("warnings", "li", warning);
  SHADES.forEach((shade, tenths) => { add("shades", "span", (tenths / 10).toFixed(1)).style.background = shade; });
  if (data.unaligned.length) add("legend", "span", "unaligned: alone in its column").style.background = UNALIGNED;
  if (data.hasUnknown) add("legend", "span", "not known").style.background = NOT_KNOWN;
  if (data.supports) add("legend", "span", `red branch: support below ${SURE}`).style.color = DOUBTFUL;
}

function start() {
  family = new Family();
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
  on("copy-name", "click", copyName);
  on("copy-row", "click", copyRow);
  new ResizeObserver(() => {
    fitPanel();
    update();
  }).observe(scroller);
}
