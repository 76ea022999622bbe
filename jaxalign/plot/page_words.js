// Puts a place in words.

const counted = number => number.toLocaleString("en");
const withNoun = (number, noun) => `${counted(number)} ${noun}${number === 1 ? "" : "s"}`;
const listed = words => new Intl.ListFormat("en-GB").format(words);

// A node is named by its tips, which are next to each other on the page.
function tipsOf(node) {
  const {size, first, last} = family.clades[node];
  if (size > 3) return `the ${counted(size)} sequences from ${data.names[first]} to ${data.names[last]}`;
  return listed(data.names.slice(first, last + 1).filter((_, k) => !data.isInner[data.nodes[first + k]]));
}

function describeColumn(column) {
  const confidence = family.columnConfidence(column), label = `Column ${counted(column + 1)}`;
  if (family.isUnaligned(column)) return `${label} holds one residue, which is ${unalignedWith(confidence)}.`;
  if (!data.columns) return `${label}.`;
  return `${label} has ${confidence === null ? "no known confidence" : `a confidence of ${confidence.toFixed(2)}`}.`;
}

function unalignedWith(probability) {
  return `unaligned${probability === null ? "" : `, with a probability of ${probability.toFixed(2)} that it truly has no partner`}`;
}

// An ancestor's residue always tells of the gap, so that a site which is surely there says so.
function describeOthers(row, column) {
  const states = family.otherStates(row, column);
  if (data.rows[row][column] !== "-" && states.at(-1)?.[0] !== "-") states.push(["-", 0]);
  const words = states.map(([letter, probability]) => `${letter === "-" ? "gap" : letter} ${probability.toFixed(2)}`);
  return words.length ? ` Otherwise: ${words.join(", ")}.` : "";
}

function describeCell(row, column) {
  const letter = data.rows[row][column], number = family.row(row).before[column];
  const confidence = family.confidenceAt(row, column), name = `Sequence: ${data.names[row]}${family.markOf(row)}`;
  let text = `${letter}, residue ${counted(number + 1)}`;
  if (letter === "-") {
    text = number > 0 ? `A gap after residue ${counted(number)}` : "A gap before the first residue";
  } else if (family.isUnaligned(column)) {
    return `${text}, ${unalignedWith(confidence)}. Column ${counted(column + 1)}. ${name}`;
  }
  if (confidence !== null) {
    text += `, ${data.measure} ${confidence.toFixed(2)}`;
  } else if (letter !== "-" && family.isShaded(row)) {
    text += `, ${data.measure} not known`;
  }
  const others = data.kinds[row] === "ancestor" && confidence !== null ? describeOthers(row, column) : "";
  return `${text}.${others} ${describeColumn(column)} ${name}`;
}

function describeRow(row) {
  const parts = [withNoun(family.row(row).before[family.width], "residue")], node = data.nodes[row];
  const isAncestor = data.kinds[row] === "ancestor";
  if (data.sequences[row] !== null) parts.push(`mean ${data.measure} ${data.sequences[row].toFixed(2)}`);
  const support = family.supportOf(isAncestor ? node : data.parents[node]);
  if (support !== null) parts.push(`${isAncestor ? "of" : "in"} a clade with a support of ${support.toFixed(2)}`);
  if (node < 0) parts.push(data.kinds[row] === "alternative" ? "drawn from an ancestor's posterior" : "not in the tree");
  return `${data.names[row]}${family.markOf(row)}: ${parts.join(", ")}.${isAncestor ? ` The ancestor of ${tipsOf(node)}.` : ""}`;
}

// The numbers come first, since long names may not fit.
function describeNode(node) {
  const name = data.nodeNames[node] ? ` (${data.nodeNames[node]})` : "", support = family.supportOf(node);
  if (node === family.root) return `The root${name}, above ${tipsOf(node)}.`;
  const length = Number((data.depths[node] - data.depths[data.parents[node]]).toPrecision(3));
  const numbers = support === null ? `Length ${length}` : `Support ${support.toFixed(2)}, length ${length}`;
  return `${numbers}: the branch to ${tipsOf(node)}${name}.`;
}

function describe({row, column, node}) {
  if (node !== undefined) return describeNode(node);
  if (row < 0) return describeColumn(column);
  return column < 0 ? describeRow(row) : describeCell(row, column);
}
