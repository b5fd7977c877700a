// Opens the page that the address names.

import { readAddress } from "./core/address.js";
import { openExperiment } from "./pages/experiment.js";
import { openList } from "./pages/list.js";
import { showBar } from "./shell/bar.js";

let closing = new AbortController();

function open() {
  closing.abort();
  closing = new AbortController();
  const { name, choices } = readAddress();
  const main = document.createElement("main");
  document.querySelector("main").replaceWith(main);
  const page = name
    ? openExperiment(main, name, choices, closing.signal)
    : openList(main, closing.signal);
  showBar(page, name);
}

addEventListener("hashchange", open);
open();
