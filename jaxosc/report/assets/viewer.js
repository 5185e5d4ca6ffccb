"use strict";
// An orthographic view of a trajectory on a 2D canvas. The scene is made by report/scene.py:
// lengths are in units of the farthest point, and each point's kind is that of the line to it.
for (const root of document.querySelectorAll(".viewer")) {
  const scene = JSON.parse(root.dataset.scene);
  const unpack = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const points = Float32Array.from(unpack(scene.points, Int16Array), (x) => x / 32767);
  const kinds = unpack(scene.kinds, Uint8Array);
  const times = unpack(scene.times, Float32Array);
  const point = (n) => points.subarray(3 * n, 3 * n + 3);
  const canvas = root.querySelector("canvas");
  const slider = root.querySelector("input[type=range]");
  const pen = canvas.getContext("2d");
  const hidden = new Set();
  const views = { home: scene.view, top: [-Math.PI / 2, Math.PI / 2], side: [scene.view[0], 0] };
  let azimuth, elevation, zoom, shift, project, scale, waiting;

  // Screen x and y, and the distance toward the eye.
  function camera(width, height) {
    const [ca, sa, ce, se] = [azimuth, elevation].flatMap((x) => [Math.cos(x), Math.sin(x)]);
    const [x0, y0] = [width / 2 + shift[0] * scale, height / 2 + shift[1] * scale];
    return ([x, y, z]) => {
      const toward = x * ca + y * sa;
      return [x0 + scale * (y * ca - x * sa), y0 - scale * (z * ce - toward * se), toward * ce + z * se];
    };
  }

  function stroke(colour, width, dashes, trace) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    pen.setLineDash(dashes);
    pen.beginPath();
    trace();
    pen.stroke();
  }

  // The pieces of a line that `wanted` picks, on the near or the far side of the body.
  function trace(line, near, wanted = () => true) {
    let down = false;
    for (let n = 1; n < line.length; n++) {
      const [from, to] = [line[n - 1], line[n]];
      const drawn = wanted(n) && from[2] + to[2] >= 0 === near;
      if (drawn && !down) pen.moveTo(from[0], from[1]);
      if (drawn) pen.lineTo(to[0], to[1]);
      down = drawn;
    }
  }

  function disc([x, y], radius, fill) {
    pen.fillStyle = fill;
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fill();
  }

  function label(text, [x, y], colour, below = false) {
    Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: colour, strokeStyle: "#fff", lineWidth: 3 });
    pen.setLineDash([]);
    for (const way of ["strokeText", "fillText"]) pen[way](text, x + 7, y + (below ? 15 : -6));
  }

  // The rings, the body's own among them, and the axes from its surface outward.
  function drawGrid(near) {
    const [body, reach] = [scene.body.radius, scene.rings.at(-1)[0]];
    for (const radius of [body, ...scene.rings.map(([radius]) => radius)]) {
      const at = (angle) => project([radius * Math.cos(angle), radius * Math.sin(angle), 0]);
      const ring = Array.from({ length: 91 }, (_, n) => at((n * Math.PI) / 45));
      stroke("#dde1e7", 1, [], () => trace(ring, near));
    }
    ["x", "y", "z"].forEach((name, axis) => {
      const lengths = [body, axis < 2 ? reach : Math.max(reach / 2, 1.25 * body)];
      const ends = lengths.map((length) => project([0, 1, 2].map((n) => (n === axis ? length : 0))));
      stroke("#c3c9d2", 1, [], () => trace(ends, near));
      if (ends[1][2] >= 0 === near) label(name, ends[1], "#7a8391");
    });
  }

  function drawBody() {
    const [x, y] = project([0, 0, 0]);
    const radius = Math.max(scene.body.radius * scale, 4);
    const shade = pen.createRadialGradient(x - radius / 3, y - radius / 3, 0, x, y, radius);
    scene.body.colours.forEach((colour, n) => shade.addColorStop(n, colour));
    disc([x, y], radius, shade);
  }

  function drawSide(path, near) {
    for (const orbit of scene.orbits.filter(({ name }) => !hidden.has(name))) {
      stroke(orbit.colour, 1.2, [5, 4], () => trace(orbit.points.map(project), near));
    }
    scene.arcs.forEach(({ name, colour }, kind) => {
      if (!hidden.has(name)) stroke(colour, scene.width, [], () => trace(path, near, (n) => kinds[n] === kind));
    });
    if (hidden.has("thrust")) return;
    stroke(scene.arrowColour, 1, [], () => {
      for (const [n, ...tip] of scene.arrows.filter(([n]) => n < path.length && path[n][2] >= 0 === near)) {
        const [from, to] = [path[n], project(tip)];
        const angle = Math.atan2(to[1] - from[1], to[0] - from[0]);
        pen.moveTo(...from);
        for (const side of [-0.4, 0.4]) {
          pen.lineTo(...to);
          pen.lineTo(to[0] - 5 * Math.cos(angle + side), to[1] - 5 * Math.sin(angle + side));
        }
      }
    });
  }

  function draw() {
    waiting = false;
    const [width, height, sharp] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
    Object.assign(canvas, { width: width * sharp, height: height * sharp });
    pen.scale(sharp, sharp);
    scale = zoom * Math.min((0.44 * width) / scene.half[0], (0.44 * height) / scene.half[1]);
    project = camera(width, height);
    const last = Number(slider.value);
    const path = Array.from({ length: last + 1 }, (_, n) => project(point(n)));
    drawGrid(false);
    drawSide(path, false);
    drawBody();
    drawGrid(true);
    drawSide(path, true);
    const [reach, size] = scene.rings.at(-1);
    label(size, project([reach * Math.cos(azimuth + 0.9), reach * Math.sin(azimuth + 0.9), 0]), "#5b6472", true);
    for (const [name, place] of scene.marks) {
      disc(project(place), 3, "#1c2330");
      label(name, project(place), "#1c2330", false);
    }
    const arrived = last === kinds.length - 1;
    for (const [at, text, below] of [[path[0], "start", true], [path[last], arrived ? "end" : "", false]]) {
      const [x, y] = project([0, 0, 0]);
      const behind = at[2] < 0 && Math.hypot(at[0] - x, at[1] - y) < scene.body.radius * scale;
      pen.globalAlpha = behind ? 0.35 : 1;
      disc(at, 5.5, "#fff");
      disc(at, 4, "#1c2330");
      label(text, at, "#1c2330", below);
    }
    const above = (Math.hypot(...point(last)) - scene.body.radius) * scene.extent / scene.heightScale;
    const radius = scene.body.radius * scene.extent + above;
    const round = (x) => Number(x.toPrecision(4)).toLocaleString("en", { maximumSignificantDigits: 4 });
    root.querySelector("output").textContent =
      `t = ${round(times[last])} ${scene.timeUnit}, r = ${round(radius)} ${scene.lengthUnit}` +
      (scene.heightScale > 1 ? `, height ${Math.round(above)} km` : "");
  }

  function redraw() {
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
  }

  function look(view) {
    [azimuth, elevation] = views[view];
    [zoom, shift] = view === "home" ? [1, [...scene.shift]] : [scene.half[1], [0, 0]];
    redraw();
  }

  function turn(across, up) {
    azimuth -= across;
    elevation = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, elevation + up));
    redraw();
  }

  function magnify(factor) {
    zoom = Math.max(0.1, Math.min(300, zoom * factor));
    redraw();
  }

  let held;
  canvas.onpointerdown = (event) => {
    held = event;
    if (event.isTrusted) canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointerup = canvas.onpointercancel = () => (held = undefined);
  canvas.onpointermove = (event) => {
    if (!held) return;
    const moved = [event.clientX - held.clientX, event.clientY - held.clientY];
    held = event;
    if (event.shiftKey) shift = shift.map((x, n) => x + moved[n] / scale);
    turn(...moved.map((x) => (event.shiftKey ? 0 : x / 150)));
  };
  canvas.onwheel = (event) => {
    if (document.activeElement !== canvas && !event.ctrlKey) return; // let the page scroll past
    event.preventDefault();
    magnify(event.deltaY < 0 ? 1.15 : 1 / 1.15);
  };
  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] }[event.key];
    if (!step) return;
    event.preventDefault();
    turn(...step);
  };
  for (const button of root.querySelectorAll("button")) {
    button.onclick = () => (button.dataset.view ? look(button.dataset.view) : magnify(Number(button.dataset.zoom)));
  }

  const layers = [...scene.arcs.filter((_, kind) => kinds.includes(kind)), ...scene.orbits];
  if (scene.arrows.length) layers.push({ name: "thrust", colour: scene.arrowColour });
  for (const { name, colour } of layers) {
    const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: true });
    box.style.accentColor = colour;
    box.onchange = () => {
      hidden[box.checked ? "delete" : "add"](name);
      redraw();
    };
    root.querySelector(".legend").appendChild(document.createElement("label")).append(box, name);
  }
  slider.max = kinds.length - 1;
  slider.value = slider.max;
  slider.oninput = redraw;
  new ResizeObserver(redraw).observe(canvas);
  look("home");
  draw();
}
