// The lines, nodes and labels. They are placed in pixels, so zooming spreads them without making them larger.

const REACH = 12, LONGEST_LABEL = 20, LABEL_HEIGHT = 16, PIXELS_PER_LABEL = 6000, ALWAYS_LABELLED = 60;

function along([from, control, to], share) {
  const mix = (axis) => (1 - share) ** 2 * from[axis] + 2 * share * (1 - share) * control[axis] + share ** 2 * to[axis];
  return { x: mix("x"), y: mix("y") };
}

function distanceToCurve(point, curve) {
  const corners = [0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1].map((share) => along(curve, share));
  return Math.min(...corners.slice(1).map((to, place) => {
    const from = corners[place], [dx, dy] = [to.x - from.x, to.y - from.y];
    const ahead = ((point.x - from.x) * dx + (point.y - from.y) * dy) / (dx * dx + dy * dy || 1);
    const share = Math.max(0, Math.min(1, ahead));
    return distance(point, { x: from.x + share * dx, y: from.y + share * dy });
  }));
}

function nearest(items, distanceTo, reach) {
  const distances = items.map(distanceTo), least = distances.reduce((a, b) => Math.min(a, b), Infinity);
  return least <= reach ? items[distances.indexOf(least)] : undefined;
}

class Drawing {
  // Gives each node and link its elements.
  constructor(canvas, view, { nodes, links, bundles }) {
    Object.assign(this, { canvas, view, nodes, links, bundles, chosen: null });
    for (const link of links) link.line = svg("path", { "data-link": link.id });
    for (const node of nodes) {
      const letters = [...node.name];
      const text = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : node.name;
      Object.assign(node, { dot: svg("circle", { class: "node" }), label: svg("text", { class: "label" }, text), degree: 0 });
    }
    for (const { ends } of bundles) for (const end of ends) nodes[end].degree++;
    this.byImportance = [...nodes].sort((one, other) => other.degree - one.degree);
    [this.tooltip, this.halo, this.lines, this.marks] = [svg("title"), svg("path", { class: "chosen" }), svg("g"), svg("g")];
    const [dots, labels] = ["dot", "label"].map((part) => svg("g", {}, ...nodes.map((node) => node[part])));
    canvas.replaceChildren(this.tooltip, this.lines, dots, this.marks, labels);
    for (const node of nodes) node.labelWidth = node.label.getComputedTextLength() + 6;
  }

  // Links that come later in `order` lie on top, and the chosen one above all.
  restyle(order, isFaded) {
    for (const link of order) link.line.setAttribute("class", `link ${link.look}${isFaded(link) ? " faded" : ""}`);
    const others = order.filter((link) => link !== this.chosen).map((link) => link.line);
    this.lines.replaceChildren(...others, ...(this.chosen ? [this.halo, this.chosen.line] : []));
    this.marked = order.filter((link) => link.mark && !isFaded(link));
  }

  place() {
    // From 0 on a crowded map to 1 on one with room.
    const room = Math.max(0, Math.min(1, (this.view.scale / Math.sqrt(this.links.length) - 15) / 55));
    this.canvas.style.setProperty("--width", `${0.9 + 1.6 * room}px`);
    for (const node of this.nodes) {
      node.at = this.view.onScreen(node);
      filled(node.dot, { cx: node.at.x, cy: node.at.y, r: 2.2 + 3 * room }, []);
    }
    for (const bundle of this.bundles) this.placeBundle(bundle, room);
    this.halo.setAttribute("d", this.chosen?.line.getAttribute("d") ?? "");
    this.marks.replaceChildren(...this.marked.map(({ mark, curve }) =>
      svg("text", { class: `mark ${mark.kind}`, ...along(curve, 0.5) }, mark.sign)));
    this.placeLabels(room);
  }

  // Parallel links fan out between their two nodes, as far as their length allows.
  placeBundle({ ends, bulge, links }, room) {
    const [from, to] = ends.map((end) => this.nodes[end].at), length = distance(from, to) || 1;
    const left = { x: (to.y - from.y) / length, y: (from.x - to.x) / length };
    const spacing = Math.min(2 + 4.5 * room, (length * (0.08 + 0.1 * room)) / links.length);
    links.forEach((number, place) => {
      const aside = 2 * (bulge * this.view.scale + spacing * (place - (links.length - 1) / 2));
      const control = { x: (from.x + to.x) / 2 + aside * left.x, y: (from.y + to.y) / 2 + aside * left.y };
      const link = this.links[number];
      link.curve = [from, control, to];
      const [start, middle, end] = link.curve.map(({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`);
      link.line.setAttribute("d", `M${start}Q${middle} ${end}`);
    });
  }

  // Each name on the first side of its node that is free. One with no free side waits for a closer look.
  placeLabels(room) {
    const { width, height } = this.view, taken = [];
    const isChosen = (node) => node.name === this.chosen?.source || node.name === this.chosen?.target;
    const most = this.nodes.length <= ALWAYS_LABELLED ? Infinity : (width * height * (0.2 + room)) / PIXELS_PER_LABEL;
    for (const node of [...this.byImportance].sort((one, other) => isChosen(other) - isChosen(one))) {
      const half = node.labelWidth / 2;
      const isFree = ({ x, y }) => x > half && x < width - half && y > LABEL_HEIGHT / 2 && y < height - LABEL_HEIGHT / 2
        && taken.every((box) => Math.abs(box.x - x) >= box.half + half || Math.abs(box.y - y) > LABEL_HEIGHT + 2);
      const sides = [[0, -14], [0, 15], [half + 6, 0], [-half - 6, 0]];
      const spot = taken.length < most && sides.map(([x, y]) => ({ x: node.at.x + x, y: node.at.y + y })).find(isFree);
      node.label.setAttribute("display", spot ? "inline" : "none");
      if (spot) {
        filled(node.label, spot, []);
        taken.push({ ...spot, half });
      }
    }
  }

  at(point) {
    const node = nearest(this.nodes, (each) => (each.at ? distance(point, each.at) : Infinity), REACH / 2);
    return node ? { node } : { link: nearest(this.links, (each) => (each.curve ? distanceToCurve(point, each.curve) : Infinity), REACH) };
  }
}
