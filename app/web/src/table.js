// The rows, in the columns of MEYE's page.
const HEADER = "timestamp,timecode,pupil-area,blink,pupil-x,pupil-y,trigger1,trigger2,trigger3,trigger4";
// Nine hours at 30 fps.
export const MOST_ROWS = 1_000_000;

// A square that the user has set gives whole pixels of the map, as MEYE's does.
const rounded = (area) => +area.toFixed(2);

export function toCsv(rows) {
  const lines = rows.map(({ timestamp, timecode, area, blink, x, y, triggers }) => {
    const centre = area ? [x.toFixed(2), y.toFixed(2)] : [-1, -1];
    return [new Date(timestamp).toISOString(), timecode.toFixed(6), rounded(area), blink.toFixed(4), ...centre, ...triggers].join();
  });
  return [HEADER, ...lines, ""].join("\n");
}

export function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
