// Plays an HLS address in Chromium with hls.js, and prints as JSON what a viewer would have seen.
//
//     node play.js URL [AT TO]...
//
// Each time the playhead passes an AT, it seeks to the TO. Both are in seconds.
import { once } from "node:events";
import { createServer } from "node:http";
import { launchChromium } from "./chromium.js";

const PATIENCE_MS = 120_000;

// This runs in the page. A run is what plays between two seeks.
function watch({ url, seeks, patienceMs }) {
  const video = document.querySelector("video");
  const canvas = new OffscreenCanvas(1, 1).getContext("2d");
  const hls = new Hls();

  // Stalls are counted apart, and a seek aborts the segment that is on its way.
  const harmless = [Hls.ErrorDetails.BUFFER_STALLED_ERROR, Hls.ErrorDetails.INTERNAL_ABORTED];
  const seen = { runs: [{ pictures: [], stalls: 0 }], errors: [], ended: false };

  function onPicture(now, { mediaTime }) {
    if (!video.seeking) {
      canvas.drawImage(video, 0, 0, 1, 1);
      const colour = [...canvas.getImageData(0, 0, 1, 1).data];
      seen.runs.at(-1).pictures.push({ time: mediaTime, colour });
    }
    if (!video.seeking && mediaTime >= seeks[0]) {
      seen.runs.push({ pictures: [], stalls: 0 });
      video.currentTime = seeks.splice(0, 2)[1];
    }
    video.requestVideoFrameCallback(onPicture);
  }

  return new Promise((resolve) => {
    function finish() {
      const { duration, ended, webkitAudioDecodedByteCount: soundBytes } = video;
      resolve({ ...seen, duration, ended, soundBytes });
    }

    hls.on(Hls.Events.ERROR, (event, { details, fatal }) => {
      if (!harmless.includes(details)) seen.errors.push(details);
      if (fatal) finish();
    });

    // This also counts the stalls that are too short for hls.js to report.
    video.onwaiting = () => {
      if (!video.seeking && seen.runs.at(-1).pictures.length > 1) seen.runs.at(-1).stalls++;
    };
    video.onerror = () => seen.errors.push(video.error.message);
    video.onended = finish;
    setTimeout(finish, patienceMs);
    video.requestVideoFrameCallback(onPicture);
    hls.loadSource(url);
    hls.attachMedia(video);
  });
}

const [url, ...seeks] = process.argv.slice(2);
const server = createServer((request, response) => {
  response.setHeader("Content-Type", "text/html");
  response.end("<!doctype html><video autoplay muted></video>");
});

await once(server.listen(0, "127.0.0.1"), "listening");
const browser = await launchChromium();

try {
  const page = await browser.newPage();

  await page.goto(`http://127.0.0.1:${server.address().port}/`);
  await page.addScriptTag({ url: new URL("/console/hls.js", url).href });
  const seen = await page.evaluate(watch, {
    url,
    seeks: seeks.map(Number),
    patienceMs: PATIENCE_MS,
  });
  console.log(JSON.stringify(seen));
} finally {
  await browser.close();
  server.close();
}
