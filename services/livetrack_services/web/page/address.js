// The page's address holds the picked fish, so that it survives a reload and can be passed on.

import { setToken } from "./api.js";
import { onChange, pick, state } from "./state.js";

function write() {
  const hash = state.picked === null ? "" : `#${new URLSearchParams({ fish: state.picked })}`;
  if (hash !== location.hash) history.replaceState(null, "", location.pathname + hash);
}

function read() {
  // A token may hold a plus, which is no space.
  const token = /[#&]token=([^&]*)/.exec(location.hash)?.[1];
  if (token) setToken(new URLSearchParams(`token=${token.replaceAll("+", "%2B")}`).get("token"));
  pick(new URLSearchParams(location.hash.slice(1)).get("fish"));
  write();
}

export function followAddress() {
  read();
  addEventListener("hashchange", read);
  onChange(write);
}
