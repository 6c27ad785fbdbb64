// Copying code or a link.
import { h } from "./dom.js";

// Returns whether the text was copied. The clipboard API is not available to pages served over plain HTTP.
async function copyText(text) {
  if (await navigator.clipboard?.writeText(text).then(() => true, () => false)) return true;
  const fill = (event) => {
    event.clipboardData.setData("text/plain", text);
    event.preventDefault();
    event.stopPropagation();
  };
  window.addEventListener("copy", fill, true);
  const copied = document.execCommand("copy");
  window.removeEventListener("copy", fill, true);
  return copied;
}

// A button that says for a moment what it has done. `act` returns that text.
export function reportingButton(label, title, act) {
  const button = h("button", { type: "button", title, "aria-live": "polite" }, label);
  let timer;
  button.addEventListener("click", async () => {
    button.style.minWidth = `${button.offsetWidth}px`;
    button.textContent = await act();
    clearTimeout(timer);
    timer = setTimeout(() => (button.textContent = label), 2500);
  });
  return button;
}

export function copyButton(label, title, text) {
  return reportingButton(label, title, async () => {
    if (await copyText(text())) return "Copied";
    prompt("Copy this:", text());
    return label;
  });
}

// Only the outermost dashboard has a link.
export function linkButton(link) {
  const button = copyButton("Copy link", "Copy a link to this view. Anyone who may read the run can open it.", () => link.get("link"));
  link.on("link", (address) => (button.hidden = !address));
  return button;
}
