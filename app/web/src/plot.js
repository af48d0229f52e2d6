const SPAN_S = 15;
const MARGIN = { left: 52, top: 22, bottom: 18, right: 10 };
const TRIGGER_COLOURS = ["#2ecc8f", "#f0e442", "#cc79a7", "#ff6b3d"];

// The last seconds of one column. Without `range`, the axis fits the values.
export function plot(canvas, rows, key, title, colour, range) {
  const [width, height, context] = [canvas.clientWidth, canvas.clientHeight, canvas.getContext("2d")];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  context.scale(devicePixelRatio, devicePixelRatio);
  const start = Math.max((rows.at(-1)?.timecode ?? 0) - SPAN_S, rows[0]?.timecode ?? 0);
  const shown = rows.slice(rows.findLastIndex((row) => row.timecode < start) + 1);
  const values = shown.map((row) => row[key]).filter((value) => range || value);
  const [low, high] = range ?? (values.length ? [Math.max(Math.floor(Math.min(...values)) - 5, 0), Math.ceil(Math.max(...values)) + 5] : [0, 1000]);
  const x = (time) => MARGIN.left + ((time - start) / SPAN_S) * (width - MARGIN.left - MARGIN.right);
  const y = (value) => MARGIN.top + ((high - value) / (high - low)) * (height - MARGIN.top - MARGIN.bottom);

  Object.assign(context, { font: "12px system-ui", fillStyle: "#8b959e", textAlign: "left" });
  context.fillText(title, MARGIN.left, 14);
  context.textAlign = "right";
  for (const value of [low, high]) context.fillText(value, MARGIN.left - 8, y(value) + 4);
  for (let time = Math.ceil(start / 5) * 5; time <= start + SPAN_S; time += 5) {
    context.fillText(`${time} s`, x(time) + 8, height - 4);
  }
  Object.assign(context, { strokeStyle: colour, lineWidth: 1.5, textAlign: "left" });
  context.beginPath();
  shown.forEach((row, index) => {
    const joined = range || (row[key] && shown[index - 1]?.[key]);
    context[joined ? "lineTo" : "moveTo"](x(row.timecode), y(row[key]));
    row.triggers.forEach((pressed, number) => {
      if (!pressed) return;
      context.fillStyle = TRIGGER_COLOURS[number];
      context.fillRect(x(row.timecode), MARGIN.top, 1, y(low) - MARGIN.top);
      context.fillText(number + 1, x(row.timecode) + 4, MARGIN.top + 10);
    });
  });
  context.stroke();
}
