/**
 * Runs in the browser. `morph` changes only what differs, so that an update leaves the scroll
 * position, a selection, the focus, typed text and opened rows alone.
 */
export const MORPH: string = `
const touched = new WeakSet();
for (const type of ["pointerdown", "focusin", "click"])
  document.addEventListener(type, ({ target }) => touched.add(target.closest?.("details") ?? document));

const keyOf = (node) => node.nodeName + " " + (node.id || node.dataset?.key || node.classList?.[0] || "");

// Replacing a whole text would end a selection in the part that stays.
function morphText(old, text) {
  const shared = Math.min(old.length, text.length);
  let [head, tail] = [0, 0];
  while (head < shared && old.data[head] === text[head]) head++;
  while (head + tail < shared && old.data.at(-1 - tail) === text.at(-1 - tail)) tail++;
  old.replaceData(head, old.length - head - tail, text.slice(head, text.length - tail));
}

// New trouble opens a row. It closes once it is well, unless the reader has turned to it.
function morphAttributes(old, fresh) {
  const hasRecovered = fresh.matches(".row.ok") && !old.matches(".ok") && !touched.has(old);
  const follows = hasRecovered || (fresh.open && old.dataset.open === "false");
  if (!follows) fresh.toggleAttribute("open", old.hasAttribute("open"));
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
}

function morphChildren(old, fresh) {
  const unused = new Map();
  for (const child of old.childNodes) unused.set(keyOf(child), [...(unused.get(keyOf(child)) ?? []), child]);
  const wanted = [...fresh.childNodes].map((child) => {
    const match = unused.get(keyOf(child))?.shift();
    if (match) morph(match, child);
    return match ?? child;
  });
  for (const extra of [...unused.values()].flat()) extra.remove();
  // A node that is moved loses its selection and focus, so the others move around it.
  const holderOf = (node) => wanted.find((child) => child.contains(node));
  const selection = getSelection();
  const fixed = (!selection.isCollapsed && holderOf(selection.anchorNode)) || holderOf(document.activeElement);
  let next = old.firstChild;
  for (const child of wanted) {
    if (child === next || child === fixed) next = child.nextSibling;
    else old.insertBefore(child, next);
  }
}

function morph(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE) return morphText(old, fresh.data);
  morphAttributes(old, fresh);
  morphChildren(old, fresh);
}
`;
