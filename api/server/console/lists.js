import { get } from "./api.js";
import { count, element, lines, link, searchForm, section, table, time } from "./page.js";

const pageSize = 100, maxRequests = 20;

// readPage goes on past pages that have nothing, which a search of a large table gives.
async function readPage(path, query, key) {
  let page = { next: query.after };
  for (let i = 0; i < maxRequests; i++) {
    page = await get(path, { ...query, after: page.next, limit: pageSize });
    if (page[key]?.length || !page.next) break;
  }
  return page;
}

// list makes a view of one page of something. labels name the filters, which are the API's parameters too.
function list(view, title, { path, key, labels, fixed, headings, cellsOf }) {
  return async query => {
    const filters = Object.fromEntries(Object.keys(labels).map(name => [name, query[name]]));
    const page = await readPage(path, { ...filters, ...fixed, after: query.after }, key).catch(error => {
      if (error.status !== 400 && error.status !== 404) throw error;
      return { refusal: error.message };
    });
    const pager = () => element("p", { className: "legend" },
      Boolean(query.after) && link("First page", view, filters), Boolean(page.next) && link("Next page", view, { ...filters, after: page.next }));
    const ifNone = page.refusal ?? (page.next ? "Nothing so far." : "Nothing was found.");
    return [section(view, title, searchForm(view, query, labels), pager(), table(headings, page[key] ?? [], cellsOf, ifNone), pager())];
  };
}

const poolLink = name => name && link(name, "entries", { server: name });
const mappings = { path: "mappings", key: "entries", labels: { search: "Contains", server: "Pool" } };

export const entries = list("entries", "Entries", {
  ...mappings, headings: ["Identity", "Pool", "User", "#Revision"],
  cellsOf: e => [link(e.identity, "lookup", { identity: e.identity }), poolLink(e.server), e.user, link(String(e.revision), "history", { identity: e.identity })],
});

export const rules = list("rules", "Rules", {
  ...mappings, fixed: { rules: true }, headings: ["Rule", "Pool", "#Revision"],
  cellsOf: e => [e.identity, poolLink(e.server), link(String(e.revision), "history", { identity: e.identity })],
});

export const subscribers = list("subscribers", "Subscribers", {
  path: "subscribers", key: "items", labels: { search: "Name or AOR contains" }, headings: ["Name", "AORs", "Registered", "SIP server"],
  cellsOf: s => [
    [link(s.name, "lookup", { identity: s.name }), s.barred === true && " (barred)"], lines(s.aors), s.registered?.length ? "yes" : "no", s.server,
  ],
});

function describeEvent(e) {
  if (e.kind === "bulk") return [e.task ?? "batches", `${count(e.created)} created, ${count(e.updated)} updated, ${count(e.deleted)} deleted`];
  if (e.kind === "restore") return ["restore", e.to];
  const place = (server, user) => (server ?? "nothing") + (user ? ` (user ${user})` : "");
  return [
    e.kind === "mapping" ? link(e.subject, "history", { identity: e.subject }) : `${e.kind} ${e.subject}`,
    `${place(e.from, e.from_user)} → ${place(e.to, e.to_user)}` + (e.task ? `, by ${e.task}` : ""),
  ];
}

export const history = list("history", "History", {
  path: "history", key: "events", labels: { identity: "Identity", search: "Contains" }, headings: ["When", "Who", "What", "Change"],
  cellsOf: e => [time(e.at), (e.who || "the locator") + (e.address ? " at " + e.address : ""), ...describeEvent(e)],
});

export async function routes(query) {
  const wanted = (query.search ?? "").toLowerCase();
  const found = (await get("routes")).filter(route => Object.values(route).join(" ").toLowerCase().includes(wanted));
  return [section("routes", "Routes", searchForm("routes", query, { search: "Contains" }),
    table(["Realm", "Application", "Action", "Pool"], found, r => [r.realm, String(r.application ?? "any"), r.action, poolLink(r.server)], "Nothing was found."))];
}
