// What the page knows of its data, and how it puts that in words.

const SURE = 0.95;  // a support
const counted = number => number.toLocaleString("en");

// Confidences are bytes in base64: a number of hundredths, or 255 if it is not known.
const decoded = text => Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
const fromByte = byte => (byte === undefined || byte === 255 ? null : byte / 100);

function sharedLength(a, b) {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return length;
}

class Family {
  constructor() {
    this.count = data.rows.length;
    this.width = data.rows[0].length;
    this.deepest = data.depths.reduce((a, b) => Math.max(a, b), 1e-9);
    this.longestName = data.names.reduce((longest, name) => Math.max(longest, name.length), 4);
    this.unaligned = new Set(data.unaligned);
    this.columns = decoded(data.columns);
    this.rowOfNode = {};
    data.nodes.forEach((node, row) => { this.rowOfNode[node] = row; });
    this.seenRows = new Map();

    // In the alphabet's order: the place of each row's name, and how much of its beginning each shares with the next.
    const order = data.names.map((_, row) => row).sort((a, b) => (data.names[a] < data.names[b] ? -1 : 1));
    this.placeInOrder = new Uint32Array(this.count);
    order.forEach((row, place) => { this.placeInOrder[row] = place; });
    this.sharedWithNext = order.slice(1).map((row, place) => sharedLength(data.names[order[place]], data.names[row]));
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

  columnConfidence(column) { return fromByte(this.columns[column]); }
  isUnaligned(column) { return this.unaligned.has(column); }
  supportOf(node) { return data.supports?.[node] ?? null; }
  isDoubtfulSplit(node) { return (this.supportOf(node) ?? 1) < SURE; }

  // The places at which a name parts from the others, from the last. Those that are close together count as one.
  partings(row) {
    const places = new Set();
    for (const step of [-1, 1]) {
      let least = Infinity;
      for (let k = this.placeInOrder[row] + Math.min(step, 0); least > 0 && k in this.sharedWithNext; k += step) {
        least = Math.min(least, this.sharedWithNext[k]);
        places.add(least);
      }
    }
    return [...places].filter(place => !places.has(place - 1) && !places.has(place - 2)).sort((a, b) => b - a);
  }

  // A name that is too long is shown by the pieces that tell it from the most similar ones.
  shortName(row, letters) {
    const name = data.names[row];
    if (name.length <= letters) return name;
    const partings = this.partings(row);
    if (!(partings[0] + 4 >= letters)) return `${name.slice(0, letters - 1)}\u2026`;
    const places = [...new Set([...partings, 0])].slice(0, Math.max(Math.floor(letters / 6), 1)).reverse();
    const size = Math.floor((letters - 1) / places.length) - 1;
    let text = "", stop = 0;
    for (const place of places) {
      const start = Math.max(Math.min(place - Math.floor(size / 5), name.length - size), stop);
      text += (start > stop ? "\u2026" : "") + name.slice(start, start + size);
      stop = start + size;
    }
    return stop < name.length ? `${text}\u2026` : text;
  }

  describeColumn(column) {
    const confidence = this.columnConfidence(column), label = `Column ${counted(column + 1)}`;
    if (this.isUnaligned(column)) return `${label} holds one residue, which is unaligned.`;
    if (!data.columns) return `${label}.`;
    return `${label} has ${confidence === null ? "no known confidence" : `a confidence of ${confidence.toFixed(2)}`}.`;
  }

  describeCell(row, column) {
    const letter = data.rows[row][column], before = this.row(row).before, number = before[column];
    let text = `${letter}, residue ${counted(number + 1)}`;
    if (letter === "-") text = number > 0 ? `A gap after residue ${counted(number)}` : "A gap before the first residue";
    const confidence = this.confidenceAt(row, column);
    if (letter !== "-" && this.isUnaligned(column)) {
      text += ", unaligned";
    } else if (confidence !== null) {
      text += `, ${data.measure} ${confidence.toFixed(2)}`;
    } else if (letter !== "-" && data.kinds[row] !== "plain") {
      text += `, ${data.measure} not known`;
    }
    return `${text}. ${this.describeColumn(column)} Sequence: ${data.names[row]}`;
  }

  describeRow(row) {
    const parts = [`${counted(this.row(row).before[this.width])} residues`], node = data.nodes[row];
    if (data.sequences[row] !== null) parts.push(`mean ${data.measure} ${data.sequences[row].toFixed(2)}`);
    const support = this.supportOf(node) ?? this.supportOf(data.parents[node]);
    if (support !== null) parts.push(`in a clade with a support of ${support.toFixed(2)}`);
    return `${data.names[row]}: ${parts.join(", ")}.`;
  }

  describeNode(node) {
    const support = this.supportOf(node), parent = data.parents[node];
    const name = data.nodeNames[node] ? `Node ${data.nodeNames[node]}` : "This node";
    if (parent < 0) return `${name} is the root.`;
    const length = Number((data.depths[node] - data.depths[parent]).toPrecision(3));
    return `${name} has a branch of length ${length}${support === null ? "" : ` and a support of ${support.toFixed(2)}`}.`;
  }

  describe({row, column, node}) {
    if (node !== undefined) return this.describeNode(node);
    if (row < 0) return this.describeColumn(column);
    return column < 0 ? this.describeRow(row) : this.describeCell(row, column);
  }
}

let family;
