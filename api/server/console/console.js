// The address after # says what is shown, so that any view can be shared as a link.
import { get } from "./console/api.js";
import { entries, history, routes, rules, subscribers } from "./console/lists.js";
import { lookup } from "./console/lookup.js";
import { overview } from "./console/overview.js";
import { link, replace } from "./console/page.js";

const refreshMillis = 2000;
const byId = id => document.getElementById(id);
const views = {
  overview: { title: "Overview", draw: overview, live: true },
  lookup: { title: "Look-up", draw: lookup },
  entries: { title: "Entries", draw: entries, locatorOnly: true },
  rules: { title: "Rules", draw: rules, locatorOnly: true },
  routes: { title: "Routes", draw: routes, locatorOnly: true },
  history: { title: "History", draw: history, locatorOnly: true },
  subscribers: { title: "Subscribers", draw: subscribers },
};
// latest tells a view that was slow to load from the one that is wanted now.
let latest = 0, timer, shownAddress;

function showTrouble(text) {
  Object.assign(byId("trouble"), { textContent: text, hidden: !text });
}

async function load() {
  const [, path = "", parameters] = location.hash.match(/^#\/([^?]*)\??(.*)/) ?? [];
  const node = await get("node"), isLocator = node.mode === "locator";
  const offered = Object.keys(views).filter(name => isLocator || !views[name].locatorOnly);
  const name = offered.includes(path) ? path : "overview";
  replace(byId("views"), offered.map(each => Object.assign(link(views[each].title, each), { ariaCurrent: each === name ? "page" : null })));
  byId("node").textContent = `${node.mode} ${node.name}`;
  const content = await views[name].draw(Object.fromEntries(new URLSearchParams(parameters)), isLocator);
  return { ...views[name], content: content.filter(Boolean) };
}

function show({ title, content }) {
  const typing = document.activeElement.name, remarks = document.querySelector("details");
  if (remarks?.open) content[0].querySelector("details")?.setAttribute("open", "");
  replace(byId("view"), content);
  if (typing) byId(typing)?.focus();
  if (shownAddress !== location.hash) scrollTo(0, 0);
  shownAddress = location.hash;
  document.title = `${title} – slf`;
  byId("login").hidden = true;
  showTrouble("");
}

function fail(error) {
  const needsToken = error.status === 401;
  if (needsToken || shownAddress !== location.hash) byId("view").replaceChildren();
  byId("login").hidden = !needsToken;
  if (needsToken) {
    showTrouble(sessionStorage.getItem("token") ? error.message : "");
    byId("token").focus();
  } else {
    showTrouble("What is shown may be old: " + error.message);
  }
}

async function refresh() {
  const turn = ++latest;
  clearTimeout(timer);
  const [outcome] = await Promise.allSettled([load()]);
  if (turn !== latest) return;
  if (outcome.value) show(outcome.value);
  else fail(outcome.reason);
  if (outcome.value ? outcome.value.live : outcome.reason.status !== 401) timer = setTimeout(refresh, refreshMillis);
}

byId("login").addEventListener("submit", event => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("token").value = "";
  refresh();
});
addEventListener("hashchange", refresh);
refresh();
