// What the page knows of its data.
//
// A place is {row, column}, where a row of -1 is the ruler and a column of -1 is the name; or it is {node}.

const SURE = 0.95;  // a support
const ROOT_MARK = " (root)";

// Confidences are bytes in base64: a number of hundredths, or 255 if it is not known.
const decoded = text => Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
const fromByte = byte => (byte === undefined || byte === 255 ? null : byte / 100);

class Family {
  constructor() {
    this.count = data.rows.length;
    this.width = data.rows[0].length;
    this.deepest = data.depths.reduce((a, b) => Math.max(a, b), 1e-9);
    this.unaligned = new Set(data.unaligned);
    this.columns = decoded(data.columns);
    this.seenRows = new Map();
    this.nodes = data.parents.map((_, node) => node);
    this.root = this.nodes.length - 1;
    this.rowOfNode = {};
    data.nodes.forEach((node, row) => { this.rowOfNode[node] = row; });
    this.longestName = data.names.reduce((longest, name, row) => Math.max(longest, name.length + this.markOf(row).length), 4);

    // Each node's number of tips, and the rows of the first and the last. A child comes before its parent.
    this.clades = this.nodes.map(node => {
      const row = this.rowOfNode[node];
      return data.isInner[node] ? {size: 0, first: Infinity, last: -1} : {size: 1, first: row, last: row};
    });
    for (const node of this.nodes.slice(0, -1)) {
      const own = this.clades[node], above = this.clades[data.parents[node]];
      above.size += own.size;
      above.first = Math.min(above.first, own.first);
      above.last = Math.max(above.last, own.last);
    }
  }

  // A row is decoded when it first comes into view. `before` counts its residues before each column.
  row(row) {
    if (!this.seenRows.has(row)) {
      if (this.seenRows.size > 1000) this.seenRows.clear();
      const before = new Uint32Array(this.width + 1), letters = data.rows[row];
      for (let column = 0; column < this.width; column++) before[column + 1] = before[column] + (letters[column] !== "-");
      this.seenRows.set(row, {before, residues: decoded(data.residues[row]), gaps: decoded(data.gaps[row])});
    }
    return this.seenRows.get(row);
  }

  confidenceAt(row, column) {
    const {before, residues, gaps} = this.row(row);
    return fromByte(data.rows[row][column] === "-" ? gaps[column - before[column]] : residues[before[column]]);
  }

  // What else an ancestor may have had at a site, as [letter, probability]. A gap is "-", and comes last.
  otherStates(row, column) {
    const seen = this.row(row), bytes = seen.others ??= decoded(data.others[row]);
    let at = 0;
    for (let site = Math.floor(column / data.letters[0].length); site > 0; site--) at += 1 + 2 * bytes[at];
    return Array.from({length: bytes[at]}, (_, k) => [data.letters[bytes[at + 1 + 2 * k]] ?? "-", bytes[at + 2 + 2 * k] / 100]);
  }

  columnConfidence(column) { return fromByte(this.columns[column]); }
  isUnaligned(column) { return this.unaligned.has(column); }
  supportOf(node) { return data.supports?.[node] ?? null; }
  isDoubtfulSplit(node) { return (this.supportOf(node) ?? 1) < SURE; }
  isShaded(row) { return data.kinds[row] === "sequence" || data.kinds[row] === "ancestor"; }
  rowOf(place) { return place.row ?? Math.round(data.heights[place.node]); }

  // What follows a row's name to say that it is the root, unless the name says so itself.
  markOf(row) {
    const isRoot = data.kinds[row] === "ancestor" && data.nodes[row] === this.root;
    return isRoot && data.names[row].toLowerCase() !== "root" ? ROOT_MARK : "";
  }

  // The rows with those words in their names, and then the inner nodes that have no row.
  placesCalled(words) {
    const matches = name => name.toLowerCase().includes(words.toLowerCase());
    // A few letters of "root" are more likely the beginning of a search for something else.
    const isCalled = (name, node) => matches(name) || (node === this.root && words.toLowerCase() === "root");
    const rows = data.names.flatMap((name, row) => (isCalled(name, data.nodes[row]) ? [{row, column: -1}] : []));
    const nodes = this.nodes.filter(node => !(node in this.rowOfNode) && isCalled(data.nodeNames[node], node));
    return [...rows, ...nodes.map(node => ({node}))];
  }
}

let family;
