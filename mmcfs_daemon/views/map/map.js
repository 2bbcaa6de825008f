// The map with its legend, its search and a link's details. data.py describes the network and the scenes.

// In rising order of what a reader must not miss.
const KINDS = {
  fragile: { name: "new single point of failure", sign: "◇" },
  waiting: { name: "held back" },
  kept: { name: "kept awake", sign: "■" },
  asleep: { name: "asleep", isState: true },
  unknown: { name: "not readable", isState: true },
  draining: { name: "draining", isState: true, sign: "▼" },
  waking: { name: "waking", isState: true, sign: "▲" },
  down: { name: "down", isState: true, sign: "×" },
  fault: { name: "needs you", sign: "!" },
};
const BANDS = [[250, "to 25%"], [500, "50%"], [750, "75%"], [1000, "100%"], [Infinity, "above"]];
const MOST_LISTED = 40, MOST_STRETCH = 1.8;

const percent = (thousandths) => `${(thousandths / 10).toFixed(1)}%`;

function sample(look, mark) {
  const sign = mark ? [svg("text", { class: `mark ${mark.kind}`, x: 12, y: 8 }, mark.sign)] : [];
  const line = svg("path", { class: `link ${look}`, d: "M0 8H24" });
  return svg("svg", { class: "map-sample", "aria-hidden": true }, line, ...sign);
}

class NetworkMap {
  constructor(root) {
    for (const part of ["canvas", "legend", "find", "details", "found", "list"]) this[part] = root.querySelector(`.map-${part}`);
    Object.assign(this, { links: [], scene: {}, chosenId: null, only: null });
    this.view = new Viewport(this.canvas, {
      onChange: () => this.placeSoon(),
      onPick: (point) => this.pick(point),
      onHover: (point) => this.hover(point),
    });
    onPress(root.querySelector(".map-zoom"), (key) => this.view.press(key));
    onPress(this.legend, (kind) => this.showOnly(this.only === kind ? null : kind));
    onPress(this.list, (id) => this.choose(id, true));
    onPress(this.details, () => { this.choose(null); this.canvas.focus({ preventScroll: true }); });
    this.find.addEventListener("input", () => this.showOnly(null));
    this.find.addEventListener("keydown", (event) => event.key === "Enter" && this.list.firstChild?.click());
    root.addEventListener("keydown", (event) => {
      if (event.key !== "Escape") return;
      [this.find.value, this.only] = ["", null];
      this.choose(null);
    });
  }

  setNetwork(network, scene) {
    Object.assign(this, { links: network.links, directed: network.directed });
    // Without geography, the map may take the shape of its frame.
    const stretch = network.geographic ? 1 : Math.min(this.view.width / this.view.height, MOST_STRETCH) || 1;
    for (const node of network.nodes) node.x *= stretch;
    this.drawing = new Drawing(this.canvas, this.view, network);
    this.view.whole = boxAround(network.nodes);
    this.view.fit();
    this.show(scene);
  }

  show(scene) {
    this.scene = scene;
    for (const link of this.links) link.groups = [];
    for (const group of scene.groups) for (const number of group.links) this.links[number].groups.push(group);
    this.links.forEach((link, number) => {
      link.kinds = Object.keys(KINDS).filter((kind) => link.groups.some((group) => group.kind === kind));
      link.state = link.kinds.findLast((kind) => KINDS[kind].isState);
      link.load = link.state === "asleep" || link.state === "down" ? null : scene.loads?.[number] ?? null;
      link.directions = scene.directions?.[number] ?? [];
      const band = BANDS.findIndex(([most]) => link.load <= most);
      link.look = link.state ?? (link.load !== null ? `load-${band}` : scene.loads ? "unmeasured" : "awake");
      const kind = link.kinds.findLast((each) => KINDS[each].sign);
      link.mark = kind && { kind, sign: KINDS[kind].sign };
      const isTrouble = link.kinds.some((each) => ["fault", "down", "unknown", "waking", "draining"].includes(each));
      link.urgency = isTrouble ? 1e9 : link.load ?? (link.state ? 0 : -1);
    });
    this.render();
  }

  showOnly(kind) {
    this.only = kind;
    if (kind) this.find.value = "";
    this.render();
  }

  choose(id, bringIntoView = false) {
    this.chosenId = id;
    this.render();
    const link = this.drawing?.chosen;
    if (!link || !bringIntoView) return;
    this.view.bringIntoView(this.drawing.nodes.filter(({ name }) => name === link.source || name === link.target));
    this.details.scrollIntoView({ block: "nearest" });
  }

  pick(point) {
    const { node, link } = this.drawing?.at(point) ?? {};
    if (node) [this.find.value, this.only] = [node.name, null];
    this.choose(link?.id ?? null);
  }

  hover(point) {
    if (!this.drawing) return;
    const { node, link } = this.drawing.at(point);
    this.canvas.classList.toggle("pointing", Boolean(node ?? link));
    this.drawing.tooltip.textContent = node?.name ?? (link ? `${link.id}: ${this.brief(link)}` : "");
  }

  placeSoon() {
    this.frame ??= requestAnimationFrame(() => { this.frame = null; this.drawing?.place(); });
  }

  // The links that are asked for, the most urgent first. One with the very name comes before all.
  matches() {
    const query = this.find.value.trim().toLowerCase(), words = query.split(/\s+/);
    const textOf = (link) => [link.id, link.source, link.target, ...link.facts.slice(2).map(([, text]) => text)].join("\n");
    const isNamed = (link) => link.id.toLowerCase() === query;
    return this.links
      .filter((link) => (this.only ? link.kinds.includes(this.only) : words.every((word) => textOf(link).toLowerCase().includes(word))))
      .sort((one, other) => isNamed(other) - isNamed(one) || other.urgency - one.urgency);
  }

  render() {
    if (!this.drawing) return;
    const matches = this.matches(), matching = new Set(matches);
    const chosen = this.drawing.chosen = this.links.find((link) => link.id === this.chosenId);
    const order = [...this.links].sort((one, other) => one.urgency - other.urgency);
    this.drawing.restyle(order, (link) => !matching.has(link) && link !== chosen);
    this.drawing.place();
    update(this.legend, this.keys());
    update(this.found, [this.summary(matches.length)]);
    update(this.list, matches.slice(0, MOST_LISTED).map((link) =>
      html("button", { type: "button", "data-key": link.id, "aria-pressed": link === chosen },
        sample(link.look, link.mark), html("bdi", {}, link.id), html("span", {}, this.brief(link)))));
    this.details.hidden = !chosen;
    update(this.details, chosen ? this.about(chosen) : []);
  }

  summary(count) {
    if (!count) return "No link matches.";
    const what = counted(count, "link") + (this.only ? `: ${KINDS[this.only].name}` : this.scene.loads ? ", busiest first" : "");
    return count > MOST_LISTED ? `${what}. The first ${MOST_LISTED}:` : what;
  }

  loadText(thousandths) { return (this.scene.bounds ? "≤ " : "") + percent(thousandths); }

  brief(link) { return link.state ? KINDS[link.state].name : link.load === null ? "awake" : this.loadText(link.load); }

  keys() {
    const key = (look, text) => html("span", {}, sample(look), text);
    const loads = this.scene.loads
      ? [html("span", {}, this.scene.bounds ? "Load, at most" : "Load"), ...BANDS.map(([, text], band) => key(`load-${band}`, text))]
      : [key("awake", "awake")];
    if (this.links.some((link) => link.look === "unmeasured")) loads.push(key("unmeasured", "no data"));
    const kinds = Object.entries(KINDS).reverse().flatMap(([kind, { name, isState, sign }]) => {
      const count = this.links.filter((link) => link.kinds.includes(kind)).length;
      const attributes = { type: "button", "data-key": kind, "aria-pressed": this.only === kind, title: "Show only these" };
      const picture = isState || sign ? [sample(isState ? kind : "load-0", sign && { kind, sign })] : [];
      return count || this.only === kind ? [html("button", attributes, ...picture, `${name} (${count.toLocaleString("en")})`)] : [];
    });
    return [...loads, ...kinds];
  }

  about(link) {
    const reasons = link.groups.map((group) => group.why).filter(Boolean);
    if (!reasons.length && !link.state && this.scene.otherwise) reasons.push(this.scene.otherwise);
    // Telemetry that cannot tell the directions apart gives both the same figure.
    const [out = null, back = null] = link.directions;
    const apart = out !== null && back !== null && out !== back;
    const ways = `${this.loadText(out)} from ${link.source}, ${this.loadText(back)} from ${link.target}`;
    const load = link.load === null ? [] : [["Load", apart ? ways : this.loadText(link.load)]];
    const state = [...(link.state ? [] : ["awake"]), ...link.kinds.map((kind) => KINDS[kind].name)].join(", ");
    return [
      html("h3", {}, link.id),
      html("button", { type: "button", class: "map-close", "data-key": "close", "aria-label": "Close the details" }, "×"),
      html("dl", {}, ...terms([
        ["State", state], ...reasons.map((why) => ["Why", why]), ...load,
        ["Joins", `${link.source} ${this.directed ? "to" : "and"} ${link.target}`], ...link.facts,
      ])),
    ];
  }
}
