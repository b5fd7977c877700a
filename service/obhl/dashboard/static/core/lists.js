// Small helpers for long lists, which are too long to spread into Math.max.

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const unique = (values) => [...new Set(values)];
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export const extent = (values) => [
  values.reduce((a, b) => Math.min(a, b), Infinity),
  values.reduce((a, b) => Math.max(a, b), -Infinity),
];

/** The first item with the largest `size`; undefined if there is none. */
export const largest = (items, size) =>
  items.reduce((best, item) => (size(item) > size(best) ? item : best), items[0]);

export function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

/** Remembers its last result, which it gives again for the very same arguments. */
export function memoised(compute) {
  let last = null;
  return (...given) => {
    if (!last || given.some((value, i) => value !== last.given[i])) {
      last = { given, result: compute(...given) };
    }
    return last.result;
  };
}
