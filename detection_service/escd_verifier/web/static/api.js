// The REST API. Paths are relative, so the page also works under a proxy's prefix.

const READ_PATIENCE_MS = 15_000;

/** A problem document. `status` is 0 if nothing answered. */
export class Problem extends Error {
  constructor(status, detail, field, reason) {
    super(detail);
    this.status = status;
    this.field = field ?? "";
    /** The message without the field's name in front. */
    this.reason = reason ?? detail;
  }
}

export const token = {
  get: () => sessionStorage.getItem("escd-token"),
  set: (value) => sessionStorage.setItem("escd-token", value),
  forget: () => sessionStorage.removeItem("escd-token"),
};

/** The verifier's clock less the browser's, if they are far apart. */
let clockOffset = 0;

/** By the verifier's clock, so that a wrong one here cannot make old data look new. */
export const now = () => Date.now() + clockOffset;

export const route = (...parts) => ["v1", ...parts.map(encodeURIComponent)].join("/");

export const get = (path, query) =>
  request("GET", query ? `${path}?${new URLSearchParams(query)}` : path);

export async function getAll(path, query) {
  let page = await get(path, query);
  const items = page.items;
  while (page.next !== null) {
    page = await get(path, { ...query, cursor: page.next });
    items.push(...page.items);
  }
  return items;
}

export async function request(method, path, body, headers = {}) {
  if (token.get()) headers.authorization = `Bearer ${token.get()}`;
  if (body) headers["content-type"] = "application/json";
  const signal = method === "GET" ? AbortSignal.timeout(READ_PATIENCE_MS) : null;
  let response, reply;
  try {
    response = await fetch(path, { method, headers, signal, body: body && JSON.stringify(body) });
    const text = await response.text();
    reply = text && JSON.parse(text);
  } catch {
    throw new Problem(0, "the verifier does not answer");
  }
  const offset = Date.parse(response.headers.get("date")) - Date.now();
  if (path === "readyz") clockOffset = Math.abs(offset) > READ_PATIENCE_MS ? offset : 0;
  if (response.ok) return reply;
  const detail = reply.detail ?? `the verifier answered ${response.status}`;
  throw new Problem(response.status, detail, reply.field, reply.reason);
}
