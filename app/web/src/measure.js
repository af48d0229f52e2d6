// From a region's pixels to an area, step for step as vision/detectors/unet/windows.py and maps.py do it.

// A crisp map has few pixels between these two.
const [LIKELY, POSSIBLE] = [0.75, 0.25];
const [FAINTEST_HINT, HINT_MARGIN] = [0.02, 3];

// For each of `size` new pixels, the old ones that it is made of and their weights.
function weights(side, size) {
  const step = side / size;
  return Array.from({ length: size }, (_, index) => {
    if (side <= size) {
      const at = Math.min(Math.max((index + 0.5) * step - 0.5, 0), side - 1);
      const before = Math.floor(at);
      return [[before, 1 - (at - before)], [Math.min(before + 1, side - 1), at - before]];
    }
    const [from, to, parts] = [index * step, (index + 1) * step, []];
    for (let old = Math.floor(from); old < Math.min(to, side); old++) {
      parts.push([old, (Math.min(to, old + 1) - Math.max(from, old)) / step]);
    }
    return parts;
  });
}

// A square of a canvas as greys, by the shares of red, green and blue. Beyond the frame is the mean of the rest.
export function cut(context, { left, top, side }, [red, green, blue]) {
  const [x0, y0] = [Math.max(left, 0), Math.max(top, 0)];
  const [width, height] = [Math.min(left + side, context.canvas.width) - x0, Math.min(top + side, context.canvas.height) - y0];
  const [rgba, greys] = [context.getImageData(x0, y0, width, height).data, new Float32Array(side * side)];
  const grey = (at) => red * rgba[4 * at] + green * rgba[4 * at + 1] + blue * rgba[4 * at + 2];
  if (width < side || height < side) {
    let sum = 0;
    for (let at = 0; at < width * height; at++) sum += grey(at);
    greys.fill(sum / (width * height));
  }
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) greys[(y + y0 - top) * side + x + x0 - left] = grey(y * width + x);
  }
  return greys;
}

// A square of greys as `size` x `size` of them, from 0 to 1.
export function shrink(greys, side, size) {
  const mix = weights(side, size);
  const [rows, result] = [new Float32Array(side * size), new Float32Array(size * size)];
  for (let y = 0; y < side; y++) {
    for (let x = 0; x < size; x++) {
      for (const [old, weight] of mix[x]) rows[y * size + x] += weight * greys[y * side + old];
    }
  }
  for (let y = 0; y < size; y++) {
    for (const [old, weight] of mix[y]) {
      for (let x = 0; x < size; x++) result[y * size + x] += (weight / 255) * rows[old * size + x];
    }
  }
  return result;
}

// Spreads `value` by `reach` pixels along both axes.
function spread(mask, size, reach, value) {
  for (const [along, across] of [[1, size], [size, 1]]) {
    const before = mask.slice();
    for (let line = 0; line < size; line++) {
      for (let at = 0; at < size; at++) {
        if (before[line * across + at * along] !== value) continue;
        for (let near = Math.max(at - reach, 0); near <= Math.min(at + reach, size - 1); near++) {
          mask[line * across + near * along] = value;
        }
      }
    }
  }
}

// The pixels of one value that are joined to `starts`. They are marked in `seen`.
function flood(mask, size, starts, value, diagonally, seen) {
  const part = starts.filter((at) => mask[at] === value && !seen[at] && (seen[at] = 1));
  for (const at of part) {
    const [x, y] = [at % size, Math.floor(at / size)];
    for (let row = Math.max(y - 1, 0); row <= Math.min(y + 1, size - 1); row++) {
      for (let column = Math.max(x - 1, 0); column <= Math.min(x + 1, size - 1); column++) {
        const next = row * size + column;
        if (mask[next] === value && !seen[next] && (diagonally || row === y || column === x)) {
          seen[next] = 1;
          part.push(next);
        }
      }
    }
  }
  return part;
}

function largestFilled(mask, size) {
  const [seen, kept, outside] = [0, 0, 0].map(() => new Uint8Array(mask.length));
  let largest = [];
  mask.forEach((value, at) => {
    const part = value && !seen[at] ? flood(mask, size, [at], 1, true, seen) : [];
    if (part.length > largest.length) largest = part;
  });
  for (const at of largest) kept[at] = 1;
  const border = [...Array(size).keys()].flatMap((at) => [at, at * size, (at + 1) * size - 1, size * (size - 1) + at]);
  flood(kept, size, border, 0, false, outside);
  return outside.map((value) => 1 - value);
}

// The ellipse with the mask's moments, and its area, in the frame's pixels. `cut` if it touches the square's border.
function pupilOf(mask, probabilities, size, square) {
  let [count, sumX, sumY, sumXX, sumXY, sumYY, left, top, right, bottom] = [0, 0, 0, 0, 0, 0, size, size, 0, 0];
  for (let at = mask.indexOf(1); at >= 0; at = mask.indexOf(1, at + 1)) {
    const [x, y] = [at % size, Math.floor(at / size)];
    [count, sumX, sumY, sumXX, sumXY, sumYY] = [count + 1, sumX + x, sumY + y, sumXX + x * x, sumXY + x * y, sumYY + y * y];
    [left, top, right, bottom] = [Math.min(left, x), Math.min(top, y), Math.max(right, x + 1), Math.max(bottom, y + 1)];
  }
  if (!count) return null;
  const margin = Math.floor(Math.max(right - left, bottom - top) / 3) + 1;
  let [likely, possible] = [0, 0];
  for (let y = Math.max(top - margin, 0); y < Math.min(bottom + margin, size); y++) {
    for (let x = Math.max(left - margin, 0); x < Math.min(right + margin, size); x++) {
      likely += probabilities[y * size + x] > LIKELY;
      possible += probabilities[y * size + x] > POSSIBLE;
    }
  }
  const [x, y, step] = [sumX / count, sumY / count, square.side / size];
  // A pixel is a square, whose own variance is 1/12.
  const [xx, xy, yy] = [sumXX / count - x * x + 1 / 12, sumXY / count - x * y, sumYY / count - y * y + 1 / 12];
  const [mean, excess] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, xy)];
  return {
    mask,
    x: square.left + (x + 0.5) * step - 0.5,
    y: square.top + (y + 0.5) * step - 0.5,
    major: 4 * step * Math.sqrt(mean + excess),
    minor: 4 * step * Math.sqrt(Math.max(mean - excess, 1 / 12)),
    areaPx: count * step ** 2,
    crispness: Math.sqrt(likely / Math.max(possible, 1)),
    cut: Math.min(left, top) === 0 || Math.max(right, bottom) === size,
  };
}

// The pupil in the network's map of a square, or null.
export function measure(probabilities, size, square, { threshold, closing, tidy }) {
  let mask = Uint8Array.from(probabilities, (value) => value > threshold);
  if (closing) [1, 0].forEach((value) => spread(mask, size, closing, value));
  if (tidy) mask = largestFilled(mask, size);
  return pupilOf(mask, probabilities, size, square);
}

// Places that may be a pupil, however faintly, each with its peak. The likeliest come first.
export function hints(probabilities, size, square, most) {
  const [found, rest] = [[], probabilities.slice()];
  while (found.length < most) {
    const peak = rest.reduce((highest, value) => Math.max(highest, value));
    if (!(peak >= FAINTEST_HINT)) break;
    const mask = new Uint8Array(rest.length);
    flood(Uint8Array.from(rest, (value) => value > peak / 3), size, [rest.indexOf(peak)], 1, true, mask);
    found.push({ ...pupilOf(mask, rest, size, square), peak });
    spread(mask, size, HINT_MARGIN, 1);
    mask.forEach((value, at) => value && (rest[at] = 0));
  }
  return found;
}
