// Draws the part of the alignment that is in view, so that its size does not slow the scrolling.

const SURE_GAP = 0.9;

function clipped(x, y, w, h, drawing) {
  pen.save();
  pen.beginPath();
  pen.rect(x, y, w, h);
  pen.clip();
  drawing();
  pen.restore();
}

// Gives whether it shaded the cell. An unaligned residue has its shade between two grey bands.
function shadeCell(row, column, x, y) {
  const confidence = family.confidenceAt(row, column), isGap = data.rows[row][column] === "-";
  if (!family.isShaded(row) || (isGap && (confidence ?? 1) >= SURE_GAP)) return false;
  const band = family.isUnaligned(column) ? 4 : 0;
  if (band) {
    pen.fillStyle = UNALIGNED;
    pen.fillRect(x, y, CELL, ROW);
  }
  pen.fillStyle = shadeOf(confidence);
  pen.fillRect(x, y + band, CELL, ROW - 2 * band);
  return true;
}

function drawResidues(view) {
  pen.font = "13px monospace";
  pen.textAlign = "center";
  for (let row = view.firstRow; row < view.stopRow; row++) {
    for (let column = view.firstColumn; column < view.stopColumn; column++) {
      const letter = data.rows[row][column], x = view.x(column), y = view.y(row);
      const hasShade = shadeCell(row, column, x, y);
      pen.fillStyle = hasShade ? ON_SHADE : letter === "-" ? colours.gap : colours.ink;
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
      const confidence = family.columnConfidence(column);
      pen.fillStyle = family.isUnaligned(column) ? UNALIGNED : shadeOf(confidence);
      pen.fillRect(view.x(column), TOP - 3, CELL - 1, -3 - 21 * (confidence ?? 0));
    }
    if ((column + 1) % step > 0) continue;
    // A number that was cut short would read as another.
    const text = String(column + 1), middle = view.x(column) + CELL / 2, half = pen.measureText(text).width / 2;
    if (middle - half < panel.left || middle + half > view.w) continue;
    pen.fillStyle = colours.ink;
    pen.fillText(text, middle, 8);
    pen.fillRect(middle - 0.5, 14, 1, 4);
  }
}

function drawNames(view, isFound) {
  const letters = Math.floor((panel.names - 4) / NAME_LETTER);
  for (let row = view.firstRow; row < view.stopRow; row++) {
    const y = view.y(row), confidence = data.sequences[row], mark = family.markOf(row);
    if (isFound(row)) {
      pen.fillStyle = FOUND;
      pen.fillRect(panel.tree, y, panel.names, ROW);
    }
    pen.fillStyle = isFound(row) ? ON_SHADE : colours.ink;
    pen.font = `${["ancestor", "alternative"].includes(data.kinds[row]) ? "italic " : ""}12px monospace`;
    pen.textAlign = "left";
    pen.fillText(shortNames.of(row, Math.max(letters - mark.length, 4)) + mark, panel.tree + 2, y + ROW / 2, panel.names - 2);
    if (confidence === null || view.w < 600) continue;
    pen.fillStyle = colours.ink;
    pen.font = "12px sans-serif";
    pen.textAlign = "right";
    pen.fillText(confidence.toFixed(2), panel.left - 6, y + ROW / 2);
  }
}

// A forced colour may be as light as the shades, so its line lies outside one of the background's colour.
function strokeBox(colour, lineWidth, x, y, w, h) {
  const margin = forcedColours.matches ? lineWidth : 0;
  pen.lineWidth = lineWidth;
  if (margin) {
    pen.strokeStyle = colours.paper;
    pen.strokeRect(x, y, w, h);
  }
  pen.strokeStyle = colour;
  pen.strokeRect(x - margin, y - margin, w + 2 * margin, h + 2 * margin);
}

function drawOutline(view, {row, column, node}, colour) {
  if (node !== undefined) {
    const {left, right} = branchOf(node);
    clipped(0, TOP, panel.left, view.h, () => strokeBox(colour, 1, left - 2.5, yOfNode(node) - view.top - 3, right - left + 5, 6));
  } else if (row >= 0 && column >= 0) {
    clipped(panel.left, TOP, view.w, view.h, () => strokeBox(colour, 2, view.x(column), view.y(row), CELL, ROW));
  } else if (column >= 0) {
    clipped(panel.left, 0, view.w, view.h, () => strokeBox(colour, 2, view.x(column), 18, CELL, view.y(family.count) - 18));
  }
  if (row >= 0) {
    const box = [panel.tree, view.y(row), panel.left - panel.tree - 2, ROW];
    clipped(0, TOP, panel.left, view.h, () => strokeBox(colour, column >= 0 ? 1 : 2, ...box));
  }
}

function draw(cursor, pointed, isFound) {
  const view = currentView();
  canvas.width = view.w * devicePixelRatio;
  canvas.height = view.h * devicePixelRatio;
  canvas.style.cssText = `width: ${view.w}px; height: ${view.h}px`;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.textBaseline = "middle";
  colours = currentColours();
  document.body.style.setProperty("--doubtful", colours.doubtful);
  pen.fillStyle = colours.paper;
  pen.fillRect(0, 0, view.w, view.h);
  clipped(panel.left, TOP, view.w, view.h, () => drawResidues(view));
  clipped(panel.left, 0, view.w, TOP, () => drawRuler(view));
  clipped(0, TOP, panel.left, view.h, () => {
    drawNames(view, isFound);
    drawBranches(view);
  });
  drawScale();
  if (pointed) drawOutline(view, pointed, colours.pointed);
  if (cursor) drawOutline(view, cursor, colours.ink);
  clipped(0, TOP, panel.left, view.h, () => drawTreeLabels(view));
}
