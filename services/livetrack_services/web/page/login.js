// Asking for the token.

import { hasToken, setToken } from "./api.js";
import { byId } from "./dom.js";

export function askForToken() {
  const [dialog, field] = [byId("login"), byId("token")];
  byId("login-hint").textContent = hasToken()
    ? "The service refused that one."
    : "It is the service's LIVETRACK_HTTP_TOKEN.";
  byId("login-hint").className = hasToken() ? "bad" : "muted";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      if (field.value) setToken(field.value);
      field.value = "";
      resolve();
    };
  });
}
