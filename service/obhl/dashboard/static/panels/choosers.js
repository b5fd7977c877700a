// Controls that several panels share, as they set the same choices.

import { h } from "../core/dom.js";
import { chosenTerms, placeName } from "../core/parameters.js";
import { button, menu } from "../core/widgets.js";
import { canonical } from "./search.js";

const MOST_SUGGESTIONS = 40;

const same = (names) => names.map((name) => [name, name]);

export function termMenus(page, state) {
  const { group, groups, letters, kinds } = chosenTerms(state);
  const options = [["", "All terms"], ...same(kinds)];
  return [
    groups.length > 1 && menu("Group", same(groups), group, (group) => page.choose({ group })),
    kinds.length > 1 &&
      menu("Kind of term", options, letters, (letters) => page.choose({ letters })),
  ];
}

export function placeChip(page, { experiment, place }) {
  const attributes = { key: "place", class: "chip", title: "Show every place again" };
  const clear = () => page.choose({ place: "" });
  return place && button(`${placeName(experiment, place)} ×`, clear, attributes);
}

/** A field that takes a parameter's name into the choice `key`, and suggests names meanwhile. */
export function parameterField(page, state, key, label) {
  const draftKey = `${key}Draft`;
  const draft = state[draftKey];
  const typed = canonical(draft ?? "");
  const alike = state.parameters.filter(({ name }) => name.toLowerCase().includes(typed));
  const oninput = ({ target }) => {
    const names = state.parameters.map(({ name }) => name);
    const name = names.includes(target.value)
      ? target.value
      : names.find((known) => known.toLowerCase() === canonical(target.value));
    page.set({ [draftKey]: target.value });
    if (name) page.choose({ [key]: name });
  };
  return [
    h("input.parameter", {
      key,
      "aria-label": label,
      list: `${key}-names`,
      value: draft ?? state[key],
      spellcheck: "false",
      autocomplete: "off",
      oninput,
      onfocus: ({ target }) => target.select(),
      onblur: () => page.set({ [draftKey]: null }),
    }),
    h(
      "datalist",
      { key, id: `${key}-names` },
      alike.slice(0, MOST_SUGGESTIONS).map(({ name }) => h("option", {}, name)),
    ),
  ];
}
