// The list of doubts.

let doubts = [];   // the place of each entry
let visit = null;  // the chosen entry's place, and how far the page was scrolled to show it

// The root's two branches make one split between them.
function doubtfulSplits() {
  const nodes = family.nodes.filter(node => family.isDoubtfulSplit(node));
  const twin = nodes.filter(node => data.parents[node] === family.root)[1];
  return nodes.filter(node => node !== twin).sort((a, b) => data.supports[a] - data.supports[b]);
}

function worstGroup(noun, {places, columns}, textOf) {
  const some = places.length < columns ? `: the worst ${places.length}` : "";
  return [`${noun} below ${data.doubts.below}${some}`, places.map(([row, column]) => [textOf(row, column), {row, column}])];
}

// Each group is a label and its entries, and each entry a text and a place.
function doubtGroups() {
  const columnText = (_, column) => `${family.columnConfidence(column).toFixed(2)} column ${counted(column + 1)}`;
  const cellText = (row, column) => {
    const letter = data.rows[row][column], what = `${letter === "-" ? "gap" : letter} in column ${counted(column + 1)}`;
    return `${family.confidenceAt(row, column).toFixed(2)} ${what} of ${data.names[row]}${family.markOf(row)}`;
  };
  return [
    ["Doubtful splits", doubtfulSplits().map(node => [`${data.supports[node].toFixed(2)} ${tipsOf(node)}`, {node}])],
    ["Doubtful sequences", data.doubts.rows.map(row => (
      [`${data.sequences[row].toFixed(2)} ${data.names[row]}${family.markOf(row)}`, {row, column: -1}]))],
    ["Unsure stretches", data.unsure.map(([start, stop]) => (
      [`Columns ${counted(start + 1)} to ${counted(stop)}`, {row: -1, column: start}]))],
    worstGroup("Columns", data.doubts.columns, columnText),
    worstGroup("Residues", data.doubts.residues, cellText),
    worstGroup("Gaps", data.doubts.gaps, cellText),
    worstGroup("Unaligned residues", data.doubts.unaligned, cellText),
  ].filter(([, entries]) => entries.length);
}

function listDoubts() {
  const list = element("doubts"), groups = doubtGroups();
  doubts = groups.flatMap(([, entries]) => entries.map(([, place]) => place));
  const isAnyKnown = data.residues.some(row => decoded(row).some(byte => fromByte(byte) !== null));
  const none = isAnyKnown ? `No ${data.measure} is below ${data.doubts.below}` : `No ${data.measure} is known`;
  list.add(new Option(doubts.length ? `Go to a doubtful part (${counted(doubts.length)})` : none));
  list.disabled = !doubts.length;
  for (const [label, entries] of groups) {
    const group = list.appendChild(Object.assign(document.createElement("optgroup"), {label}));
    for (const [text] of entries) group.appendChild(new Option(text));
  }
}

const chosenDoubt = () => doubts[element("doubts").selectedIndex - 1];

function noteVisit(place) {
  visit = {place, left: scroller.scrollLeft, top: scroller.scrollTop};
}

// A browser tells of no choice that leaves the list as it was, so an entry is let go once the reader moves away.
// Until then it stays chosen, and the arrow keys go on from it.
function releaseDoubt(cursor) {
  if (!visit || (cursor === visit.place && scroller.scrollLeft === visit.left && scroller.scrollTop === visit.top)) return;
  element("doubts").selectedIndex = 0;
  visit = null;
}
