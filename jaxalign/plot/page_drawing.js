// Draws the part of the alignment that is in view, so that its size does not slow the scrolling.

const CELL = 11, ROW = 16, TOP = 46, NAME_LETTER = 7.3;  // in pixels
const LONGEST_SCROLL = 8e6;  // Browsers limit the size of an element, so a wider alignment scrolls faster.
const SHADES = ["#e8705a", "#ee8a6c", "#f3a382", "#f7bb9b", "#fad2b8", "#f7e6d6", "#e6edf2", "#d0e1f0", "#b7d3ec", "#9cc3e6"];
const UNALIGNED = "#b9b9b9", NOT_KNOWN = "#cfe8b0", FOUND = "#ffe873", INK = "#22262b", DOUBTFUL = "#c2452d";

const element = id => document.getElementById(id);
const canvas = element("canvas"), scroller = element("scroller"), pen = canvas.getContext("2d");

// The widths of the tree, the names and all that is left of the residues.
const panel = {tree: 0, names: 0, left: 0};

function fitPanel() {
  const room = scroller.clientWidth;
  panel.tree = Math.round(data.supports && room >= 600 ? Math.min(0.18 * room, 260) : Math.min(0.14 * room, 150));
  panel.names = Math.round(Math.min(0.25 * room, (family.longestName + 1) * NAME_LETTER));
  panel.left = panel.tree + panel.names + (room < 600 ? 4 : 38);
  const width = Math.min(panel.left + family.width * CELL, LONGEST_SCROLL);
  element("extent").style.cssText = `width: ${width}px; height: ${TOP + family.count * ROW}px`;
}

// The pixels of the alignment for each pixel of scrolling.
function scrollRatio() {
  const whole = panel.left + family.width * CELL;
  return whole > LONGEST_SCROLL ? (whole - scroller.clientWidth) / (LONGEST_SCROLL - scroller.clientWidth) : 1;
}

function currentView() {
  const w = scroller.clientWidth, h = scroller.clientHeight;
  const left = scroller.scrollLeft * scrollRatio(), top = scroller.scrollTop;
  return {
    w, h, left, top,
    firstRow: Math.max(Math.floor(top / ROW), 0),
    stopRow: Math.min(Math.ceil((top + h - TOP) / ROW), family.count),
    firstColumn: Math.max(Math.floor(left / CELL), 0),
    stopColumn: Math.min(Math.ceil((left + w - panel.left) / CELL), family.width),
    x: column => panel.left + column * CELL - left,
    y: row => TOP + row * ROW - top,
    xOfNode: node => 6 + (panel.tree - 10) * data.depths[node] / family.deepest,
    yOfNode: node => TOP + (data.heights[node] + 0.5) * ROW - top,
  };
}

function shadeOf(confidence) {
  return confidence === null ? NOT_KNOWN : SHADES[Math.min(Math.floor(confidence * 10 + 1e-9), 9)];
}

function clipped(x, y, w, h, drawing) {
  pen.save();
  pen.beginPath();
  pen.rect(x, y, w, h);
  pen.clip();
  drawing();
  pen.restore();
}

function drawResidues(view) {
  pen.font = "13px monospace";
  pen.textAlign = "center";
  for (let row = view.firstRow; row < view.stopRow; row++) {
    for (let column = view.firstColumn; column < view.stopColumn; column++) {
      const letter = data.rows[row][column], x = view.x(column), y = view.y(row);
      if (letter !== "-" && data.kinds[row] !== "plain") {
        pen.fillStyle = family.isUnaligned(column) ? UNALIGNED : shadeOf(family.confidenceAt(row, column));
        pen.fillRect(x, y, CELL, ROW);
      }
      pen.fillStyle = letter === "-" ? "#b5bcc4" : "#15181c";
      pen.fillText(letter, x + CELL / 2, y + ROW / 2 + 1);
    }
  }
}

function drawRuler(view) {
  pen.font = "11px sans-serif";
  pen.textAlign = "center";
  const step = family.width < 1e6 ? 10 : 20;
  for (let column = view.firstColumn; column < view.stopColumn; column++) {
    if (data.columns) {
      const confidence = family.isUnaligned(column) ? null : family.columnConfidence(column);
      pen.fillStyle = family.isUnaligned(column) ? UNALIGNED : shadeOf(confidence);
      pen.fillRect(view.x(column), TOP - 3, CELL - 1, -3 - 21 * (confidence ?? 0));
    }
    if ((column + 1) % step > 0) continue;
    // A number that was cut short would read as another.
    const text = String(column + 1), middle = view.x(column) + CELL / 2, half = pen.measureText(text).width / 2;
    if (middle - half < panel.left || middle + half > view.w) continue;
    pen.fillStyle = INK;
    pen.fillText(text, middle, 8);
    pen.fillRect(middle - 0.5, 14, 1, 4);
  }
}

function drawNames(view, isFound) {
  const letters = Math.floor((panel.names - 4) / NAME_LETTER);
  for (let row = view.firstRow; row < view.stopRow; row++) {
    const y = view.y(row), confidence = data.sequences[row];
    if (isFound(row)) {
      pen.fillStyle = FOUND;
      pen.fillRect(panel.tree, y, panel.names, ROW);
    }
    pen.fillStyle = INK;
    pen.font = `${data.kinds[row] === "ancestor" ? "italic " : ""}12px monospace`;
    pen.textAlign = "left";
    pen.fillText(family.shortName(row, letters), panel.tree + 2, y + ROW / 2, panel.names - 2);
    if (confidence === null || view.w < 600) continue;
    pen.font = "12px sans-serif";
    pen.textAlign = "right";
    pen.fillText(confidence.toFixed(2), panel.left - 6, y + ROW / 2);
  }
}

function drawTree(view) {
  const x = view.xOfNode, y = view.yOfNode;
  const inView = node => {
    const parent = data.parents[node];
    return parent >= 0 && Math.max(y(node), y(parent)) > 0 && Math.min(y(node), y(parent)) < view.h;
  };
  const nodes = data.parents.map((_, node) => node).filter(inView);
  for (const node of nodes) {
    const parent = data.parents[node];
    pen.fillStyle = "#4a525b";
    pen.fillRect(x(parent) - 0.5, y(parent), 1, y(node) - y(parent));
    pen.fillStyle = family.isDoubtfulSplit(node) ? DOUBTFUL : "#4a525b";
    pen.fillRect(x(parent), y(node) - 0.5, x(node) - x(parent), family.isDoubtfulSplit(node) ? 2 : 1);
    if (family.rowOfNode[node] === undefined) continue;
    pen.fillStyle = "#e3e6e9";
    pen.fillRect(x(node) + 1, y(node) - 0.5, panel.tree - x(node) - 2, 1);
  }
  if (!data.supports || panel.tree < 100) return;
  pen.font = "10px sans-serif";
  pen.textAlign = "right";
  pen.strokeStyle = "white";
  pen.lineWidth = 3;
  for (const node of nodes.filter(own => data.supports[own] !== null)) {
    const label = [data.supports[node].toFixed(2), Math.max(x(node) - 2, 22), y(node) - 6];
    pen.fillStyle = family.isDoubtfulSplit(node) ? DOUBTFUL : INK;
    pen.strokeText(...label);
    pen.fillText(...label);
  }
}

// A round length that fits above the tree.
function drawScale() {
  if (family.deepest < 1e-8) return;
  const most = 0.8 * family.deepest, power = 10 ** Math.floor(Math.log10(most));
  const length = Number(([5, 2, 1].find(factor => factor * power <= most) * power).toPrecision(1));
  pen.fillStyle = INK;
  pen.font = "11px sans-serif";
  pen.textAlign = "left";
  pen.fillRect(6, TOP - 10, (panel.tree - 10) * length / family.deepest, 2);
  pen.fillText(`${length} substitution${length === 1 ? "" : "s"} per site`, 6, TOP - 20, panel.left - 10);
}

// A place is a row, a column or both, or else a node of the tree.
function drawOutline(view, place, colour) {
  pen.strokeStyle = colour;
  pen.lineWidth = 2;
  const {row, column, node} = place;
  if (node !== undefined) {
    clipped(0, TOP, panel.left, view.h, () => pen.strokeRect(view.xOfNode(node) - 4, view.yOfNode(node) - 4, 8, 8));
  } else if (row >= 0 && column >= 0) {
    clipped(panel.left, TOP, view.w, view.h, () => pen.strokeRect(view.x(column), view.y(row), CELL, ROW));
  } else if (column >= 0) {
    clipped(panel.left, 0, view.w, view.h, () => pen.strokeRect(view.x(column), 18, CELL, view.y(family.count) - 18));
  }
  if (row >= 0) {
    pen.lineWidth = column >= 0 ? 1 : 2;
    clipped(0, TOP, panel.left, view.h, () => pen.strokeRect(panel.tree, view.y(row), panel.left - panel.tree - 2, ROW));
  }
}

function draw(cursor, pointed, isFound) {
  const view = currentView();
  canvas.width = view.w * devicePixelRatio;
  canvas.height = view.h * devicePixelRatio;
  canvas.style.cssText = `width: ${view.w}px; height: ${view.h}px`;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.textBaseline = "middle";
  clipped(panel.left, TOP, view.w, view.h, () => drawResidues(view));
  clipped(panel.left, 0, view.w, TOP, () => drawRuler(view));
  clipped(0, TOP, panel.left, view.h, () => {
    drawNames(view, isFound);
    drawTree(view);
  });
  drawScale();
  if (pointed) drawOutline(view, pointed, "#5a6470");
  if (cursor) drawOutline(view, cursor, "#000000");
}
