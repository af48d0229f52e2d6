import { chooseChannel, WEIGHTS } from "./channel.js";
import { Finder, LEAST_CONFIDENCE } from "./finder.js";
import { cut, hints, measure, shrink } from "./measure.js";
import { loadNetwork } from "./network.js";
import { plot } from "./plot.js";
import { Region } from "./region.js";
import { openFile, openWebcam } from "./sources.js";
import { download, MOST_ROWS, toCsv } from "./table.js";

const DRAW_EVERY_MS = 50;
// Longer than a blink.
const LOST_AFTER_S = 0.5;
const page = Object.fromEntries([...document.querySelectorAll("[id]")].map((element) => [element.id, element]));
const frame = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
const region = new Region(page.picture, { left: page.left, top: page.top, side: page.side }, takeOver);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

let network, source, finder, last, resume;
// The timecodes of the frame in hand and of the last with a pupil.
let now, foundAt;
// Areas are in pixels of the map of a square this wide, whatever square measured them. The first row fixes it.
let unitSide;
let [rows, triggers, missed, exported, recording, ended, drawnAt] = [[], [0, 0, 0, 0], 0, 0, false, false, 0];
// The network runs one image at a time.
let turn = Promise.resolve();

function say(error) {
  [page.error.hidden, page.error.textContent] = [!error, error?.message ?? ""];
}

async function look(square) {
  const [{ size }, weights] = [network, WEIGHTS[page.channel.value] ?? WEIGHTS[source.channel]];
  const { map, eye, blink } = await network.run(shrink(cut(frame, square, weights), square.side, size));
  const pupil = measure(map, size, square, { threshold: +page.threshold.value, closing: +page.closing.value, tidy: page.tidy.checked });
  const confidence = pupil ? pupil.crispness * eye * (1 - blink) : 0;
  return { square, pupil, eye, blink, confidence, hints: (most) => hints(map, size, square, most) };
}

function measureFrame() {
  const work = turn.then(async () => {
    const { left, top, side } = region;
    const own = page.automatic.checked && (finder ??= new Finder(source.width, source.height, look));
    last = await (own ? own.next() : look({ left, top, side }));
    if (own === finder && page.automatic.checked) region.show(last.pupil ? last.square : (own.square ?? own.whole));
    // A square of the user's gives whatever the map holds, but the user is told if that is no pupil.
    if (last.pupil && (own || last.confidence >= LEAST_CONFIDENCE)) foundAt = now;
    if (!rows.length) unitSide = own ? network.size : side;
    return last;
  });
  turn = work.catch(() => {});
  return work;
}

function takeOver() {
  page.automatic.checked = false;
  region.set(region.left, region.top, region.side);
  preview();
}

// While a file waits, each change shows on the frame in hand.
async function preview() {
  for (const slider of [page.threshold, page.closing]) slider.nextElementSibling.value = slider.value;
  if (now !== undefined && !source.live && !recording && !preview.waiting) {
    preview.waiting = true;
    await turn;
    preview.waiting = false;
    if (!rows.length) finder = foundAt = undefined;
    await measureFrame();
    draw();
  }
}

function notice() {
  if (!last || now - foundAt <= LOST_AFTER_S) return "";
  return page.automatic.checked
    ? "No pupil found. The page keeps looking; if one is in view, drag the square onto it."
    : "No clear pupil in the square. Move it or change its size, or let the page find the pupil.";
}

function unit() {
  return !last || unitSide === network.size ? "the frame's pixels" : `the network's pixels for a side of ${unitSide}`;
}

function draw() {
  drawnAt = performance.now();
  if (last) {
    const [context, { size }] = [page.picture.getContext("2d"), network];
    const tint = new OffscreenCanvas(size, size).getContext("2d");
    const image = tint.createImageData(size, size);
    const colour = last.blink > 0.5 ? [255, 107, 61, 110] : [46, 204, 143, 110];
    last.pupil?.mask.forEach((value, at) => value && image.data.set(colour, 4 * at));
    tint.putImageData(image, 0, 0);
    context.drawImage(frame.canvas, 0, 0);
    context.drawImage(tint.canvas, last.square.left, last.square.top, last.square.side, last.square.side);
    region.draw(context);
  }
  plot(page.area, rows, "area", `Pupil area, in ${unit()}`, "#3d9fdc");
  plot(page.blink, rows, "blink", "Blink probability", "#e69f00", [0, 1]);
  page.notice.hidden = !(page.notice.textContent = notice());
  // Any of these would put a step in the areas.
  page.map.disabled = recording || rows.length > 0;
  page.region.disabled = !source;
  page.run.disabled = !source || ended;
  page.run.textContent = recording ? "Pause" : rows.length ? "Go on" : "Start";
  page.export.disabled = page.clear.disabled = !rows.length;
  for (const button of page.triggers.children) button.disabled = !recording;
  const state = ended ? "Finished" : recording ? "Recording" : "Paused";
  page.status.textContent = rows.length
    ? `${state}: ${rows.length} rows, ${missed} without a pupil. Clear them to change the map.`
    : "Nothing is recorded until you press Start.";
}

async function play(own) {
  let origin;
  for await (const picture of own.frames()) {
    if (own !== source) return;
    picture.draw(frame);
    now = picture.timecode;
    if (!own.live && !recording) {
      await preview();
      // Start may have been pressed during the search.
      if (!recording && own === source) await new Promise((resolve) => (resume = resolve));
      if (own !== source) return;
      origin = undefined;
    }
    origin ??= performance.now() - 1000 * picture.timecode;
    const early = origin + 1000 * picture.timecode - performance.now();
    if (!own.live && page.paced.checked && early > 0) await pause(early);
    const [timestamp, pressed, kept] = [Date.now(), triggers, recording || !own.live];
    triggers = [0, 0, 0, 0];
    const { pupil, blink } = await measureFrame();
    if (own !== source) return;
    if (kept) {
      const area = pupil ? pupil.areaPx * (network.size / unitSide) ** 2 : 0;
      rows.push({ timestamp, timecode: picture.timecode, area, blink, x: pupil?.x, y: pupil?.y, triggers: pressed });
      missed += !pupil;
    }
    if (rows.length >= MOST_ROWS) throw new Error(`The limit of ${MOST_ROWS} rows is reached. Export them.`);
    if (!page.automatic.checked && page.follow.checked && pupil && blink < 0.5) region.follow(pupil.x + 0.5, pupil.y + 0.5);
    if (performance.now() - drawnAt > DRAW_EVERY_MS) {
      draw();
      // Lets the browser paint, and hear keys.
      await pause(0);
    }
  }
}

function mayDiscard() {
  return rows.length === exported || confirm("The rows have not been exported. Discard them?");
}

async function open(opening, keepRegion = false) {
  if (!mayDiscard()) return;
  try {
    const opened = await opening();
    opened.channel = await chooseChannel(opened);
    // A search of the old source may be under way.
    await turn;
    const old = source;
    [source, rows, missed, exported, recording, ended] = [opened, [], 0, 0, false, false];
    finder = last = now = foundAt = undefined;
    page.channel.options[0].text = `auto: ${source.channel}`;
    source.again = opening;
    resume?.();
    old?.close();
    say();
    for (const canvas of [frame.canvas, page.picture]) [canvas.width, canvas.height] = [source.width, source.height];
    [page.picture.hidden, page.empty.hidden] = [false, true];
    const side = Math.min(source.width, source.height);
    if (!keepRegion) page.automatic.checked = page.follow.checked = true;
    if (keepRegion) region.set(region.left, region.top, region.side);
    else region.set((source.width - side) / 2, (source.height - side) / 2, side);
    await play(opened).catch((error) => opened === source && say(error));
    if (opened === source) [recording, ended] = [false, true];
  } catch (error) {
    say(error);
  }
  draw();
}

async function openCamera(deviceId) {
  const webcam = await openWebcam(deviceId);
  const cameras = (await navigator.mediaDevices.enumerateDevices()).filter((device) => device.kind === "videoinput");
  page.cameras.replaceChildren(...cameras.map((each) => new Option(each.label, each.deviceId, false, each.deviceId === deviceId)));
  page.cameras.hidden = cameras.length < 2;
  return webcam;
}

function trigger(number) {
  if (recording) triggers[number] = 1;
}

page.choose.onclick = () => page.file.click();
page.file.onchange = () => {
  const [file] = page.file.files;
  page.file.value = "";
  if (file) open(() => openFile(file));
};
page.webcam.onclick = () => open(() => openCamera());
page.cameras.onchange = () => open(() => openCamera(page.cameras.value));
page.run.onclick = () => {
  recording = !recording;
  if (recording) resume?.();
  draw();
};
page.export.onclick = () => {
  download(`${source.name}-pupil.csv`, toCsv(rows));
  exported = rows.length;
};
page.clear.onclick = () => open(source.again, true);
page.map.oninput = preview;
page.automatic.onchange = () => {
  if (!page.automatic.checked) return takeOver();
  [finder, page.follow.checked] = [undefined, true];
  preview();
};
page.follow.onchange = () => page.follow.checked || takeOver();
[...page.triggers.children].forEach((button, number) => (button.onclick = () => trigger(number)));
addEventListener("keydown", (event) => {
  const [, digit] = event.code.match(/^(?:Digit|Numpad)([1-4])$/) ?? [];
  if (digit && !event.repeat && event.target.type !== "number") trigger(digit - 1);
});
addEventListener("beforeunload", (event) => rows.length > exported && event.preventDefault());
addEventListener("resize", draw);
document.addEventListener("visibilitychange", () => {
  if (recording && source.live) say(new Error("The browser gives a hidden page no frames, so the rows have a gap."));
});

preview();
draw();
try {
  network = await loadNetwork("model.onnx");
  page.choose.disabled = page.webcam.disabled = false;
  page.empty.textContent = "Open a video of an eye, or use the webcam.";
} catch (error) {
  say(new Error(`The network cannot be loaded (${error.message}). Build the page again.`));
}
