// Keeps the page equal to the server's view of the fleet, and says so loudly when it cannot.

const REFRESH_MS = 500;
const LOST_MS = 4000;

const search = document.querySelector("#search");
const lost = document.querySelector("#lost");
let answered = Date.now();
let timer;

// Changes only what differs, so that focus, selection and a click under way survive a refresh.
function patch(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  if (node.nodeType === Node.TEXT_NODE) {
    node.data = wanted.data;
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  const spare = [...node.childNodes];
  const children = [...wanted.childNodes].map((child) => {
    const index = spare.findIndex((old) => old.nodeName === child.nodeName && old.dataset?.key === child.dataset?.key);
    if (index < 0) return child;
    const [old] = spare.splice(index, 1);
    patch(old, child);
    return old;
  });
  for (const old of spare) old.remove();
  children.forEach((child, index) => {
    if (node.childNodes[index] !== child) node.insertBefore(child, node.childNodes[index] ?? null);
  });
}

async function refresh() {
  const query = location.search;
  const asked = Date.now();
  try {
    const response = await fetch(`view${query}`, { signal: AbortSignal.timeout(LOST_MS) });
    const view = document.createElement("template");
    view.innerHTML = await response.text();
    if (!response.ok || !view.content.querySelector("#units") || query !== location.search) return;
    const focused = document.activeElement;
    for (const part of [...view.content.children]) patch(document.getElementById(part.id), part);
    if (focused !== document.activeElement) focused.focus({ preventScroll: true });
    answered = asked;
  } catch {
    // No answer: `judge` tells the reader once that has lasted.
  } finally {
    judge();
    clearTimeout(timer);
    timer = setTimeout(refresh, REFRESH_MS);
  }
}

// Goes by the time of the last answer, which also catches a page that has slept in a pocket.
function judge() {
  const isLost = Math.abs(Date.now() - answered) > LOST_MS;
  if (isLost && lost.hidden) {
    const since = new Date(answered).toLocaleString();
    lost.textContent = `Connection lost. Nothing here is live: stepwatch watch last answered on ${since}.`;
    document.title = "Connection lost · stepwatch";
  }
  lost.hidden = !isLost;
  document.body.classList.toggle("lost", isLost);
}

function follow() {
  search.value = new URLSearchParams(location.search).get("search") ?? "";
  return refresh();
}

search.addEventListener("input", () => {
  const query = new URLSearchParams(location.search);
  query.set("search", search.value);
  query.delete("page");
  history.replaceState(null, "", `?${query}`);
  refresh();
});

document.addEventListener("click", async (event) => {
  const link = event.target.closest("a") ?? event.target.closest("tbody tr")?.querySelector("a");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  const turnsPage = link.closest("footer");
  history.pushState(null, "", link.href);
  await follow();
  if (turnsPage || !document.querySelector("#units").offsetParent) scrollTo(0, 0);
});

addEventListener("popstate", follow);
document.addEventListener("visibilitychange", judge);
setInterval(judge, REFRESH_MS);
follow();
