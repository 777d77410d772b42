// Requests to the service. The token goes in a header, and is kept for this tab alone.

const STORED = "livetrack token";
const PATIENCE_MS = 60_000;
let token = null;

try {
  token = sessionStorage.getItem(STORED);
} catch {
  // Storage is switched off, and the token lasts until the page is loaded again.
}

export const hasToken = () => token !== null;

export function setToken(given) {
  // A header holds bytes, and the service reads them as UTF-8.
  token = String.fromCharCode(...new TextEncoder().encode(given.trim()));
  try {
    sessionStorage.setItem(STORED, token);
  } catch {
    // As above.
  }
}

export class Refusal extends Error {
  constructor(status, detail) {
    super(typeof detail === "string" ? detail : `the service answered ${status}`);
    this.status = status;
  }
}

export async function request(path, { method = "GET", body, signal = AbortSignal.timeout(PATIENCE_MS) } = {}) {
  const headers = {
    ...(hasToken() && { Authorization: `Bearer ${token}` }),
    ...(body && { "Content-Type": "application/json" }),
  };
  const response = await fetch(`api/${path}`, { method, headers, signal, body: body && JSON.stringify(body) });
  if (!response.ok) throw new Refusal(response.status, (await response.json().catch(() => null))?.detail);
  return response;
}

export async function getJson(path, parameters) {
  return (await request(parameters ? `${path}?${new URLSearchParams(parameters)}` : path)).json();
}

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
