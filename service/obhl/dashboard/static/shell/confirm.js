// Asks before what cannot be undone.

import { h, lasting } from "../core/dom.js";
import { button } from "../core/widgets.js";

/** Resolves to whether the user chose `verb`. Leaving the page is a no. */
export function confirmed({ question, consequence, verb, signal }) {
  const dialog = lasting(
    h(
      "dialog.card.message",
      { "aria-label": question },
      h("h2", {}, question),
      h("p", {}, consequence),
      h(
        "div.tools",
        {},
        button("Cancel", () => dialog.close(), { autofocus: true }),
        button(verb, () => dialog.close("yes"), { class: "danger" }),
      ),
    ),
  );
  signal.addEventListener("abort", () => dialog.close());
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
  });
}
