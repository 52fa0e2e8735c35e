// All that comes from the API goes into the page as text, never as markup.
const refreshMillis = 2000, maxRows = 200, historySeconds = 300;
const byId = id => document.getElementById(id);
let mode;

async function get(path) {
  const token = sessionStorage.getItem("token");
  const response = await fetch("v1/" + path, {
    headers: token ? { Authorization: "Bearer " + token } : {}, signal: AbortSignal.timeout(10000),
  });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error.message), { status: response.status });
  return body;
}

function element(tag, content, className = "") {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(content);
  return made;
}

const cell = (content, className) => element("td", content, className);
const count = n => cell(n.toLocaleString("en"), "number");

function fill(id, items, cellsOf) {
  const rows = items.slice(0, maxRows).map(cellsOf);
  if (items.length === 0 || items.length > maxRows) {
    rows.push([cell(items.length ? `and ${items.length - maxRows} more` : "none", "note")]);
  }
  byId(id).replaceChildren(...rows.map(cells => {
    const row = document.createElement("tr");
    row.append(...cells);
    return row;
  }));
}

function showNodes({ nodes }) {
  fill("nodes", nodes, n => [
    cell(n.name), n.ready ? cell("ready", "good") : cell(n.error ? "unreachable: " + n.error : "not ready", "bad"),
    cell(n.role), cell(n.api), count(n.lag), cell((n.lease_ms / 1000).toFixed(1) + " s", "number"), cell(n.version),
  ]);
}

function showTraffic(samples) {
  const kinds = ["redirected", "succeeded", "refused"], width = 600, top = 18, bottom = 132;
  const peak = Math.max(1, ...samples.flatMap(s => kinds.map(kind => s[kind])));
  byId("peak").textContent = peak.toLocaleString("en");
  for (const kind of kinds) {
    byId(kind).setAttribute("points", samples.map((s, i) =>
      `${width * (1 - (samples.length - 1 - i) / historySeconds)},${bottom - (bottom - top) * s[kind] / peak}`).join(" "));
  }
  byId("legend").replaceChildren(...kinds.map(kind =>
    element("span", `${kind} ${(samples.at(-1)?.[kind] ?? 0).toLocaleString("en")}`, kind)));
}

function showPools(pools) {
  const max = Math.max(1, pools.reduce((sum, p) => sum + p.entries, 0));
  fill("pools", pools.sort((a, b) => b.entries - a.entries), p => [
    cell(p.name), count(p.users), count(p.entries - p.users),
    cell(Object.assign(document.createElement("progress"), { max, value: p.entries })), cell(p.hosts.join("\n")),
  ]);
}

function showPeers(peers) {
  fill("peers", peers, p => [
    cell(p.host), cell(p.product), cell([p.watchdog, p.last_error].filter(Boolean).join(": "), p.watchdog === "okay" ? "good" : "bad"),
    cell(`${p.transport} ${p.address}`), count(p.answered), count(p.refused),
  ]);
}

async function refresh() {
  let trouble = "";
  try {
    const node = await get("node"), isLocator = (mode = node.mode) === "locator";
    byId("node").textContent = `${mode} ${node.name}`;
    byId("identity").placeholder = isLocator ? "sip:alice@example.com" : "a subscriber's name";
    byId("pools-section").hidden = !isLocator;
    byId("login").hidden = true;
    document.querySelector("main").hidden = false;
    await Promise.all([
      get("cluster").then(showNodes), get("traffic").then(showTraffic), get("peers").then(showPeers), isLocator && get("pools").then(showPools),
    ]);
  } catch (error) {
    if (error.status === 401) {
      byId("login").hidden = false;
      document.querySelector("main").hidden = true;
      trouble = sessionStorage.getItem("token") ? error.message : "";
    } else {
      trouble = "What is shown may be old: " + error.message;
    }
  }
  Object.assign(byId("trouble"), { textContent: trouble, hidden: !trouble });
}

const reasons = {
  exact: "It has an entry of its own.",
  tel: "It has no entry of its own, but its number has.",
  prefix: "It has no entry, and this is the narrowest number rule that covers it.",
  range: "It has no entry, and this is the narrowest number rule that covers it.",
  wildcard: "No entry or number rule covers it, and this wildcard does.",
  domain: "Nothing narrower covers it than the rule for its domain.",
  imsi: "It was made from an IMSI, which has this entry.",
  "same number": "This entry has the same number, and nothing else covers it.",
  default: "Nothing covers it but the default.",
};

async function explain(text) {
  if (mode === "locator") {
    const match = await get("mappings/" + encodeURIComponent(text));
    return {
      "Read as": match.query, Why: reasons[match.matched_by], Entry: match.entry.identity,
      User: match.entry.user, Pool: match.entry.server, "Redirect to": match.hosts.join("\n"),
    };
  }
  const { name, aors, barred, state } = await get("subscribers/" + encodeURIComponent(text));
  return {
    Subscriber: name, AORs: aors.join("\n"), Barred: barred && "yes",
    Registered: state.registered?.join("\n") ?? "no", "SIP server": state.server?.uri,
  };
}

byId("lookup").addEventListener("submit", async event => {
  event.preventDefault();
  const facts = await explain(byId("identity").value.trim()).catch(error => ({ "No answer": error.message }));
  byId("explanation").replaceChildren(...Object.entries(facts).flatMap(([name, value]) => value ? [element("dt", name), element("dd", value)] : []));
});

byId("login").addEventListener("submit", event => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("token").value = "";
  refresh();
});

for (;;) {
  await refresh();
  await new Promise(resolve => setTimeout(resolve, refreshMillis));
}
