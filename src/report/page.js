// @ts-check
"use strict";

/**
 * @typedef {{ frames: string, xy: string, xt: string }} Clip
 * @typedef {{ name: string, isAlpha: boolean, gain: number, clips: (string | null)[] }} Layer
 * @typedef {{ reference: { name: string, frames: string } | null, clips: Clip[], layers: Layer[], gain: number,
 *   firstFrame: number, step: number, start: number, count: number, x: number, y: number, width: number, height: number }} Section
 * @typedef {{ name: string, clip: number, curve: number[] }} Method
 * @typedef {{ heading: string, section: number, taa: number | null, frames: number, methods: Method[] }} View
 */

/** @type {(id: string) => any} */
const element = (id) => document.getElementById(id);
/** @type {{ fps: number, taps: number[], curve: string, table: string | null, stops: number, sections: Section[], views: View[] }} */
const data = JSON.parse(element("data").textContent);
const COLOURS = ["#9aa0a6", "#e8a33d", "#4ea1f3", "#57c785", "#c58af9", "#f2726f", "#f7d154", "#5fd4d6", "#ff9ecb", "#b5d96a", "#c49a7a", "#ffffff"];
const SIDES = ["left", "right"];

let view = data.views[0];
/** Each side's scene-linear RGB, frame after frame. @type {Float32Array[]} */
let films = [];
/** The same as the eye has it over time, after the view; made when it is first asked for. @type {Float32Array[]} */
let seen = [];
/** Counts loads, so that a slow one cannot replace a later one. */
let loads = 0;
let playing = true;

/** @returns {Section} */
const section = () => data.sections[view.section];
/** The method on one side; none stands for the reference. @type {(side: string) => Method | undefined} */
const chosen = (side) => view.methods[element(side).selectedIndex];
/** The layer on show; none stands for the picture. @type {() => Layer | undefined} */
const layer = () => section().layers[element("layer").selectedIndex - 1];
/** The strip of frames that a method has of it. @type {(method: Method | undefined) => string | null | undefined} */
const strip = (method) => layer() ? method && layer()?.clips[method.clip] : (method ? section().clips[method.clip] : section().reference)?.frames;

/**
 * Decodes a strip of frames to linear light.
 * @param {string} url @param {number} gain @returns {Promise<Float32Array>}
 */
async function decode(url, gain) {
  const image = new Image();
  await new Promise((onload, onerror) => Object.assign(image, { onload, onerror, src: url }));
  const canvas = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.drawImage(image, 0, 0);
  const levels = context.getImageData(0, 0, image.width, image.height).data;
  const linear = Float32Array.from({ length: 256 }, (_, level) => (1 / (1 - (Math.min(level, 254.5) / 255) ** 2) - 1) / gain);
  const film = new Float32Array((levels.length / 4) * 3);
  for (let at = 0; at < film.length; at++) film[at] = linear[levels[at + Math.floor(at / 3)]];
  return film;
}

/**
 * Filters over time. Early frames, which lack history, are scaled back to full brightness.
 * @param {Float32Array} film @param {number} count @param {number[]} taps @returns {Float32Array}
 */
function filtered(film, count, taps) {
  const size = film.length / count;
  const out = new Float32Array(film.length);
  for (let frame = 0; frame < count; frame++) {
    const known = taps.slice(0, frame + 1);
    const total = known.reduce((sum, tap) => sum + tap) || 1;
    known.forEach((tap, lag) => {
      for (let at = frame * size; at < (frame + 1) * size; at++) out[at] += (tap / total) * film[at - lag * size];
    });
  }
  return out;
}

/** Prepares both sides as the controls say. @returns {Promise<void>} */
async function load() {
  const { gain, count } = section();
  SIDES.forEach((side, at) => {
    const options = [...element(side).options];
    options.forEach((option, index) => (option.disabled = !strip(view.methods[index])));
    const usable = options.filter((option) => !option.disabled);
    if (options[element(side).selectedIndex].disabled) usable.at(-at).selected = true;
  });
  const [ticket, taa] = [++loads, view.taa];
  const loaded = await Promise.all(SIDES.map(chosen).map(async (method) => {
    const film = await decode(strip(method) ?? "", layer()?.gain ?? gain);
    return method && taa ? filtered(film, count, Array.from({ length: count }, (_, lag) => (1 - taa) ** lag)) : film;
  }));
  if (ticket !== loads) return;
  films = loaded;
  showSpectra();
  showCurves();
  develop();
}

/** The light at each node of the view's table, as `resampled` in page.rs lays them out. */
const TABLE = Float32Array.from(atob(data.table ?? ""), (letter) => {
  const code = letter.charCodeAt(0) / 255;
  return code <= 0.04045 ? code / 12.92 : ((code + 0.055) / 1.055) ** 2.4;
});

/** Looks exposed pixels up in that, trilinearly. @param {Float32Array} pixels @returns {Float32Array} */
function throughTable(pixels) {
  const side = Math.round(Math.cbrt(TABLE.length / 3));
  const places = pixels.map((value) => Math.min(Math.sqrt(value / (1 + value)) * (side - 1), side - 1.001));
  const out = new Float32Array(pixels.length);
  for (let at = 0; at < out.length; at += 3) {
    for (let corner = 0; corner < 8; corner++) {
      let [node, weight] = [0, 1];
      for (let axis = 2; axis >= 0; axis--) {
        const [place, next] = [places[at + axis], (corner >> axis) & 1];
        node = node * side + Math.floor(place) + next;
        weight *= next ? place % 1 : 1 - (place % 1);
      }
      for (let channel = 0; channel < 3; channel++) out[at + channel] += weight * TABLE[3 * node + channel];
    }
  }
  return out;
}

/** The light that the screen gives out for scene-linear pixels. @param {Float32Array} pixels @returns {Float32Array} */
function shown(pixels) {
  if (layer()?.isAlpha) return pixels;
  const gain = 2 ** Number(element("exposure").value);
  const [exposed, curve] = [pixels.map((value) => gain * value), element("curve").value];
  if (curve === "table") return throughTable(exposed);
  if (curve === "reinhard") return exposed.map((value) => value / (1 + value));
  return curve === "clip" ? exposed.map((value) => Math.min(value, 1)) : exposed;
}

/** Paints again after a change to the films, the exposure or the view. @returns {void} */
function develop() {
  seen = [];
  draw();
}

/** sRGB levels for linear values from 0 to 1. */
const SRGB = Uint8Array.from({ length: 4096 }, (_, at) => {
  const value = at / 4095;
  return Math.round(255 * (value < 0.0031308 ? 12.92 * value : 1.055 * value ** (1 / 2.4) - 0.055));
});

/** Paints the current frame. @returns {void} */
function draw() {
  if (!films.length) return;
  const { width, height, start } = section();
  const [frame, wipe, zoom, stops] = ["frame", "wipe", "zoom", "exposure"].map((id) => Number(element(id).value));
  const image = new ImageData(width, height);
  const edge = Math.round(wipe * width);
  const isFiltered = element("filtered").checked;
  if (isFiltered && !seen.length) seen = films.map((film) => filtered(shown(film), section().count, data.taps));
  const own = (/** @type {Float32Array} */ film) => film.subarray(3 * frame * width * height, 3 * (frame + 1) * width * height);
  const sides = isFiltered ? seen.map(own) : films.map(own).map(shown);
  for (let pixel = 0; pixel < width * height; pixel++) {
    const side = sides[pixel % width < edge ? 0 : 1];
    for (let channel = 0; channel < 3; channel++) {
      image.data[4 * pixel + channel] = SRGB[Math.max(0, Math.min(4095, Math.round(4095 * side[3 * pixel + channel])))];
    }
    // The wipe is a see-through column of dashes.
    image.data[4 * pixel + 3] = pixel % width === edge && edge > 0 && (pixel / width) % 4 < 2 ? 90 : 255;
  }
  const canvas = Object.assign(element("picture"), { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  canvas.style.width = `${width * zoom}px`;
  element("number").value = numberOf(start + frame);
  element("times").value = `${zoom}×`;
  element("stops").value = `${stops > 0 ? "+" : ""}${Math.round(stops * 100) / 100}`;
}

/** @returns {void} */
function showSpectra() {
  const methods = SIDES.flatMap((side) => chosen(side) ?? []);
  element("spectra").replaceChildren(...methods.flatMap(({ name, clip }) => {
    const { xy, xt } = section().clips[clip];
    return [[xy, "XY"], [xt, "XT"]].map(([src, axes]) => {
      const [figure, text] = [document.createElement("figure"), `${axes}: ${name}`];
      figure.append(Object.assign(new Image(), { src, alt: text }), Object.assign(document.createElement("figcaption"), { textContent: text }));
      return figure;
    });
  }));
}

/**
 * Adds a shape to the plot.
 * @param {string} name @param {Record<string, string | number>} attributes @param {string} [text] @returns {void}
 */
function plot(name, attributes, text = "") {
  const shape = document.createElementNS(element("plot").namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, String(value));
  shape.textContent = text;
  element("plot").append(shape);
}

/** Draws every method's error on a logarithmic axis, and marks the two on show. @returns {void} */
function showCurves() {
  const powers = view.methods.flatMap((method) => method.curve).filter((error) => error > 0).map(Math.log10);
  const low = powers.length ? Math.floor(Math.min(...powers)) : -1;
  const high = Math.max(low + 1, Math.ceil(Math.max(...powers)));
  /** @type {(power: number) => number} */
  const y = (power) => 290 - (280 * (Math.max(power, low) - low)) / (high - low);
  /** @type {(at: number, count: number) => number} */
  const x = (at, count) => 50 + (570 * at) / Math.max(1, count - 1);
  element("plot").replaceChildren();
  for (let power = low; power <= high; power++) {
    plot("line", { x1: 50, x2: 620, y1: y(power), y2: y(power) });
    plot("text", { x: 44, y: y(power) + 4, "text-anchor": "end" }, `1e${power}`);
  }
  for (let at = 0; at < view.frames; at += Math.ceil(view.frames / 10)) {
    plot("text", { x: x(at, view.frames), y: 310, "text-anchor": "middle" }, String(numberOf(at)));
  }
  const rows = document.querySelectorAll(".figures")[element("view").selectedIndex].querySelectorAll("tbody tr");
  element("legend").replaceChildren(...view.methods.map((method, index) => {
    const [stroke, isShown] = [COLOURS[index % COLOURS.length], SIDES.map(chosen).includes(method)];
    const points = method.curve.map((error, at) => `${x(at, method.curve.length)},${y(Math.log10(error))}`);
    plot("polyline", { points: [points[0], ...points].join(" "), stroke, "stroke-width": isShown ? 3.5 : 1.3 });
    rows[index].classList.toggle("shown", isShown);
    const [item, swatch] = [document.createElement("li"), document.createElement("span")];
    swatch.style.background = stroke;
    item.append(swatch, method.name);
    return item;
  }));
}

/** Switches to the scene and TAA in the first menu, keeping the chosen methods where it can. @returns {Promise<void>} */
function showView() {
  const index = element("view").selectedIndex;
  [view, films] = [data.views[index], []];
  const { reference, layers, count, x, y, width, height, start } = section();
  const names = [...view.methods.map((method) => method.name), ...(reference ? [reference.name] : [])];
  element("layer").replaceChildren(...["picture", ...layers.map(({ name }) => name)].map((name) => new Option(name)));
  element("layers").hidden = !layers.length;
  SIDES.forEach((side, at) => {
    const before = names.indexOf(element(side).value);
    element(side).replaceChildren(...names.map((name) => new Option(name, name)));
    element(side).selectedIndex = before >= 0 ? before : at * Math.max(1, names.length - 2);
  });
  document.querySelectorAll(".figures").forEach((table, at) => table.toggleAttribute("hidden", at !== index));
  element("frame").max = count - 1;
  element("excerpt").textContent = `Frames ${numberOf(start)} to ${numberOf(start + count - 1)}; ${width}×${height} pixels ` +
    `from (${x}, ${y}); 8 bits a value. ${reference ? "The tables are of the whole frames. " : ""}Drag on the picture to move the wipe.`;
  return load();
}

/** @param {boolean} play @returns {void} */
function setPlaying(play) {
  playing = play;
  element("play").textContent = play ? "Pause" : "Play";
}

/** The shot's number of a frame that was scored. @param {number} index @returns {number} */
function numberOf(index) {
  return section().firstFrame + section().step * index;
}

/** When the frame on show was due, in milliseconds. */
let due = 0;

/** Steps by as many frames as the rate says have passed. @param {number} now @returns {void} */
function tick(now) {
  const period = 1000 / Math.max(1, Number(element("fps").value));
  const steps = Math.round((now - due) / period);
  if (steps > 0) {
    due += steps * period;
    if (playing) {
      element("frame").value = (Number(element("frame").value) + steps) % section().count;
      draw();
    }
  }
  requestAnimationFrame(tick);
}

element("view").append(...data.views.map(({ heading }) => new Option(heading)));
element("view").onchange = showView;
element("views").hidden = data.views.length < 2;
element("fps").value = Math.round(data.fps * 1000) / 1000;
element("zoom").value = Math.max(1, Math.floor(Math.min(element("screen").clientWidth / section().width, 520 / section().height)));
element("play").onclick = () => setPlaying(!playing);
element("frame").addEventListener("input", () => setPlaying(false));
if (data.table) element("curve").append(new Option("table"));
element("curve").value = data.curve;
Object.assign(element("exposure"), { min: data.stops - 8, max: data.stops + 8, value: data.stops });
for (const id of [...SIDES, "layer"]) element(id).onchange = load;
for (const id of ["curve", "exposure"]) element(id).oninput = develop;
for (const id of ["frame", "wipe", "zoom"]) element(id).oninput = draw;
element("filtered").onchange = draw;
element("picture").onpointerdown = element("picture").onpointermove = (/** @type {PointerEvent} */ event) => {
  if (!event.buttons) return;
  element("wipe").value = event.offsetX / element("picture").clientWidth;
  draw();
};
const ready = showView();
requestAnimationFrame(tick);
