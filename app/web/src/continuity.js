// Refuses an outline whose size jumps, as it does under a moving lid.

// The factor by which an axis may differ from the last accepted pupil's. It is tighter after a refused frame.
const [WARY, USUAL] = [1.1, 1.25];
// A new size is believed once it has held for this many frames.
const STEADY_FRAMES = 6;

function alike(one, other, factor) {
  return [one.major / other.major, one.minor / other.minor].every((ratio) => ratio >= 1 / factor && ratio <= factor);
}

export class Continuity {
  #known = [];
  #latest = [];
  #wary = false;
  #wasAlike = false;

  // For a frame without a pupil.
  interrupt() {
    [this.#wary, this.#wasAlike, this.#latest] = [true, false, []];
  }

  accepts(pupil) {
    this.#latest = [...this.#latest, pupil].slice(-STEADY_FRAMES);
    if (this.#latest.length === STEADY_FRAMES && this.#latest.every((each) => alike(pupil, each, WARY))) {
      [this.#known, this.#wary] = [this.#latest, false];
      return true;
    }
    if (!this.#known.length) return true;
    if (!this.#wary && alike(pupil, this.#known.at(-1), USUAL)) {
      this.#known = [...this.#known, pupil].slice(-STEADY_FRAMES);
      return true;
    }
    // Not the last, which a lid may have touched already. Under a lid, one frame may have the right size by chance.
    const usual = [...this.#known].sort((one, other) => one.minor - other.minor)[this.#known.length >> 1];
    const before = this.#wasAlike && this.#wary;
    [this.#wasAlike, this.#wary] = [alike(pupil, usual, WARY), true];
    return before && this.#wasAlike;
  }
}
