import { get } from "./api.js";
import { facts, lines, link, searchForm, section } from "./page.js";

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

async function explainMapping(identity) {
  const match = await get("mappings/" + encodeURIComponent(identity));
  return {
    "Read as": match.query, Why: reasons[match.matched_by], Entry: match.entry.identity, User: match.entry.user, Pool: match.entry.server,
    "Redirect to": lines(match.hosts), Changes: link("History", "history", { identity: match.entry.identity }),
  };
}

async function describeSubscriber(identity) {
  const { name, aors, barred, shard, state } = await get("subscribers/" + encodeURIComponent(identity));
  return {
    Subscriber: name, Shard: shard, AORs: lines(aors), Barred: barred && "yes",
    Registered: state.registered ? lines(state.registered) : "no", "SIP server": state.server?.uri,
  };
}

// explain shows what either of the two knows. Only if neither does is that worth a word.
async function explain(identity, isLocator) {
  const outcomes = await Promise.allSettled([...isLocator ? [explainMapping(identity)] : [], describeSubscriber(identity)]);
  const known = outcomes.filter(outcome => outcome.status === "fulfilled").map(outcome => outcome.value);
  if (outcomes[0].reason?.status === 401) throw outcomes[0].reason;
  return known.length ? Object.assign(...known) : { "No answer": outcomes[0].reason.message };
}

export async function lookup(query, isLocator) {
  const form = searchForm("lookup", query, { identity: "AOR, number, IMSI or user name" });
  return [section("lookup", "Look-up", form, facts(query.identity ? await explain(query.identity, isLocator) : {}))];
}
