// Asks before a change of consequence.

import { h, lasting } from "../core/dom.js";
import { button } from "../core/widgets.js";

/** Resolves to whether the user chose `verb`. Leaving the page is a no. */
export function confirmed({ question, consequence, details, verb, tone = "danger", signal }) {
  const dialog = lasting(
    h(
      "dialog.card.message",
      { "aria-label": question },
      h("h2", {}, question),
      h("p", {}, consequence),
      details,
      h(
        "div.tools",
        {},
        button("Cancel", () => dialog.close(), { autofocus: true }),
        button(verb, () => dialog.close("yes"), { class: tone }),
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
