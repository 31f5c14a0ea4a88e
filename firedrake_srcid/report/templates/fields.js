"use strict";
const scenes = JSON.parse(document.getElementById("scenes").textContent);
const slider = document.getElementById("time");  // a steady problem has none
const WIDTH = 760, HEIGHT = 520, BAR = 70, FONT = "21px system-ui, sans-serif", INK = "#1c2128";
const PALETTES = {
  heat: [[20, 11, 52], [87, 16, 110], [188, 55, 84], [249, 142, 9], [250, 240, 130]],
  band: [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]],
  share: [[240, 244, 248], [158, 202, 225], [66, 146, 198], [8, 69, 148]],
};
const view = scenes.dimension === 3 ? { turn: -0.5, tilt: 1.0 } : { turn: 0, tilt: 0 };

const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const washed = (colour) => colour.map((part) => (part + 255) / 2);
const isDot = (x, y) => x % 10 < 3 && y % 10 < 3;
const label = (number) => String(Number(number.toPrecision(4)));
const surfaces = scenes.surfaces.map((surface) => ({
  points: Float32Array.from(new Uint16Array(bytes(surface.points).buffer), (value) => value / 65535),
  faces: new Uint16Array(bytes(surface.faces).buffer),
  corners: surface.corners,
}));

function palette(name) {
  const stops = PALETTES[name];
  return Array.from({ length: 256 }, (_, level) => {
    const place = (level / 255.01) * (stops.length - 1), low = Math.floor(place);
    return stops[low].map((part, i) => part + (place - low) * (stops[low + 1][i] - part));
  });
}

// From the body's coordinates to pixels and depth.
function projector() {
  const [c, s, ct, st] = [Math.cos(view.turn), Math.sin(view.turn), Math.cos(view.tilt), Math.sin(view.tilt)];
  const [sx, sy, sz = 0] = scenes.spans;
  const rotate = (x, y, z) => [c * x - s * y, ct * (s * x + c * y) + st * z, ct * z - st * (s * x + c * y)];
  const reach = (axis) => Math.max(...[[1, 1], [1, -1], [-1, 1], [-1, -1]].map(([a, b]) => Math.abs(rotate(sx, a * sy, b * sz)[axis])));
  const zoom = Math.min((WIDTH - 170) / reach(0), (HEIGHT - BAR - 70) / reach(1));
  return ([x, y, z = 0]) => {
    const [u, v, w] = rotate(x - sx / 2, y - sy / 2, z - sz / 2);
    return [WIDTH / 2 + zoom * u, (HEIGHT - BAR) / 2 - zoom * v, zoom * w];
  };
}

function projected(surface, project) {
  const d = scenes.dimension;
  return Array.from({ length: surface.points.length / d }, (_, i) => project(surface.points.subarray(d * i, d * i + d)));
}

// Fills triangles pixel by pixel with a depth buffer, which it returns. `veilOf` is 1 at an undetermined vertex.
function paint(image, surface, screen, colourAt, valueOf, veilOf = () => 0) {
  const depth = new Float32Array(WIDTH * HEIGHT).fill(-Infinity), faces = surface.faces;
  for (let f = 0; f < faces.length; f += 3) {
    const [a, b, c] = [screen[faces[f]], screen[faces[f + 1]], screen[faces[f + 2]]];
    const [va, vb, vc] = [valueOf(faces[f]), valueOf(faces[f + 1]), valueOf(faces[f + 2])];
    const [ha, hb, hc] = [veilOf(faces[f]), veilOf(faces[f + 1]), veilOf(faces[f + 2])];
    const p = b.map((x, i) => x - a[i]), q = c.map((x, i) => x - a[i]), area = p[0] * q[1] - p[1] * q[0];
    if (!area) continue;
    const light = 0.7 + 0.3 * Math.abs(area) / Math.hypot(p[1] * q[2] - p[2] * q[1], p[2] * q[0] - p[0] * q[2], area);
    for (let y = Math.ceil(Math.min(a[1], b[1], c[1])); y <= Math.max(a[1], b[1], c[1]); y++) {
      for (let x = Math.ceil(Math.min(a[0], b[0], c[0])); x <= Math.max(a[0], b[0], c[0]); x++) {
        const u = ((x - a[0]) * q[1] - (y - a[1]) * q[0]) / area, v = ((y - a[1]) * p[0] - (x - a[0]) * p[1]) / area;
        const z = a[2] + u * p[2] + v * q[2], pixel = y * WIDTH + x;
        if (u < -1e-6 || v < -1e-6 || u + v > 1 + 1e-6 || z < depth[pixel]) continue;
        depth[pixel] = z;
        let colour = colourAt(Math.round(va + u * (vb - va) + v * (vc - va)));
        if (ha + u * (hb - ha) + v * (hc - ha) > 0.5) colour = isDot(x, y) ? [255, 255, 255] : washed(colour);
        for (let i = 0; i < 3; i++) image.data[4 * pixel + i] = colour[i] * light;
        image.data[4 * pixel + 3] = 255;
      }
    }
  }
  return depth;
}

function text(pen, words, x, y, align = "center") {
  Object.assign(pen, { font: FONT, textAlign: align, textBaseline: "middle", lineJoin: "round", lineWidth: 4, strokeStyle: "#fff", fillStyle: INK });
  pen.strokeText(words, x, y);
  pen.fillText(words, x, y);
}

function stroke(pen, points, colour, width) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: "round" });
  pen.beginPath();
  points.forEach(([x, y]) => pen.lineTo(x, y));
  pen.stroke();
}

function mark(pen, { name, probe }, [x, y], hidden, below) {
  Object.assign(pen, { fillStyle: hidden ? "#ffffff00" : "#fff", strokeStyle: hidden ? "#19b5c9" : INK, lineWidth: 2.5 });
  pen.beginPath();
  if (probe) pen.rect(x - 6, y - 6, 12, 12);
  else pen.arc(x, y, name ? 6.5 : 3, 0, 7);
  pen.fill();
  pen.stroke();
  const left = x > WIDTH - 180;
  if (scenes.marks.filter((other) => other.name).length <= 24) text(pen, name, x + (left ? -9 : 9), y + (below ? 18 : -16), left ? "right" : "left");
}

// Sensors and probes are lines across the plot with their names above it: a mark would be read as a temperature.
function drawPlaces(pen, across, top, bottom) {
  const ends = [-Infinity, -Infinity];  // of the last name in each of two rows
  for (const { name, probe, at } of [...scenes.marks].sort((a, b) => a.at[0] - b.at[0])) {
    const x = across(at[0]), half = pen.measureText(name).width / 2, middle = Math.min(Math.max(x, half), WIDTH - half);
    const row = ends.findIndex((end) => end + 10 < middle - half);
    pen.setLineDash(probe ? [1, 6] : [8, 7]);
    stroke(pen, [[x, bottom], [x, top - 26 * Math.max(row, 0)]], "#7b838c", 2);
    pen.setLineDash([]);
    if (row < 0) continue;
    text(pen, name, middle, top - 14 - 26 * row);
    ends[row] = middle + half;
  }
}

// Draws a segment of a field on a line. Each half is pale and dotted if its own end is undetermined.
function drawSegment(pen, ends, veils, colour, width) {
  const middle = [0, 1].map((i) => (ends[0][i] + ends[1][i]) / 2);
  ends.forEach((end, i) => stroke(pen, [end, middle], `rgb(${(veils[i] ? washed(colour) : colour).map(Math.round)})`, width));
  ends.forEach((end, i) => veils[i] && stroke(pen, [end, [end[0] + 0.1, end[1]]], "#fff", 3.5));
}

function drawProfile(pen, panel, valueOf, veilOf) {
  const surface = surfaces[panel.surface], [left, right, top, bottom] = [130, WIDTH - 50, 58, HEIGHT - 70];
  const across = (share) => left + share * (right - left), up = (share) => bottom - share * (bottom - top);
  const height = (level) => up((panel.low + (level / 255) * (panel.high - panel.low) - panel.axis[0]) / (panel.axis[1] - panel.axis[0]));
  for (const [place, words] of panel.ticks) {
    stroke(pen, [[left, up(place / 100)], [right, up(place / 100)]], "#e0e4e8", 1.5);
    text(pen, words, left - 14, up(place / 100), "right");
  }
  for (const [place, words] of scenes.x_ticks) text(pen, words, across(place / 100), bottom + 26);
  text(pen, scenes.x_label, across(0.5), bottom + 54);
  drawPlaces(pen, across, top, bottom);
  for (let f = 0; f < surface.faces.length; f += 2) {
    const ends = [...surface.faces.subarray(f, f + 2)];
    drawSegment(pen, ends.map((end) => [across(surface.points[end]), height(valueOf(end))]), ends.map(veilOf), [0, 114, 178], 4);
  }
}

function drawSurface(pen, panel, valueOf, veilOf) {
  const surface = surfaces[panel.surface], project = projector(), screen = projected(surface, project);
  const image = pen.createImageData(WIDTH, HEIGHT);
  if (panel.surface) paint(image, surfaces[0], projected(surfaces[0], project), () => [236, 239, 242], () => 0);
  const depth = surface.corners === 3 && paint(image, surface, screen, (level) => panel.colours[Math.min(255, Math.max(0, level))], valueOf, veilOf);
  pen.putImageData(image, 0, 0);
  for (let f = 0; surface.corners === 2 && f < surface.faces.length; f += 2) {
    const [a, b] = surface.faces.subarray(f, f + 2);
    drawSegment(pen, [screen[a], screen[b]], [veilOf(a), veilOf(b)], panel.colours[(valueOf(a) + valueOf(b)) >> 1], 12);
  }
  for (const one of scenes.marks) {
    const at = project(one.at);
    mark(pen, one, at, depth && depth[Math.round(at[1]) * WIDTH + Math.round(at[0])] > at[2] + 4, one.probe);
  }
  if (panel.low === panel.high) return text(pen, `${label(panel.low)} throughout`, WIDTH / 2, HEIGHT - 36);
  panel.colours.forEach((colour, level) => {
    pen.fillStyle = `rgb(${colour.map(Math.round)})`;
    pen.fillRect(WIDTH / 2 - 256 + 2 * level, HEIGHT - BAR + 12, 2, 18);
  });
  for (const share of [0, 0.5, 1]) text(pen, label(panel.low + share * (panel.high - panel.low)), WIDTH / 2 + 512 * (share - 0.5), HEIGHT - 22);
}

function draw() {
  const frame = slider ? Number(slider.value) : 0;
  if (slider) document.getElementById("now").textContent = scenes.times[frame];
  for (const panel of scenes.panels) {
    const pen = panel.canvas.getContext("2d"), columns = panel.levels.length / panel.rows;
    const first = panel.rows > 1 ? frame * columns : 0;
    const veilOf = (vertex) => (panel.veil[(first + vertex) >> 3] >> (7 - ((first + vertex) & 7))) & 1;  // a bit for each value
    pen.clearRect(0, 0, WIDTH, HEIGHT);
    (scenes.dimension === 1 ? drawProfile : drawSurface)(pen, panel, (vertex) => panel.levels[first + (columns > 1 ? vertex : 0)], veilOf);
  }
}

const fields = document.getElementById("fields");
for (const panel of scenes.panels) {
  const hasBand = "undetermined" in panel;  // the next panel is then its band, and the two share a row
  if (hasBand) fields.appendChild(document.createElement("div")).className = "grid pair";
  const figure = (hasBand || panel.palette === "band" ? fields.lastChild : fields).appendChild(document.createElement("figure"));
  panel.veil = bytes(panel.undetermined ?? "");
  if (panel.veil.some(Boolean)) document.getElementById("veiled").hidden = false;
  figure.appendChild(document.createElement("figcaption")).textContent = panel.title;
  panel.canvas = Object.assign(figure.appendChild(document.createElement("canvas")), { width: WIDTH, height: HEIGHT });
  panel.levels = bytes(panel.values);
  panel.colours = palette(panel.palette);
  panel.canvas.addEventListener("pointermove", (event) => {
    if (scenes.dimension < 3 || !event.buttons) return;
    view.turn += event.movementX / 100;
    view.tilt = Math.min(Math.PI, Math.max(0, view.tilt - event.movementY / 100));
    draw();
  });
}
if (scenes.dimension > 1) {
  const ranges = scenes.spans.map((span, i) => `${"xyz"[i]} from ${label(scenes.low[i])} to ${label(scenes.low[i] + span * scenes.size)}`);
  document.getElementById("about-fields").append(` The body spans ${ranges.join(", ")}.`);
}
slider?.addEventListener("input", draw);
draw();
