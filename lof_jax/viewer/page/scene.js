// The 3D view, drawn far to near on a plain canvas, which works where WebGL does not.

const SCENE_COLOURS = {
  left: "#ff961e", right: "#3caaff", middle: "#ebebeb", filled: "#b48cff", uncertain: "#ff5470",
  background: "#181b21", inset: "#20242c", grid: "#8a94a8", shadow: "#0c0e12", camera: "#8fd6b4",
};
const DISTANCE_IN_RADII = 4;
const TRACE_SECONDS = 1;
const CLICK_PIXELS = 4;
const KEY_PIXELS = 36;
const REACH_PIXELS = 14;
const SUBDUED = 0.45;

const plus = (a, b, times = 1) => a.map((value, axis) => value + times * b[axis]);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** From a point of the canvas to the line between two others. */
function distanceToLine(at, a, b) {
  const [dx, dy] = [b.x - a.x, b.y - a.y];
  const share = clamp(((at.x - a.x) * dx + (at.y - a.y) * dy) / (dx * dx + dy * dy) || 0, 0, 1);
  return Math.hypot(a.x + share * dx - at.x, a.y + share * dy - at.y);
}

/** A perspective that fits a sphere into a box of the canvas. */
class Lens {
  constructor(box, target, radius, azimuth, elevation) {
    const [sin, cos] = [Math.sin(azimuth), Math.cos(azimuth)];
    const [rise, level] = [Math.sin(elevation), Math.cos(elevation)];
    this.right = [cos, 0, -sin];
    this.down = [sin * rise, -level, cos * rise];
    this.forward = [-sin * level, -rise, -cos * level];
    this.focal = 0.42 * DISTANCE_IN_RADII * Math.min(box.width, box.height);
    Object.assign(this, { box, target, radius });
  }

  /** `scale` is pixels per metre there. Null for a point that is missing or behind the eye. */
  project(point) {
    const local = plus(point, this.target, -1);
    const depth = dot(local, this.forward) + DISTANCE_IN_RADII * this.radius;
    if (!(depth > 0.2 * this.radius)) return null;
    const scale = this.focal / depth;
    const x = this.box.x + this.box.width / 2 + scale * dot(local, this.right);
    return { x, y: this.box.y + this.box.height / 2 + scale * dot(local, this.down), scale };
  }
}

class Scene {
  constructor(canvas, people, state) {
    Object.assign(this, { canvas, people, state, zoom: 1, pan: [0, 0, 0], elevation: 0.25 });
    this.azimuth = this.facing() + 0.6;
    this.paths = new Map(people.map((take) => [take, this.samplePath(take)]));
    this.whole = this.boundingSphere();
    onResize(canvas, (width, height) => {
      this.box = { x: 0, y: 0, width, height };
      this.draw();
    });
    state.on("frame joint threshold take", () => this.draw());
    state.on("everyone whole", () => this.lookFrom(this.azimuth, this.elevation));
    this.listen();
  }

  get take() {
    return this.state.take;
  }

  /** The azimuth from which the subject is seen from the front, if it has hips to tell by. */
  facing() {
    const hips = ["left_hip", "right_hip"].map((name) => this.take.joints.indexOf(name));
    if (hips.includes(-1)) return 0;
    const [left, right] = hips.map((joint) => this.take.point(joint, this.state.frame));
    return Math.atan2(right[2] - left[2], left[0] - right[0]) || 0;
  }

  lookFrom(azimuth, elevation) {
    Object.assign(this, { azimuth, elevation, zoom: 1, pan: [0, 0, 0] });
    this.draw();
  }

  samplePath({ frames, series }) {
    const stride = Math.ceil(frames / 500);
    return Array.from({ length: Math.ceil(frames / stride) }, (_, i) =>
      series.targets.map((axis) => axis[i * stride]));
  }

  boundingSphere() {
    const points = [...this.paths.values(), this.take.cameras.map((camera) => camera.centre)].flat();
    const centre = [0, 1, 2].map((axis) => {
      const values = points.map((point) => point[axis]);
      return (Math.min(...values) + Math.max(...values)) / 2;
    });
    const reach = Math.max(...points.map((point) => Math.hypot(...plus(point, centre, -1))));
    return { centre, radius: Math.max(1.05 * reach, 0.85 * reach + this.take.radius) };
  }

  listen() {
    const { canvas } = this;
    let last = null;
    let travelled = 0;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      [last, travelled] = [event, 0];
    };
    canvas.onpointermove = (event) => {
      if (!last) {
        const { take, joint } = this.under(event);
        canvas.title = take === this.take ? take.labels[joint] ?? "" : take.name;
        return;
      }
      const [dx, dy] = [event.clientX - last.clientX, event.clientY - last.clientY];
      [last, travelled] = [event, travelled + Math.hypot(dx, dy)];
      if (event.shiftKey || event.buttons > 1) {
        const metres = (DISTANCE_IN_RADII * this.lens.radius) / this.lens.focal;
        this.pan = plus(plus(this.pan, this.lens.right, -dx * metres), this.lens.down, -dy * metres);
      } else {
        this.azimuth -= dx / 150;
        this.elevation = clamp(this.elevation + dy / 150, -Math.PI / 2, Math.PI / 2);
      }
      this.draw();
    };
    canvas.onpointerup = (event) => {
      if (last && travelled < CLICK_PIXELS) this.click(event);
      last = null;
    };
    canvas.onpointercancel = () => (last = null);
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom = clamp(this.zoom * Math.exp(-event.deltaY / 600), 0.05, 30);
      this.draw();
    }, { passive: false });
  }

  click(event) {
    const { inset } = this;
    if (inset && event.offsetX > inset.x && event.offsetY > inset.y) {
      this.state.set("whole", !this.state.whole);
    } else {
      const { take, joint } = this.under(event);
      if (take === this.take) this.state.set("joint", joint);
      else pick(take, this.state);
    }
  }

  /** Whom the pointer is on, or else the picked person, and on which of that person's joints. */
  under({ offsetX: x, offsetY: y }) {
    const tag = this.tags.findLast((at) => Math.hypot(at.x - x, at.y - y) < REACH_PIXELS);
    if (tag) return { take: tag.take, joint: null };
    let [found, least] = [{ take: this.take, joint: null }, REACH_PIXELS];
    for (const take of this.farToNear(this.lens).reverse()) {
      const pixels = this.pose(take).map((point) => this.lens.project(point));
      const joints = pixels.map((at) => (at ? Math.hypot(at.x - x, at.y - y) : Infinity));
      const bones = take.links.filter(([a, b]) => pixels[a] && pixels[b])
        .map(([a, b]) => distanceToLine({ x, y }, pixels[a], pixels[b]));
      const nearest = Math.min(...joints);
      const distance = Math.min(nearest, ...bones);
      if (distance >= least) continue;
      least = distance;
      found = { take, joint: nearest < REACH_PIXELS ? joints.indexOf(nearest) : null };
    }
    return found;
  }

  pose(take) {
    return take.joints.map((_, joint) => take.point(joint, this.state.frame));
  }

  /** The picked person counts as nearest, so that nobody hides them. */
  farToNear(lens) {
    const depth = ({ series }) => dot(series.targets.map((axis) => axis[this.state.frame]), lens.forward);
    const others = this.people.filter((take) => take !== this.take);
    return [...others.sort((a, b) => depth(b) - depth(a)), this.take];
  }

  /** With cameras, a corner shows the other framing: the whole scene, or the body. */
  get inset() {
    if (!this.take.cameras.length) return null;
    const side = Math.round(0.28 * Math.min(this.box.width, this.box.height));
    return { x: this.box.width - side - 10, y: this.box.height - side - KEY_PIXELS, width: side, height: side };
  }

  lensFor(box, whole, zoom = 1, pan = [0, 0, 0]) {
    const { take, state } = this;
    const now = (channels) => channels.map((channel) => channel[state.frame]);
    const near = state.everyone ? now(take.framing) : [...now(take.series.targets), take.radius];
    const [target, radius] = whole ? [this.whole.centre, this.whole.radius] : [near.slice(0, 3), near[3]];
    return new Lens(box, plus(target, pan), radius / zoom, this.azimuth, this.elevation);
  }

  draw() {
    if (!this.box) return;
    const context = (this.context = freshContext(this.canvas, this.box.width, this.box.height));
    this.lens = this.lensFor(this.box, this.state.whole, this.zoom, this.pan);
    this.drawThrough(this.lens, this.state.whole);
    this.drawTags();
    const { inset } = this;
    if (!inset) return;
    context.save();
    context.beginPath();
    context.rect(inset.x, inset.y, inset.width, inset.height);
    context.fillStyle = SCENE_COLOURS.inset;
    context.fill();
    context.clip();
    this.drawThrough(this.lensFor(inset, !this.state.whole), !this.state.whole);
    context.restore();
  }

  drawThrough(lens, whole) {
    const { take, state } = this;
    const onFloor = ([x, , z]) => lens.project([x, take.floor, z]);
    const poses = this.farToNear(lens).map((person) => [person, this.pose(person)]);
    const size = (lens.focal / DISTANCE_IN_RADII / lens.radius) * take.radius;
    const width = clamp(size / 60, 1.2, 6);
    this.drawGrid(lens);
    if (whole) this.stroke([this.paths.get(take).map(onFloor)], SCENE_COLOURS.middle, 1, 0.3);
    for (const [{ links }, points] of poses) {
      const shadows = points.map(onFloor);
      const shadowLines = links.map(([a, b]) => [shadows[a], shadows[b]]);
      this.stroke(shadowLines, SCENE_COLOURS.shadow, 1.3 * width, 0.8);
    }
    for (const camera of take.cameras) this.drawCamera(lens, camera);
    for (const [person, points] of poses) {
      const pixels = points.map((point) => lens.project(point));
      if (person === take) this.drawBody(pixels, width);
      else this.drawSubdued(person, pixels, width);
    }
    if (state.joint !== null && lens === this.lens) this.drawTrace(lens, state.joint, width);
  }

  /** Squares that fade with distance from the middle of the view, so that none pops in. */
  drawGrid(lens) {
    const reach = 1.9 * lens.radius;
    let spacing = this.take.grid;
    while (reach / spacing > 16) spacing *= 2;
    if (lens === this.lens && this.spacing !== spacing) {
      const length = spacing < 0.01 ? [1000 * spacing, "mm"] : [spacing, "m"];
      byId("grid").textContent = `grid ${+length[0].toPrecision(3)} ${length[1]}`;
      this.spacing = spacing;
    }
    const cells = Math.ceil(reach / spacing);
    const [x0, , z0] = lens.target.map((value) => Math.round(value / spacing));
    const corner = (i, j) => lens.project([i * spacing, this.take.floor, j * spacing]);
    const byStrength = Array.from({ length: 8 }, () => []);
    for (let i = x0 - cells; i <= x0 + cells; i++) {
      for (let j = z0 - cells; j <= z0 + cells; j++) {
        for (const [di, dj] of [[1, 0], [0, 1]]) {
          const x = (i + di / 2) * spacing - lens.target[0];
          const z = (j + dj / 2) * spacing - lens.target[2];
          const strength = Math.floor(7.99 * (1 - Math.hypot(x, z) / reach));
          byStrength[strength]?.push([corner(i, j), corner(i + di, j + dj)]);
        }
      }
    }
    byStrength.forEach((lines, strength) =>
      this.stroke(lines, SCENE_COLOURS.grid, 1, (strength + 1) / 16));
  }

  drawCamera(lens, { name, centre, corners }) {
    const apex = lens.project(centre);
    if (!apex) return;
    const rim = corners.map((ray) => lens.project(plus(centre, ray, 0.1 * this.whole.radius)));
    const foot = lens.project([centre[0], this.take.floor, centre[2]]);
    this.stroke([[apex, foot]], SCENE_COLOURS.camera, 1, 0.25);
    const edges = [[...rim, rim[0]], ...rim.map((corner) => [apex, corner])];
    this.stroke(edges, SCENE_COLOURS.camera, 1, 0.9);
    const { x, width } = lens.box;
    const half = this.context.measureText(name).width / 2 + 2;
    if (apex.x > x && apex.x < x + width) {
      const top = Math.min(apex.y, ...rim.map((corner) => corner?.y ?? apex.y));
      this.label(name, clamp(apex.x, x + half, x + width - half), top - 5, SCENE_COLOURS.camera);
    }
  }

  drawBody(pixels, width) {
    const { take, state, context } = this;
    const filled = pixels.map((_, joint) => take.isFilled(joint, state.frame));
    const parts = [];
    for (const [a, b] of take.links) {
      if (!pixels[a] || !pixels[b]) continue;
      const sides = [...new Set([take.sides[a], take.sides[b]])].filter((s) => s !== "middle");
      const colour = SCENE_COLOURS[sides.length === 1 ? sides[0] : "middle"];
      parts.push([(pixels[a].scale + pixels[b].scale) / 2, () => {
        const guessed = filled[a] || filled[b];
        context.setLineDash(guessed ? [width, 1.5 * width] : []);
        this.stroke([[pixels[a], pixels[b]]], colour, guessed ? width / 2 : width);
        context.setLineDash([]);
      }]);
    }
    parts.sort(([far], [near]) => far - near).forEach(([, draw]) => draw());
    pixels.forEach((at, joint) => {
      if (!at) return;
      if (take.isUncertain(joint, state.frame, state.threshold)) {
        const sigma = Math.min(take.series.sigma[joint][state.frame], take.radius / 4);
        this.disc(at, Math.max(sigma * at.scale, 2 * width), SCENE_COLOURS.uncertain, 0.35);
      }
      if (filled[joint]) {
        this.disc(at, 1.35 * width, SCENE_COLOURS.filled);
        this.disc(at, 0.8 * width, SCENE_COLOURS.background);
      } else {
        this.disc(at, 0.95 * width, SCENE_COLOURS[take.sides[joint]]);
      }
    });
  }

  /** A joint is a line of no length, so that markers without bones show too. */
  drawSubdued({ links, colour }, pixels, width) {
    const bones = links.map(([a, b]) => [pixels[a], pixels[b]]);
    const joints = pixels.map((at) => [at, at && { x: at.x + 0.01, y: at.y }]);
    this.stroke([...bones, ...joints], colour, Math.max(0.8 * width, 1.5), SUBDUED);
  }

  /** Each person's number, above them, and higher where it would cover another's. */
  drawTags() {
    this.tags = [];
    if (this.people.length === 1) return;
    this.context.save();
    this.context.font = "bold 12px system-ui, sans-serif";
    for (const take of this.people) {
      const pixels = this.pose(take).map((point) => this.lens.project(point)).filter(Boolean);
      if (!pixels.length) continue;
      const top = pixels.reduce((a, b) => (b.y < a.y ? b : a));
      const at = { take, x: top.x, y: top.y - 22 };
      while (this.tags.some(({ x, y }) => Math.hypot(x - at.x, y - at.y) < 21)) at.y -= 4;
      this.tags.push(at);
      if (take === this.take) this.disc(at, 13, "white");
      this.disc(at, 11, SCENE_COLOURS.background);
      this.disc(at, 10, take.colour, take === this.take ? 1 : 0.7);
      this.label(take.number, at.x, at.y + 4, SCENE_COLOURS.background);
    }
    this.context.restore();
  }

  drawTrace(lens, joint, width) {
    const { take, state } = this;
    const reach = Math.round(TRACE_SECONDS * take.fps);
    const trace = [];
    const last = Math.min(state.frame + reach, take.frames - 1);
    for (let frame = Math.max(state.frame - reach, 0); frame <= last; frame++) {
      trace.push(lens.project(take.point(joint, frame)));
    }
    this.stroke([trace], "white", 1.5, 0.6);
    const at = lens.project(take.point(joint, state.frame));
    if (at) this.label(take.labels[joint], at.x, at.y - 2 * width - 4, "white");
  }

  /** Draws lines through projected points, and lifts the pen at those that are null. */
  stroke(lines, colour, width, opacity = 1) {
    const { context } = this;
    context.beginPath();
    for (const line of lines) {
      line.forEach((at, i) => at && context[line[i - 1] ? "lineTo" : "moveTo"](at.x, at.y));
    }
    Object.assign(context, { strokeStyle: colour, lineWidth: width, globalAlpha: opacity });
    context.stroke();
    context.globalAlpha = 1;
  }

  disc({ x, y }, radius, colour, opacity = 1) {
    const { context } = this;
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(context, { fillStyle: colour, globalAlpha: opacity });
    context.fill();
    context.globalAlpha = 1;
  }

  label(text, x, y, colour) {
    Object.assign(this.context, { fillStyle: colour, textAlign: "center" });
    this.context.fillText(text, x, y);
  }
}
