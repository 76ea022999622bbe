// The colours. Shades carry data, so they stay as they are when the reader forces other colours on the rest.

const SHADES = ["#e8705a", "#ee8a6c", "#f3a382", "#f7bb9b", "#fad2b8", "#f7e6d6", "#e6edf2", "#d0e1f0", "#b7d3ec", "#9cc3e6"];
const UNALIGNED = "#b9b9b9", NOT_KNOWN = "#cfe8b0", FOUND = "#ffe873";
const ON_SHADE = "#15181c";  // for text on any of those
const forcedColours = matchMedia("(forced-colors: active)");

function shadeOf(confidence) {
  return confidence === null ? NOT_KNOWN : SHADES[Math.min(Math.floor(confidence * 10 + 1e-9), 9)];
}

// A browser does not force its colours on a canvas, so they are read from the page.
function currentColours() {
  const {color: ink, backgroundColor: paper} = getComputedStyle(document.body);
  if (!forcedColours.matches) {
    return {ink, paper, doubtful: "#c2452d", branch: "#4a525b", leader: "#e3e6e9", gap: "#b5bcc4", pointed: "#5a6470"};
  }
  const isDark = paper.match(/\d+/g).slice(0, 3).reduce((sum, part) => sum + Number(part), 0) < 384;
  return {ink, paper, doubtful: isDark ? "#ff9580" : "#a8321c", branch: ink, leader: "#808080", gap: ink, pointed: ink};
}

let colours;
