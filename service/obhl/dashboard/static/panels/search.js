// Finds parameters by what a physicist would type.

/** Lower case, with one space between the factors of a term. */
export const canonical = (text) =>
  text
    .trim()
    .toLowerCase()
    .replace(/(^|[\s/])((?:[xyzn]\d+){2,})(?=$|\s)/g, (_, start, term) => {
      return start + term.match(/[xyzn]\d+/g).join(" ");
    })
    .replace(/\s+/g, " ");

/**
 * Every word must match: "z3" a factor, "zz" a kind of term, "3" a qubit, any other the name. A
 * word, or the whole search, may also be a qubit's name.
 */
export function matching(search, parameters) {
  const words = canonical(search).split(" ").filter(Boolean);
  const tests = words.map((word) => either(testFor(word), isOn(word)));
  return parameters.filter(either((p) => tests.every((test) => test(p)), isOn(canonical(search))));
}

const either = (one, other) => (parameter) => one(parameter) || other(parameter);
const isOn = (text) => (parameter) => parameter.names?.some((name) => canonical(name) === text);

function testFor(word) {
  const name = (parameter) => parameter.name.toLowerCase();
  const hasWord = (parameter) => name(parameter).split(/[ /]/).includes(word);
  if (/^\d+$/.test(word)) return ({ qubits }) => qubits.includes(Number(word));
  if (/^[xyzn]\d+$/.test(word)) return hasWord;
  if (/^[xyzn]+$/.test(word)) return (p) => p.letters.toLowerCase() === word || hasWord(p);
  return (parameter) => name(parameter).includes(word) || parameter.kind.startsWith(word);
}
