// A source has a width, a height, `frames()`, `survey()` for a few frames that show its colours, and `close()`.
// A frame has `timecode` in seconds and `draw(context)`.
import { ALL_FORMATS, BlobSource, Input, VideoSampleSink } from "../lib/mediabunny.min.mjs";

const CONVERT = "Convert it to MP4 (H.264) or WebM, or use `pupilflow detect`.";
const SURVEYED_FRAMES = 5;
// A webcam's first frames may be black, and their colours unsettled.
const SETTLING_FRAMES = 10;

async function* pictures(samples) {
  let first;
  for await (const sample of samples) {
    if (!sample) continue;
    first ??= sample.timestamp;
    const draw = (context) => sample.draw(context, 0, 0, context.canvas.width, context.canvas.height);
    try {
      yield { timecode: sample.timestamp - first, draw };
    } finally {
      sample.close();
    }
  }
}

// Decodes every frame, however slow the computer. A <video> element would drop some.
export async function openFile(file) {
  const input = new Input({ source: new BlobSource(file), formats: ALL_FORMATS });
  const track = await input.getPrimaryVideoTrack().catch(() => null);
  if (!track || !(await track.canDecode())) throw new Error(`${file.name} is no video that this browser reads. ${CONVERT}`);
  async function* frames() {
    try {
      yield* pictures(new VideoSampleSink(track).samples());
    } catch (error) {
      throw new Error(`${file.name} is damaged from here on (${error.message}). The rows so far can be exported.`);
    }
  }
  async function* survey() {
    try {
      const [start, end] = [await track.getFirstTimestamp(), await track.computeDuration()];
      const times = Array.from({ length: SURVEYED_FRAMES }, (_, index) => start + (index / SURVEYED_FRAMES) * (end - start));
      yield* pictures(new VideoSampleSink(track).samplesAtTimestamps(times));
    } catch {
      // Damage is reported when the measuring gets there.
    }
  }
  const [width, height] = [track.displayWidth, track.displayHeight];
  return { name: file.name.replace(/\.\w+$/, ""), live: false, width, height, frames, survey, close: () => input.dispose() };
}

// Gives the newest frame each time.
export async function openWebcam(deviceId) {
  if (!navigator.mediaDevices) throw new Error("A webcam needs this page on https, or from `pupilflow web`.");
  const wanted = { deviceId: deviceId && { exact: deviceId }, width: { ideal: 1280 } };
  const stream = await navigator.mediaDevices.getUserMedia({ video: wanted }).catch((error) => {
    throw new Error(`The webcam cannot be used (${error.message}). Allow it, and close other programs that have it.`);
  });
  const [track] = stream.getVideoTracks();
  const video = Object.assign(document.createElement("video"), { srcObject: stream, muted: true, playsInline: true });
  await video.play();
  let wake;
  track.onended = () => wake?.(null);
  async function* frames() {
    while (track.readyState === "live") {
      const shown = await new Promise((resolve) => {
        wake = resolve;
        video.requestVideoFrameCallback((_, about) => resolve(about));
      });
      if (shown) yield { timecode: shown.mediaTime, draw: (context) => context.drawImage(video, 0, 0) };
    }
    throw new Error("The webcam has stopped. Plug it in again; the rows so far can be exported.");
  }
  async function* survey() {
    let count = 0;
    for await (const picture of frames()) {
      if (++count > SETTLING_FRAMES) yield picture;
      if (count === SETTLING_FRAMES + SURVEYED_FRAMES) return;
    }
  }
  function close() {
    track.stop();
    wake?.(null);
  }
  return { name: "webcam", live: true, width: video.videoWidth, height: video.videoHeight, frames, survey, close };
}
