// Builds elements. Strings become text nodes, so nothing that a block says is ever parsed as markup.

export const find = (selector) => document.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Writing what is already there would cost a layout and clear the user's selection.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

const shown = new WeakMap();

// Fills `target` with `build(item)` for each item, unless it shows these items already.
export function setChildren(target, items, build) {
  const key = JSON.stringify(items);
  if (shown.get(target) !== key) target.replaceChildren(...items.map(build));
  shown.set(target, key);
}

export function setPairs(target, pairs) {
  setChildren(target, pairs, ([key, value]) => element("span", {}, `${key} `, element("b", {}, value)));
}
