// The desk's pages: the end in the tutor's own time zone, a check on uploads, and the class's live table.

const REFRESH_MS = 2000;
const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;
const all = (selector) => document.querySelectorAll(selector);

for (const input of all("input[name=ends]")) {
  if (!input.value) {
    const inAWeek = new Date(Date.now() + 7 * DAY_MS).setHours(23, 59);
    const end = new Date(1000 * input.dataset.moment || inAWeek);
    // The input takes local time, and toISOString gives UTC.
    input.value = new Date(end - MINUTE_MS * end.getTimezoneOffset()).toISOString().slice(0, 16);
  }
  input.form.addEventListener("submit", () => {
    // On the chosen day, which may be in summer time when today is not.
    const minutes = -new Date(input.value).getTimezoneOffset();
    const clock = new Date(MINUTE_MS * Math.abs(minutes)).toISOString().slice(11, 16);
    input.form.elements.offset.value = (minutes < 0 ? "-" : "+") + clock;
  });
}

// The hub drops a very large request without an answer.
for (const input of all("input[data-max-bytes]")) {
  input.addEventListener("change", () => {
    const limit = Number(input.dataset.maxBytes);
    const tooLarge = [...input.files].reduce((sum, file) => sum + file.size, 0) > limit;
    input.setCustomValidity(tooLarge ? `The upload is larger than the limit of ${limit / 2 ** 20} MB.` : "");
    input.reportValidity();
  });
}

async function keepLive(table) {
  const title = document.title;
  let shown;
  for (;;) {
    const stuck = Number(table.querySelector("[data-stuck]").dataset.stuck);
    document.title = stuck ? `(${stuck}) ${title}` : title;
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
    const headers = { "X-XSRFToken": window.jhdata.xsrf_token };
    const html = await fetch(table.dataset.source, { headers, redirect: "error" })
      .then((reply) => (reply.ok ? reply.text() : null))
      .catch(() => null);
    document.getElementById("stale").hidden = html !== null;
    const selection = getSelection();
    const busy = table.matches(":active") || (!selection.isCollapsed && table.contains(selection.anchorNode));
    if (html === null || html === shown || busy) continue;
    const focused = table.contains(document.activeElement) && document.activeElement.id;
    // The hub's template has escaped all that participants wrote.
    table.innerHTML = shown = html;
    if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  }
}

for (const table of all("[data-source]")) keepLive(table);
