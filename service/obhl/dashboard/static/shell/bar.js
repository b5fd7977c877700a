// The strip above every page: where you are, whether it is live, and what went wrong.

import { hasToken, useToken } from "../core/api.js";
import { h } from "../core/dom.js";
import { clock, duration } from "../core/format.js";
import { button, tag } from "../core/widgets.js";
import { otherTheme, switchTheme } from "./theme.js";

export function showBar(page, name) {
  addEventListener("themechange", () => page.set({ theme: otherTheme() }), { signal: page.signal });
  page.show(document.getElementById("bar"), (state) => {
    const stale = Boolean(state.outage?.mayPass);
    document.body.classList.toggle("stale", stale);
    return [
      h("nav", {}, whereabouts(name, state), h("div.tools", {}, tools(state, stale))),
      stale && h("p.banner", { key: "stale", role: "alert" }, staleness(page.heardAt, state)),
      state.notice && notice(state.notice, () => page.set({ notice: null })),
    ];
  });
}

function whereabouts(name, { experiment }) {
  return [
    h("a.brand", { href: "#/" }, h("img", { src: "dashboard/icon.svg", alt: "" }), "OBHL"),
    name && h("a", { href: "#/" }, "Experiments"),
    name && h("span.muted", { "aria-hidden": true }, "/"),
    h("h1", {}, name || "Experiments"),
    experiment?.simulated && tag("Simulated", "simulated"),
  ];
}

function tools({ connected, outage, service, theme = otherTheme() }, stale) {
  const live = connected && outage?.status !== 401;
  return [
    service?.read_only && tag("Read-only"),
    live && h("span.pulse", { key: "pulse", class: stale && "lost" }, stale ? "Stale" : "Live"),
    h("a", { href: "docs" }, "API"),
    hasToken() && button("Forget token", forgetToken, { key: "token", class: "quiet" }),
    button(theme === "dark" ? "Dark theme" : "Light theme", switchTheme, { class: "quiet" }),
  ];
}

function forgetToken() {
  useToken(null);
  location.reload();
}

function staleness(heardAt, { outage, now }) {
  // Hidden from screen readers, which would announce every second of it.
  const age = h("span", { "aria-hidden": true }, `, ${duration((now - heardAt) / 1000)} ago`);
  return [
    heardAt && h("strong", {}, `This view is stale: it is from ${clock(heardAt)}`, age, ". "),
    `${outage.message.replace(/\.?$/, ".")} Trying again.`,
  ];
}

const notice = (text, dismiss) =>
  h("p.banner", { key: "notice", role: "alert" }, text, button("Dismiss", dismiss));
