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
const MOST_STRETCH = 1.8;

const percent = (thousandths) => `${(thousandths / 10).toFixed(1)}%`;

function sample(look, mark) {
  const sign = mark ? [svg("text", { class: `mark ${mark.kind}`, x: 12, y: 8 }, mark.sign)] : [];
  const line = svg("path", { class: `link ${look}`, d: "M0 8H24" });
  return svg("svg", { class: "map-sample", "aria-hidden": true }, line, ...sign);
}

// All that a link can be found by, in lower case. A port goes by its router too, since many share its name.
function searchable({ id, source, target, ports, facts }) {
  const lower = (texts) => texts.map((text) => text.toLowerCase());
  const ends = ports.flatMap(([device, port], end) =>
    [device, [source, target][end]].flatMap((router) => (port ? [`${router} ${port}`, `${router}:${port}`] : [])));
  const names = lower([id, source, target, ...ports.flat(), ...facts.slice(2).map(([, text]) => text)]);
  return { whole: lower([id, ...ends]), names, text: names.join("\n") };
}

// 0 for no match. A whole name goes before words that are each a name, and those before parts of names.
function likeness({ whole, names, text }, query) {
  if (whole.includes(query)) return 3;
  const words = query.split(" ");
  if (!words.every((word) => text.includes(word))) return 0;
  return 1 + (query ? words.filter((word) => names.includes(word)).length / words.length : 0);
}

class NetworkMap {
  constructor(root) {
    for (const part of ["canvas", "legend", "find", "details", "found", "list"]) this[part] = root.querySelector(`.map-${part}`);
    Object.assign(this, { links: [], scene: {}, chosenId: null, only: null, node: null });
    this.view = new Viewport(this.canvas, {
      onChange: () => this.placeSoon(),
      onPick: (point) => this.pick(point),
      onHover: (point) => this.hover(point),
    });
    onPress(root.querySelector(".map-zoom"), (key) => this.view.press(key));
    onPress(this.legend, (kind) => this.showOnly(this.only === kind ? null : kind));
    onPress(this.list, (id) => this.choose(id, true));
    onPress(this.details, () => this.closeDetails());
    this.find.addEventListener("input", () => this.showOnly(null));
    this.find.addEventListener("keydown", (event) => event.key === "Enter" && this.list.firstChild?.click());
    root.addEventListener("keydown", (event) => {
      if (event.key !== "Escape") return;
      event.preventDefault(); // A search box would empty itself.
      if (this.chosenId !== null) this.closeDetails();
      else if (this.only) this.showOnly(null);
    });
  }

  // The keyboard keeps its place, or if that was in the details, goes to the link's row.
  closeDetails() {
    const [id, hadFocus] = [this.chosenId, this.details.contains(document.activeElement)];
    this.choose(null);
    const row = [...this.list.children].find((each) => each.dataset.key === id);
    if (hadFocus) (row ?? this.find).focus({ preventScroll: true });
  }

  setNetwork(network, scene) {
    Object.assign(this, { links: network.links, directed: network.directed });
    for (const link of this.links) link.search = searchable(link);
    this.view.measure();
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
    [this.only, this.node] = [kind, null];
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
    if (node) [this.find.value, this.only, this.node] = [node.name, null, node.name];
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

  // The links that are asked for: the closest matches first, and then the most urgent.
  matches() {
    const query = this.find.value.trim().toLowerCase().replace(/\s+/g, " ");
    const closeness = (link) => {
      if (this.only) return Number(link.kinds.includes(this.only));
      return this.node ? Number([link.source, link.target].includes(this.node)) : likeness(link.search, query);
    };
    return this.links
      .map((link) => [closeness(link), link])
      .filter(([close]) => close)
      .sort(([close, link], [otherClose, other]) => otherClose - close || other.urgency - link.urgency)
      .map(([, link]) => link);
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
    update(this.list, matches.map((link) =>
      html("button", { type: "button", "data-key": link.id, "aria-pressed": link === chosen },
        sample(link.look, link.mark), html("span", { class: "map-name" }, html("bdi", {}, link.id), ...this.portsOf(link)),
        html("span", {}, this.brief(link)))));
    this.details.hidden = !chosen;
    update(this.details, chosen ? this.about(chosen) : []);
  }

  summary(count) {
    if (!count) return "No link matches.";
    if (this.only) return `${counted(count, "link")}: ${KINDS[this.only].name}`;
    const order = this.find.value.trim() && !this.node ? ", closest first" : this.scene.loads ? ", busiest first" : "";
    return counted(count, "link") + order;
  }

  portsOf({ facts }) { return facts.filter(([label]) => label === "Ports").map(([, text]) => html("small", {}, text)); }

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
