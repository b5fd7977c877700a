// Asks for a token when the service wants one.

import { hasToken, useToken } from "../core/api.js";
import { h } from "../core/dom.js";

export function tokenForm(page) {
  function onsubmit(event) {
    event.preventDefault();
    const { token, lasting } = event.target.elements;
    useToken(token.value.trim(), lasting.checked);
    page.set({ tokenTried: page.state.outage });
    page.refresh();
  }
  const { outage, tokenTried } = page.state;
  const refused = hasToken() && outage !== tokenTried;
  const field = {
    name: "token",
    type: "password",
    required: true,
    autofocus: true,
    autocomplete: "current-password",
    pattern: "[ -~]+",
    title: "A token is printable ASCII.",
  };
  return h(
    "form.card.message",
    { onsubmit },
    h("h2", {}, "This service needs a token"),
    h("p", {}, "Give its OBHL_TOKEN, or its OBHL_READ_TOKEN to look without changing anything."),
    h("label.stacked", {}, "Token", h("input", field)),
    h("label", {}, h("input", { name: "lasting", type: "checkbox" }), "Remember on this computer"),
    refused && h("p.alarm", { key: "refusal", role: "alert" }, "The service refused that token."),
    h("button.primary", {}, "Open"),
  );
}
