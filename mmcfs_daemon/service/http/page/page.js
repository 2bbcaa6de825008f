// Asks the daemon for snapshots and shows them. The words come from snapshot.py.

const POLL_MS = 2000, STALE_MS = 8000;
const part = (id) => document.getElementById(id);
const mapRoot = document.querySelector(".map"), map = new NetworkMap(mapRoot);
let latest = null, drawn = null, heardAt = Date.now(), shownAt = Date.now();

async function ask(route) {
  const reply = await fetch(route, { cache: "no-store", signal: AbortSignal.timeout(2 * STALE_MS) });
  if (!reply.ok) throw new Error(`${route} gave ${reply.status}`);
  return reply.json();
}

function names(ids, count) {
  const buttons = ids.map((id) => html("button", { type: "button", "data-key": id }, id));
  const more = count > buttons.length ? ` and ${(count - buttons.length).toLocaleString("en")} more` : "";
  return html("small", {}, ...buttons.flatMap((button, place) => (place ? [", ", button] : [button])), more);
}

function note(element, text) {
  element.hidden = !text;
  update(element, text ? [text] : []);
}

function showWords({ source, tone, headline, reason, alerts, cards, reasons, groups, holds, actions }) {
  part("answer").className = tone;
  for (const [id, text] of Object.entries({ source, headline, reason })) update(part(id), [text]);
  update(part("alerts"), alerts.map((alert) => html("li", { class: alert.tone }, alert.text)));
  update(part("cards"), cards.map(({ title, figure, text }) =>
    html("section", {}, html("h2", {}, title), html("b", {}, figure), html("p", {}, text))));
  for (const [id, list] of Object.entries({ reasons, groups, holds }))
    update(part(id), list.map(({ what, why, links, count }) =>
      html("li", {}, html("b", {}, what), `: ${why}`, names(links, count))));
  part("following").hidden = !groups.length;
  part("holding").hidden = !holds.length;
  const rows = actions.map(({ time, text, links, count }) => html("li", {}, html("time", {}, time), text, names(links, count)));
  update(part("actions"), rows.length ? rows : [html("li", {}, "Nothing has been switched yet.")]);
}

// A scene goes by the places of links, so it is shown only on the network that it was made for.
// Without that, there is no map: one without a scene would show every link as awake.
async function showMap({ map: version, map_note: text, scene }) {
  note(part("map-note"), text);
  const network = version && version !== drawn ? await ask("page/map") : null;
  mapRoot.hidden = !version || (network !== null && network.version !== version);
  if (mapRoot.hidden) return;
  if (network) map.setNetwork(network, scene);
  else map.show(scene);
  drawn = version;
}

// The daemon is silent only if it was asked, and a hidden page asks nothing.
function showFreshness() {
  const isOld = Date.now() - heardAt > STALE_MS;
  const silent = isOld && !document.hidden && Date.now() - shownAt > STALE_MS;
  const silence = latest
    ? `Out of date: the daemon has not answered since ${latest.time}. Links may have changed since. Still trying.`
    : "The daemon does not answer. Still trying.";
  const stale = silent ? silence : latest?.stale;
  note(part("stale"), stale);
  update(part("clock"), latest ? [`${stale || isOld ? "As of" : "Live,"} ${latest.time}`] : []);
  const headline = latest ? (isOld ? `As of ${latest.time}: ` : "") + latest.headline.replace(/\.$/, "") : "Asking";
  document.title = `${stale ? "Out of date" : headline} – mmcfs`;
}

// A page that nobody sees asks for nothing.
async function keepAsking() {
  try {
    if (!document.hidden) {
      latest = await ask("page/snapshot");
      showWords(latest);
      await showMap(latest);
      heardAt = Date.now();
    }
  } catch (error) {
    console.error(error);
  }
  showFreshness();
  const pause = new AbortController();
  const next = () => { pause.abort(); clearTimeout(timer); keepAsking(); };
  const timer = setTimeout(next, POLL_MS);
  document.addEventListener("visibilitychange", next, { signal: pause.signal });
}

onPress(document.querySelector(".columns"), (id) => map.choose(id, true));
document.addEventListener("visibilitychange", () => { shownAt = Date.now(); });
setInterval(showFreshness, 1000);
keepAsking();
