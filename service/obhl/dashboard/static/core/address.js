// The address names the experiment and holds the user's choices, so a bookmark restores the view.

export function readAddress() {
  const [, path, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  return { name: decoded(path), choices: Object.fromEntries(new URLSearchParams(query)) };
}

export function addressOf(name, choices = {}) {
  const query = String(new URLSearchParams(Object.entries(choices).filter(([, value]) => value)));
  return `#/${encodeURIComponent(name)}${query && `?${query}`}`;
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
