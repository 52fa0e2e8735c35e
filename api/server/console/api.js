import { withoutEmpty } from "./page.js";

const patienceMillis = 10000;

export async function get(path, query = {}) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`v1/${path}?${withoutEmpty(query)}`, {
    headers: token ? { Authorization: "Bearer " + token } : {}, signal: AbortSignal.timeout(patienceMillis),
  });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error.message), { status: response.status });
  return body;
}
