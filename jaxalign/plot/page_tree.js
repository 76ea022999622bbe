// The tree: where its branches and labels lie, how they are drawn, and which one a point is on.
//
// A box is {left, right, top, bottom}, in pixels of the page before it is scrolled.

const LABEL_FONT = "10px sans-serif", LABEL_HEIGHT = 9;
const SHORTEST_DOUBTFUL = 3;  // A doubtful branch is often too short to see or to point at.
const ON_A_BRANCH = 1.5, NEAR_A_BRANCH = 8;

let treeLabels = [];  // each is a box with a node and a text

const xOfNode = node => 6 + (panel.tree - 10) * data.depths[node] / family.deepest;
const yOfNode = node => TOP + (data.heights[node] + 0.5) * ROW;
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const distanceTo = (box, x, y) => (
  Math.hypot(Math.max(box.left - x, 0, x - box.right), Math.max(box.top - y, 0, y - box.bottom)));

// The level part of a branch, whose length is to scale.
function branchOf(node) {
  const isDoubtful = family.isDoubtfulSplit(node), half = isDoubtful ? 1 : 0.5;
  const right = xOfNode(node), left = xOfNode(node === family.root ? node : data.parents[node]);
  return {left: Math.min(left, right - (isDoubtful ? SHORTEST_DOUBTFUL : 0)), right, top: yOfNode(node) - half, bottom: yOfNode(node) + half};
}

// The upright part, which joins that to the parent.
function stemOf(node) {
  const parent = data.parents[node], x = xOfNode(parent), ends = [yOfNode(node), yOfNode(parent)];
  return {left: x - 0.5, right: x + 0.5, top: Math.min(...ends), bottom: Math.max(...ends)};
}

// A label goes above its branch, below it or after it. It may cross a sure branch if it must, but never another label or a
// doubtful branch. The root chooses first and then the least supported, and a label with no such place is left out.
function placeTreeLabels() {
  const doubtful = family.nodes.filter(node => family.isDoubtfulSplit(node));
  const supported = panel.tree < 100 ? doubtful : family.nodes.filter(node => family.supportOf(node) !== null);
  const wanted = [...supported].sort((a, b) => data.supports[a] - data.supports[b])
    .map(node => [node, data.supports[node].toFixed(2)]);
  if (data.isInner[family.root] && !(family.root in family.rowOfNode)) wanted.unshift([family.root, "root"]);
  const taken = doubtful.map(branchOf), lines = family.nodes.slice(0, -1).flatMap(node => [branchOf(node), stemOf(node)]);
  pen.font = LABEL_FONT;
  treeLabels = [];
  for (const [node, text] of wanted) {
    const width = pen.measureText(text).width, x = xOfNode(node), y = yOfNode(node), before = Math.max(x - 2 - width, 0);
    const after = [x + 3, y - LABEL_HEIGHT / 2];
    const corners = node === family.root ? [after] : [[before, y - 2 - LABEL_HEIGHT], [before, y + 2], after];
    const free = corners.map(([left, top]) => ({left, right: left + width, top, bottom: top + LABEL_HEIGHT}))
      .filter(own => own.right <= panel.tree && !taken.some(other => overlap(own, other)));
    const box = free.find(own => !lines.some(line => overlap(own, line))) ?? free[0];
    if (!box) continue;
    taken.push(box);
    treeLabels.push({...box, node, text});
  }
}

// Labels are drawn over branches, and doubtful branches over the others, so they are tried in that order.
function nodeAt(x, y) {
  const label = treeLabels.find(box => distanceTo(box, x, y) === 0);
  if (label) return label.node;
  let nearest = null, least = NEAR_A_BRANCH;
  for (const node of family.nodes) {
    const toBranch = distanceTo(branchOf(node), x, y);
    // Where parts meet, the level one counts: a node belongs to its own branch, not to its children's stems.
    let distance = node === family.root ? toBranch : Math.min(toBranch, distanceTo(stemOf(node), x, y) + ON_A_BRANCH);
    if (family.isDoubtfulSplit(node) && toBranch <= ON_A_BRANCH) distance = toBranch - 2 * ON_A_BRANCH;
    if (distance < least) [nearest, least] = [node, distance];
  }
  return nearest;
}

const isVisible = (view, box) => box.bottom > view.top && box.top < view.top + view.h;

function drawBranches(view) {
  const fill = (box, colour) => {
    pen.fillStyle = colour;
    pen.fillRect(box.left, box.top - view.top, box.right - box.left, box.bottom - box.top);
  };
  const nodes = family.nodes.filter(node => isVisible(view, node === family.root ? branchOf(node) : stemOf(node)));
  for (const node of nodes) {
    const branch = branchOf(node), y = yOfNode(node);
    const leader = {left: branch.right + 1, right: panel.tree - 1, top: y - 0.5, bottom: y + 0.5};
    if (node in family.rowOfNode) fill(leader, colours.leader);
  }
  for (const node of nodes.filter(own => own !== family.root)) {
    fill(stemOf(node), colours.branch);
    fill(branchOf(node), colours.branch);
  }
  for (const node of nodes.filter(own => family.isDoubtfulSplit(own))) fill(branchOf(node), colours.doubtful);
}

function drawTreeLabels(view) {
  pen.font = LABEL_FONT;
  pen.textAlign = "left";
  pen.strokeStyle = colours.paper;
  pen.lineWidth = 2;
  for (const label of treeLabels.filter(box => isVisible(view, box))) {
    const text = [label.text, label.left, (label.top + label.bottom + 1) / 2 - view.top];
    pen.fillStyle = family.isDoubtfulSplit(label.node) ? colours.doubtful : colours.ink;
    pen.strokeText(...text);
    pen.fillText(...text);
  }
}

// A round length that fits above the tree.
function drawScale() {
  if (family.deepest < 1e-8) return;
  const most = 0.8 * family.deepest, power = 10 ** Math.floor(Math.log10(most));
  const length = Number(([5, 2, 1].find(factor => factor * power <= most) * power).toPrecision(1));
  pen.fillStyle = colours.ink;
  pen.font = "11px sans-serif";
  pen.textAlign = "left";
  pen.fillRect(6, TOP - 10, (panel.tree - 10) * length / family.deepest, 2);
  pen.fillText(`${length} substitution${length === 1 ? "" : "s"} per site`, 6, TOP - 20, panel.left - 10);
}
