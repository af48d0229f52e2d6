// Finds the eye in the whole frame, then follows it in a square that shows the pupil at a size the network knows.
// It searches as vision/detectors/unet/search.py does, but has no edge fit.
import { Continuity } from "./continuity.js";

// A square's side in major axes: what it is made at, and between what it is left as it is. The network's outline
// depends a little on the zoom, and no edge fit corrects it here, so the range is narrower than Python's.
const [SQUARE_MAJORS, FEWEST_MAJORS, MOST_MAJORS] = [4.6, 4.2, 5.0];
const SMALLEST_SQUARE_PX = 48;
const SURE = 0.8;
export const LEAST_CONFIDENCE = 0.3;
const [ZOOMS, HINTS] = [3, 3];
// A search goes into tiles until their pixels are this near to the frame's own.
const [FINEST_TILE_PX, MOST_TILE_LEVELS] = [160, 2];
// While the pupil is lost, one frame in so many looks elsewhere, at one square.
const LOST_FRAMES_A_LOOK = 4;

// Squares that cover the frame, each overlapping the next by a quarter or more.
function tiles(width, height, side) {
  const [lefts, tops] = [width, height].map((length) => {
    if (length <= side) return [(length - side) / 2];
    const steps = Math.ceil((length - side) / (0.75 * side));
    return Array.from({ length: steps + 1 }, (_, step) => (step * (length - side)) / steps);
  });
  return tops.flatMap((top) => lefts.map((left) => ({ left: Math.round(left), top: Math.round(top), side })));
}

// `look(square)` gives a sight: the square, the network's `eye` and `blink`, a `pupil` or null, its `confidence`,
// and `hints(most)`.
export class Finder {
  square = null;
  #searched = false;
  #lostFrames = 0;
  #nextPlace = 0;
  #continuity = new Continuity();

  constructor(width, height, look) {
    Object.assign(this, { width, height, look });
    const sides = Array.from({ length: MOST_TILE_LEVELS + 1 }, (_, level) => Math.round(Math.max(width, height) * 0.55 ** level));
    this.levels = sides.filter((side, level) => !level || side >= FINEST_TILE_PX).map((side) => tiles(width, height, side));
    [[this.whole]] = this.levels;
  }

  // The next frame's sight. Its pupil is null unless it can be believed.
  async next() {
    const sight = await this.#track();
    // The network says whether an eye is shut if there is one. Where one has been seen, there is.
    const blink = sight.blink * (this.square ? 1 : sight.eye);
    const seen = sight.confidence >= LEAST_CONFIDENCE && sight.blink <= 0.5;
    if (!seen) this.#continuity.interrupt();
    return { ...sight, blink, pupil: seen && this.#continuity.accepts(sight.pupil) ? sight.pupil : null };
  }

  async #track() {
    const first = await this.look(this.square ?? this.whole);
    const best = this.#searched ? await this.#follow(first) : await this.#search();
    this.#searched = true;
    // Close enough, a shut eye's lashes always hold something like a pupil.
    if (first.eye > 0.5 && first.blink > 0.5 && best.confidence < SURE) return first;
    if (best.confidence >= (this.square && best.blink > 0.1 ? SURE : LEAST_CONFIDENCE)) this.square = this.#fitting(best);
    return best;
  }

  async #follow(first) {
    const best = await this.#settle(first);
    this.#lostFrames = best.confidence >= SURE ? 0 : this.#lostFrames + 1;
    if (this.#lostFrames % LOST_FRAMES_A_LOOK !== 1) return best;
    // At first the eye has most likely jumped, which the whole frame shows.
    const places = this.levels.flat();
    const place = this.#lostFrames % (2 * LOST_FRAMES_A_LOOK) === 1 ? this.whole : places[this.#nextPlace++ % places.length];
    const other = await this.#bestIn([place], 1);
    return other.confidence > Math.max(best.confidence + 0.1, this.square ? SURE : 0) ? other : best;
  }

  async #search() {
    let best;
    for (const squares of this.levels) {
      const sight = await this.#bestIn(squares, HINTS);
      if (!best || sight.confidence > best.confidence) best = sight;
      if (best.confidence >= SURE) break;
    }
    return best;
  }

  async #bestIn(squares, most) {
    const sights = [];
    for (const square of squares) sights.push(await this.look(square));
    const places = sights.flatMap((sight) => sight.hints(most).map((hint) => ({ ...hint, rank: hint.peak * sight.eye })));
    let best = { ...sights[0], pupil: null, confidence: 0 };
    for (const place of places.sort((one, other) => other.rank - one.rank).slice(0, most)) {
      const sight = await this.#settle(await this.look(this.#squareFor(place)));
      if (sight.confidence > best.confidence) best = sight;
      if (best.confidence >= SURE) break;
    }
    return best;
  }

  // Looks again until the pupil is whole and of a good size in its square.
  async #settle(sight) {
    for (let zoom = 0; zoom < ZOOMS && sight.pupil && sight.blink <= 0.5; zoom++) {
      const [square, { left, top, side }, { cut }] = [this.#fitting(sight), sight.square, sight.pupil];
      if (square.side === side && (!cut || (square.left === left && square.top === top))) break;
      const closer = await this.look(square);
      if (closer.confidence < sight.confidence - 0.2 && !cut) break;
      sight = closer;
    }
    return sight;
  }

  #fitting({ pupil, square: { side } }) {
    const majors = side / pupil.major;
    return majors >= FEWEST_MAJORS && majors <= MOST_MAJORS ? this.#around(pupil, side) : this.#squareFor(pupil);
  }

  #squareFor(pupil) {
    return this.#around(pupil, Math.round(Math.min(Math.max(SQUARE_MAJORS * pupil.major, SMALLEST_SQUARE_PX), this.whole.side)));
  }

  // As near to centred as lets it show the most of the frame.
  #around({ x, y }, side) {
    const start = (middle, spare) => Math.round(Math.min(Math.max(middle + 0.5 - side / 2, Math.min(0, spare)), Math.max(0, spare)));
    return { left: start(x, this.width - side), top: start(y, this.height - side), side };
  }
}
