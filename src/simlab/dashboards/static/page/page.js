// The page on which the explorer fills the window. Its address always holds the view, so reloading it loses nothing.
import { h } from "../core/dom.js";
import { mount } from "../mount.js";
import { Connection } from "./socket.js";

const [main, notice, runs, folder, notebook] = ["view", "notice", "runs", "folder", "notebook"].map((id) => document.getElementById(id));
const hub = document.body.dataset.hub;
const ENDINGS = {
  crowded: "This page was paused to save memory, because you opened several other explorer pages.",
  killed: "The explorer was stopped, most likely because your server ran out of memory. Close notebooks that you do not need, or choose a smaller object.",
  failed: "The explorer stopped unexpectedly.",
};
const LOST = "The connection to your server is lost. The server may have been shut down because it was idle.";

const asked = new URLSearchParams(location.search);
// Added on the way here by the hub or by Jupyter's sign-in, and not part of the view.
for (const key of ["from-hub", "redirects", "token"]) asked.delete(key);
let query = asked.toString() ? `?${asked}` : "";
const remember = () => history.replaceState(null, "", location.pathname + query);
const runQuery = (run) => `?${new URLSearchParams({ run })}`;
const currentRun = () => new URLSearchParams(query).get("run");
remember();

function say(text, ...actions) {
  notice.replaceChildren(h("div.gone", { role: "alert" }, h("span", text), actions));
}

function stop(text, ...actions) {
  say(text, ...actions);
  main.inert = notebook.disabled = true;
  document.getElementById("waiting")?.remove();
}

let names = [];
function listRuns() {
  const run = currentRun();
  const options = [...new Set([...names, run ?? ""])].map((name) => h("option", { value: name }, name || "Choose a run"));
  runs.replaceChildren(...options, h("option", { value: "/" }, "Another folder…"));
  runs.value = run ?? "";
}
listRuns();
runs.addEventListener("change", () => {
  folder.hidden = runs.value !== "/";
  if (folder.hidden) location.search = runQuery(runs.value);
  else folder.focus();
});
folder.addEventListener("keydown", ({ key }) => {
  const path = folder.value.trim();
  // As in the file browser, a path is relative to the home folder.
  if (key === "Enter" && path) location.search = runQuery(/^[/~]/.test(path) ? path : `~/${path}`);
});

const connection = new Connection(query);
const resetLink = () => currentRun() && h("a", { href: runQuery(currentRun()) }, "Open the run with default settings");
let refused = false;
connection.on("runs", (found) => {
  names = found;
  listRuns();
});
connection.on("failed", (text) => {
  refused = true;
  stop(text, names.includes(currentRun()) && query !== runQuery(currentRun()) && resetLink());
});
connection.on("close", (reason) => {
  if (refused) return;
  // The hub starts a server that has stopped.
  const address = hub && !(reason in ENDINGS) ? `${hub}explore` : location.pathname;
  stop(ENDINGS[reason] ?? LOST, h("a", { href: address + query }, "Reopen this view"), reason === "killed" && resetLink());
});
connection.on("ready", () => {
  main.replaceChildren();
  mount(connection, main);
  listRuns();
  notebook.disabled = false;
});

let timer;
connection.on("change:explorer_link", () => {
  query = `?${connection.get("explorer_link").split("?")[1]}`;
  const subhalo = new URLSearchParams(query).get("subhalo");
  document.title = [subhalo && `Subhalo ${subhalo}`, currentRun().split("/").at(-1), "simlab"].filter(Boolean).join(" · ");
  // Browsers refuse to change the address many times in a second.
  clearTimeout(timer);
  timer = setTimeout(remember, 150);
});

notebook.addEventListener("click", () => {
  notebook.disabled = true;
  connection.send({ action: "notebook" });
});
connection.on("notebook", (name) => location.assign(`../lab/tree/${encodeURIComponent(name)}`));
connection.on("problem", (text) => {
  notebook.disabled = false;
  say(text, h("button", { type: "button", onclick: () => notice.replaceChildren() }, "Dismiss"));
});
// A page that Back restores from the browser's cache has no connection.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
