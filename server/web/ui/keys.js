// Runs the player's actions from buttons, which name theirs in `data-action`, and from keys.

const KEYS = {
  " ": "play",
  k: "play",
  ArrowLeft: "previous",
  ",": "previous",
  ArrowRight: "next",
  ".": "next",
  j: "back",
  l: "forward",
  Home: "first",
  End: "last",
  "[": "previousLandmark",
  "]": "nextLandmark",
  g: "goTo",
  m: "mask",
  f: "fullscreen",
  "-": "lowerCap",
  "+": "raiseCap",
  "=": "raiseCap",
  i: "markIn",
  o: "markOut",
  x: "clearMarks",
  d: "saveMj2",
  e: "saveMp4",
  "<": "slower",
  ">": "faster",
  t: "timelineIn",
  b: "searchArea",
  s: "saveStill",
  c: "copyLink",
  Escape: "stopDrawing",
  z: "zoomIn",
  0: "wholePicture",
  "?": "help",
};
const SHIFTED_KEYS = {
  t: "timelineOut",
  z: "zoomOut",
  arrowleft: "panLeft",
  arrowright: "panRight",
  arrowup: "panUp",
  arrowdown: "panDown",
};

/** Whether the focused control has a use of its own for this key. */
function isTaken({ target, key }) {
  if (target.closest("dialog, input[type=text], input[type=date]")) return true;
  if (target.matches("select") && key === " ") return true;
  if (target.matches("input, select")) return /^(Arrow|Home|End)/.test(key);
  return key === " " && target.matches("button, summary");
}

/** @param {(action: string) => void} run */
export function bindActions(run) {
  document.addEventListener("click", ({ target, detail }) => {
    const button = target.closest("[data-action]");
    if (!button) return;
    run(button.dataset.action);
    if (detail) button.blur(); // after a click with the mouse, Space should still mean play
  });
  document.addEventListener("keydown", (event) => {
    const typedWithAltGr = event.getModifierState("AltGraph");
    if (event.metaKey || ((event.ctrlKey || event.altKey) && !typedWithAltGr) || isTaken(event))
      return;
    const lower = event.key.toLowerCase();
    const action = (event.shiftKey && SHIFTED_KEYS[lower]) || (KEYS[event.key] ?? KEYS[lower]);
    if (!action) return;
    event.preventDefault();
    run(action);
  });
}
