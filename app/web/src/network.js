import * as ort from "../lib/ort.wasm.min.mjs";

// Gives the side of the network's input, and a function from greys to its map and its probabilities of an eye and a blink.
export async function loadNetwork(address) {
  // Threads would need headers that a plain web server does not send.
  ort.env.wasm.numThreads = 1;
  const session = await ort.InferenceSession.create(address);
  const [, first, second] = session.inputMetadata[0].shape;
  const size = Number.isInteger(second) ? second : 128;
  const shape = first === 1 ? [1, 1, size, size] : [1, size, size, 1];
  async function run(greys) {
    const outputs = Object.values(await session.run({ [session.inputNames[0]]: new ort.Tensor(greys, shape) }));
    // Names and order vary between models, and some have further outputs.
    const [one, two, tags] = [size * size, 2 * size * size, 2].map((count) => outputs.find((output) => output.size === count));
    if (!one && !two) throw new Error("it gives no map of the size of its input");
    const [eye, blink] = tags?.data ?? [1, 0];
    return { map: one?.data ?? firstChannel(two), eye, blink };
  }
  // A model that is no pupil network fails now, and not at the first frame.
  await run(new Float32Array(size * size));
  return { size, run };
}

// MEYE's older model gives two maps, of which the first is the pupil's.
function firstChannel({ data, dims }) {
  return dims.at(-1) === 2 ? data.filter((_, at) => at % 2 === 0) : data.slice(0, data.length / 2);
}
