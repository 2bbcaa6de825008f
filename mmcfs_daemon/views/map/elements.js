// Elements are made here and nowhere else. Strings become text nodes, so a name is never read as markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const terms = (facts) => facts.flatMap(([label, text]) => [html("dt", {}, label), html("dd", {}, text)]);

const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

// Leaves alone what has not changed, and keeps the keyboard's place, so that an update interrupts nobody.
function update(parent, children) {
  const next = parent.cloneNode(false);
  next.append(...children);
  if (next.isEqualNode(parent)) return;
  const focused = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  parent.replaceChildren(...next.childNodes);
  const keyed = focused ? [...parent.querySelectorAll("[data-key]")] : [];
  (keyed.find((each) => each.dataset.key === focused) ?? keyed[0])?.focus({ preventScroll: true });
}

// For buttons that come and go.
function onPress(parent, act) {
  parent.addEventListener("click", (event) => {
    const button = event.target.closest("button[data-key]");
    if (button) act(button.dataset.key);
  });
}
