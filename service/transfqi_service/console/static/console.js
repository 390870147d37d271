// Every page works without this script. It puts parts of pages that the server rendered in place.
"use strict";

const POLL_MILLISECONDS = 1000;
const byId = (id) => document.getElementById(id);

async function load(options) {
  const reply = await fetch(location.href, options);
  if (reply.redirected) {
    location.assign(reply.url);
    return new Promise(() => {}); // Nothing more is to happen on this page.
  }
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  if (!page.getElementById("problem")) throw new Error(`status ${reply.status}`);
  return page;
}

function take(page, id) {
  const part = page.getElementById(id);
  if (part) byId(id).replaceChildren(...part.childNodes);
  return part;
}

function complain(message) {
  const box = Object.assign(document.createElement("p"), { className: "box bad", role: "alert" });
  box.textContent = message;
  if (byId("problem").textContent !== message) byId("problem").replaceChildren(box);
}

// Sending the form in place keeps the chosen file in the browser, so the server need not hold it.
function uploadInPlace(form) {
  const say = (words) => form.querySelectorAll(".busy").forEach((each) => (each.textContent = words));
  let isBusy = false;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (isBusy) return;
    const body = new FormData(form, event.submitter);
    isBusy = byId("file").disabled = true;
    say("Reading the file…");
    try {
      const page = await load({ method: "POST", body });
      take(page, "problem");
      if (page.getElementById("columns")) byId("columns").replaceWith(page.getElementById("columns"));
      else form.querySelector("details").open = true;
    } catch (error) {
      complain(`The file could not be sent (${error.message}). If it has changed on disk, choose it again.`);
    }
    isBusy = byId("file").disabled = false;
    say("");
    (byId("problem").children.length ? byId("problem") : (byId("decisions") ?? byId("columns"))).focus();
  });
  form.addEventListener("input", () => byId("decisions")?.classList.add("outdated"));
  // Or choosing the same file again, once corrected, would count as no change.
  byId("file").addEventListener("click", (event) => (event.target.value = ""));
  byId("file").addEventListener("change", (event) => event.target.files.length && form.requestSubmit());
  form.addEventListener("click", (event) => {
    if (event.target.id !== "tick-rest") return;
    for (const row of form.querySelectorAll("tbody tr:has(select)")) {
      if (!row.querySelector("select").value) row.querySelector("[name^=feature]").checked = true;
    }
    form.dispatchEvent(new Event("input"));
  });
}

async function follow(panel) {
  while ("unfinished" in panel.dataset) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
    try {
      const page = await load();
      const latest = page.getElementById("progress");
      take(page, "problem");
      // Its words change with the status, and when the last worker goes or one comes.
      if (latest?.textContent === panel.textContent) {
        panel.querySelector("progress").value = latest.querySelector("progress").value;
      } else if (latest) {
        take(page, "progress");
        panel.toggleAttribute("data-unfinished", "unfinished" in latest.dataset);
      }
    } catch {
      complain("The service does not answer. The job is safe, and this page keeps trying.");
    }
  }
}

if (byId("upload")) uploadInPlace(byId("upload"));
if (byId("progress")) follow(byId("progress"));
byId("patient")?.addEventListener("input", () => byId("answer")?.classList.add("outdated"));
for (const form of document.querySelectorAll("form[data-confirm]")) {
  form.addEventListener("submit", (event) => confirm(form.dataset.confirm) || event.preventDefault());
}
