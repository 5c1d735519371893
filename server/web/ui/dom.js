export const byId = (id) => document.getElementById(id);

/** Children that are strings stay text. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves unchanged text alone, so that it stays selected and is not announced again. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/** A cleared context that draws in CSS pixels at the screen's resolution. */
export function sharpContext(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return { context, width, height };
}

/** One of the style sheet's colours. */
export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** Like replaceChildren, but those that are in place already stay there, and keep the focus. */
export function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** Puts an element over `box`, in a parent that shows `frame`. Both are x, y, width and height. */
export function place(target, box, frame) {
  const percent = (length, of) => `${(100 * length) / of}%`;
  Object.assign(target.style, {
    left: percent(box[0] - frame[0], frame[2]),
    top: percent(box[1] - frame[1], frame[3]),
    width: percent(box[2], frame[2]),
    height: percent(box[3], frame[3]),
  });
}

/** The browser saves it as it arrives, under this name or else the server's. */
export function download(href, name = "") {
  element("a", { href, download: name }).click();
}
