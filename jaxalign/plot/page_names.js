// Shortens the rows' names so that they can still be told apart.

function sharedLength(a, b) {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return length;
}

class ShortNames {
  constructor() {
    // In the alphabet's order: the place of each row's name, and how much of its beginning each shares with the next.
    const order = data.names.map((_, row) => row).sort((a, b) => (data.names[a] < data.names[b] ? -1 : 1));
    this.placeInOrder = new Uint32Array(order.length);
    order.forEach((row, place) => { this.placeInOrder[row] = place; });
    this.sharedWithNext = order.slice(1).map((row, place) => sharedLength(data.names[order[place]], data.names[row]));
  }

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
  of(row, letters) {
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
}

let shortNames;
