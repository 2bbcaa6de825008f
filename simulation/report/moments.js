// Puts the chosen moment, or a window's plan, on the map. The data comes from scenes.py.

const { network, moments, plans } = JSON.parse(document.getElementById("map-data").textContent);
const [slider, caption, strip] = ["moment", "caption", "strip"].map((id) => document.getElementById(id));
const map = new NetworkMap(document.querySelector(".map"));

// A bar for each moment, as high as its busiest link.
const peaks = moments.map(({ scene }) => scene.loads.reduce((most, load) => Math.max(most, load), 0));
const highest = Math.max(1000, ...peaks);
const bars = moments.map(({ scene }, place) => {
  const look = peaks[place] > 1000 ? "overloaded" : scene.groups.some(({ kind }) => kind === "asleep") ? "sleeping" : "";
  const height = Math.max(peaks[place] / highest, 0.03);
  return svg("rect", { class: look, x: place, y: 1 - height, width: 1, height });
});
const cursor = svg("rect", { class: "cursor", y: 0, width: 1, height: 1 });
filled(strip, { viewBox: `0 0 ${moments.length} 1` }, [...bars, cursor]);

function show(view) {
  caption.textContent = view.caption;
  cursor.setAttribute("display", moments.includes(view) ? "inline" : "none");
  map.show(view.scene);
}

function showMoment(place) {
  slider.value = place; // The slider keeps it within range.
  const moment = moments[slider.valueAsNumber];
  slider.setAttribute("aria-valuetext", moment.caption);
  cursor.setAttribute("x", slider.value);
  show(moment);
}

function showFor({ at, plan }) {
  if (plan) show(plans[plan]);
  else showMoment(moments.findIndex((moment) => moment.at === at));
}

slider.max = moments.length - 1;
slider.addEventListener("input", () => showMoment(slider.value));
onPress(document.getElementById("picker"), (step) => showMoment(slider.valueAsNumber + Number(step)));
strip.addEventListener("click", (event) => {
  const { left, width } = strip.getBoundingClientRect();
  showMoment(Math.floor(((event.clientX - left) / width) * moments.length));
});
for (const button of document.querySelectorAll("button.show")) {
  button.addEventListener("click", () => {
    showFor(button.dataset);
    slider.focus({ preventScroll: true });
    document.getElementById("map").scrollIntoView();
  });
}
map.setNetwork(network, { groups: [] });
showFor(document.querySelector("#worst [data-at]").dataset);
