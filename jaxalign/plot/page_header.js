// Writes what stands above the alignment. Names and warnings are only ever set as text.

function writeHeader() {
  const size = `${withNoun(family.count, "sequence")}, ${withNoun(family.width, "column")}`;
  document.title = element("title").textContent = `${data.title}: ${size}`;
  element("estimates").textContent = data.estimates;
  element("model").hidden = !data.estimates;
  element("meaning").textContent = data.meaning;
  scroller.ariaLabel = `Alignment of ${data.title}, ${size}. The arrow keys move a cursor from residue to residue.`;
  const add = (parent, tag, textContent) => element(parent).appendChild(Object.assign(document.createElement(tag), {textContent}));
  for (const warning of data.warnings) add("warnings", "li", warning);
  SHADES.forEach((shade, tenths) => { add("shades", "span", (tenths / 10).toFixed(1)).style.background = shade; });
  if (data.unaligned.length) {
    const bands = `linear-gradient(${UNALIGNED} 25%, ${SHADES.at(-1)} 0 75%, ${UNALIGNED} 0)`;
    add("legend", "span", "unaligned: alone in its column").style.background = bands;
  }
  if (data.hasUnknown) add("legend", "span", "not known").style.background = NOT_KNOWN;
  if (data.supports) add("legend", "span", `red branch: support below ${SURE}`).id = "doubtful";
}
