import { get } from "./api.js";
import { chart } from "./chart.js";
import { count, element, lines, link, marked, section, table, time } from "./page.js";

export async function overview(_, isLocator) {
  // A node without a quorum cannot read its table, and must still say why.
  const ofTable = path => isLocator && get(path).catch(() => undefined);
  const [deployment, peers, pools, jobs] = await Promise.all([get("deployment"), get("peers"), ofTable("pools"), ofTable("jobs")]);
  const unread = () => element("p", { className: "bad" }, "This node cannot read its table now.");
  return [
    health(deployment), totals(deployment, pools), ...charts(deployment), nodes(deployment),
    isLocator && section("pools", "Pools", pools ? poolTable(pools, deployment) : unread()),
    isLocator && section("jobs", "Moves", jobs ? jobTable(jobs) : unread()),
    section("peers", "Peers of this node", peerTable(peers)),
  ];
}

function health({ problems, warnings, clusters }) {
  const nodes = clusters.flatMap(cluster => cluster.status.nodes ?? []);
  const verdict = problems.length ? "Needs attention" : "Healthy";
  const summary = `${verdict}: ${nodes.filter(node => node.ready).length} of ${nodes.length} nodes are ready`;
  return element("section", { id: "health", className: problems.length ? "bad" : "good" },
    element("h2", { role: "status" }, summary + (clusters.some(cluster => cluster.error) ? ", and not every shard answers" : "")),
    problems.length > 0 && element("ul", {}, problems.map(text => element("li", {}, text))),
    warnings.length > 0 && element("details", {},
      element("summary", { className: "note" }, warnings.length === 1 ? "1 remark" : `${warnings.length} remarks`),
      element("ul", { className: "note" }, warnings.map(text => element("li", {}, text)))));
}

const sum = (items, valueOf) => items.reduce((total, item) => total + valueOf(item), 0);

function totals({ clusters }, pools) {
  const counted = clusters.filter(cluster => cluster.census);
  const atLeast = clusters.some(cluster => cluster.pool && !cluster.census) ? "≥ " : "";
  const figures = pools ? { Mappings: count(sum(pools, pool => pool.entries - pool.users)) } : {};
  const census = { Subscribers: "subscribers", Registered: "registered", Sessions: "sessions", "Pending notices": "pending_notices" };
  for (const [title, key] of counted.length ? Object.entries(census) : []) {
    figures[title] = atLeast + count(sum(counted, cluster => cluster.census[key]));
  }
  return element("div", { id: "totals" }, Object.entries(figures).map(([title, figure]) =>
    element("p", {}, marked("figure", figure), " ", marked("note", title))));
}

// quantile gives the bound of the bucket that it falls into.
function quantile(share, buckets, bounds) {
  let left = share * sum(buckets, n => n);
  if (left === 0) return undefined;
  const reached = buckets.findIndex(n => {
    left -= n;
    return left <= 0;
  });
  return bounds[Math.min(reached, bounds.length - 1)];
}

function charts({ traffic, latency_bounds_ms: bounds }) {
  const page = document.getElementById("view").clientWidth;
  const width = (matchMedia("(min-width: 900px)").matches ? page / 2 : page) - 40;
  const series = (name, className, valueOf) => ({ name, className, values: traffic.map(valueOf) });
  const draw = (id, title, all, scale) => Object.assign(section(id, title, chart(title, all, { width, ...scale })), { className: "half" });
  return [
    draw("traffic", "Answers per second in this cluster", [
      series("redirected", "accent", s => s.redirected), series("succeeded", "good", s => s.succeeded),
      series("unknown user", "unknown", s => s.unknown), series("failed", "bad", s => s.refused - s.unknown),
    ], { least: 10, format: count }),
    draw("latency", "Time to answer, at most", [
      series("median", "accent", s => quantile(0.5, s.latency, bounds)), series("99%", "unknown", s => quantile(0.99, s.latency, bounds)),
    ], { least: 0.1, format: millis => millis < 1 ? `${Math.round(millis * 1000)} µs` : `${count(millis)} ms` }),
  ];
}

function nodes({ clusters }) {
  const all = clusters.flatMap(({ pool, status, error }) =>
    (status.nodes ?? [{ name: "", error }]).map(node => ({ ...node, cluster: pool ? "shard " + pool : status.mode })));
  const state = node => node.ready ? marked("good", "ready") : marked("bad", node.error ? "unreachable: " + node.error : "not ready");
  return section("nodes", "Nodes", table(["Cluster", "Name", "Health", "Role", "API", "#Lag", "Version"], all,
    node => [node.cluster, node.name, state(node), node.role, node.api, !node.error && count(node.lag), node.version]));
}

function poolTable(pools, { clusters }) {
  const host = (pool, uri) => {
    const found = pool.health?.find(h => h.host === uri);
    const state = pool.maintenance?.includes(uri) ? "maintenance" : found?.state ?? "unknown";
    const className = state === "healthy" ? "good" : ["slow", "silent", "down"].includes(state) ? "bad" : "note";
    return [uri, " ", marked(className, state === "unknown" ? "not probed" : state), found?.overload_percent > 0 && ` ${found.overload_percent}% overloaded`];
  };
  return table(["Name", "#Users", "#Mappings", "#Registered", "Hosts"], pools.sort((a, b) => b.entries - a.entries), pool => {
    const census = clusters.find(cluster => cluster.pool === pool.name)?.census;
    return [
      link(pool.name, "entries", { server: pool.name }), count(pool.users), count(pool.entries - pool.users),
      census && count(census.registered), lines(pool.hosts.map(uri => host(pool, uri))),
    ];
  });
}

function jobTable(jobs) {
  const latest = 5;
  const shown = jobs.filter((job, i) => job.state === "running" || i < latest);
  const what = job => [job.drain && "drain", job.users?.join(" "), job.range, job.from && "from " + job.from, job.to && "to " + job.to];
  return table(["Job", "What", "State", "Progress", "Started"], shown, job => [
    String(job.id), what(job).filter(Boolean).join(" "), marked(job.error ? "bad" : "", [job.state, job.error].filter(Boolean).join(": ")),
    [element("progress", { max: Math.max(1, job.selected), value: job.moved, ariaLabel: "Users moved" }), ` ${count(job.moved)} of ${count(job.selected)}`],
    time(job.started),
  ], "No users are being moved.");
}

function peerTable(peers) {
  return table(["Host", "Product", "Watchdog", "Address", "#Answered", "#Refused"], peers, peer => [
    peer.host, peer.product, marked(peer.watchdog === "okay" ? "good" : "bad", [peer.watchdog, peer.last_error].filter(Boolean).join(": ")),
    `${peer.transport} ${peer.address}`, count(peer.answered), count(peer.refused),
  ]);
}
