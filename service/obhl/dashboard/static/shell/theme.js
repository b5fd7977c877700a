// Light or dark: the system's choice, until the user makes one.

import { recall, remember } from "../core/memory.js";

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const systemTheme = () => (systemIsDark.matches ? "dark" : "light");

export const otherTheme = () =>
  document.documentElement.dataset.theme === "dark" ? "light" : "dark";

export function switchTheme() {
  const theme = otherTheme();
  remember("theme", theme === systemTheme() ? null : theme, true);
  apply(theme);
}

function apply(theme) {
  document.documentElement.dataset.theme = theme;
  dispatchEvent(new Event("themechange"));
}

const applyDefault = () => apply(recall("theme") ?? systemTheme());
systemIsDark.addEventListener("change", applyDefault);
applyDefault();
