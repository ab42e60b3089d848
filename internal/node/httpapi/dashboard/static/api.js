// Talks to the node that served the page. URLs are relative, for the sake of proxies.

/**
 * Its tuple is in the text form, and its durations are seconds with the unit.
 * @typedef {{id: string, tuple: string, attempts: number, state?: string, age?: string, ttl?: string, due?: string, backing_off?: boolean}} Match
 */
/** @typedef {{code: string, message: string}} Problem */

/** An error that the node sent, as opposed to a failure to reach it. */
export class Refusal extends Error {
  /** @param {Problem} problem */
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }
}

/** @type {(error: unknown) => string} */
export const explain = (error) => (error instanceof Refusal ? error.message : "The node did not answer.");

/** @type {(error: unknown) => string} */
export const explainWrite = (error) => explain(error) + (error instanceof Refusal ? "" : " The write may or may not have happened.");

/**
 * Keeps the token for as long as the tab is open.
 * @type {(token: string) => void}
 */
export const setToken = (token) => sessionStorage.setItem("token", token);

/** @type {() => string} */
export const token = () => sessionStorage.getItem("token") ?? "";

let cluster = "";

/**
 * Names the cluster in every later request. An ID on the page means another tuple in another cluster.
 * @type {(name: string) => void}
 */
export function keepTo(name) {
  cluster ||= name;
}

/** @type {(space: string) => string} */
export function spaceURL(space) {
  if (space === "." || space === "..") throw new Refusal({ code: "invalid", message: "A browser cannot name this space in a URL." });
  return `v1/spaces/${encodeURIComponent(space)}`;
}

/** @type {(url: string, options: RequestInit) => Promise<Response>} */
export async function request(url, options) {
  const headers = new Headers(options.headers);
  if (token()) headers.set("Authorization", `Bearer ${token()}`);
  if (cluster) headers.set("Tsd-Cluster", cluster);
  const response = await fetch(url, { ...options, headers });
  if (!response.ok) throw new Refusal((await response.json()).error);
  return response;
}

/** @type {<T>(url: string, timeout?: number) => Promise<T>} */
export const get = async (url, timeout = 10_000) => (await request(url, { signal: AbortSignal.timeout(timeout) })).json();

/**
 * Runs an operation, whose tuples come in the text form unless form is "json". It has
 * a key because a browser may resend a request unasked.
 * @type {<T>(space: string, op: string, body: object, form?: "json") => Promise<T>}
 */
export async function post(space, op, body, form) {
  const response = await request(`${spaceURL(space)}/${op}${form ? "" : "?form=text"}`, {
    method: "POST",
    headers: { "Idempotency-Key": crypto.getRandomValues(new Uint32Array(4)).join("-") },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(70_000),
  });
  return response.json();
}

/** @type {(milliseconds: number) => Promise<void>} */
export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
