// Where things are: the panels' sizes, and the part of the alignment that is in view.

const CELL = 11, ROW = 16, TOP = 46, NAME_LETTER = 7.3;  // in pixels
const LONGEST_SCROLL = 8e6;  // Browsers limit the size of an element, so a wider alignment scrolls faster.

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
  };
}

function isInView(place) {
  const view = currentView(), row = family.rowOf(place), column = place.column ?? -1;
  return (row < 0 || (view.firstRow <= row && row < view.stopRow))
    && (column < 0 || (view.firstColumn <= column && column < view.stopColumn));
}
