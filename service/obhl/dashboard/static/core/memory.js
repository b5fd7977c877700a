// What the browser keeps for us. Where it refuses storage, nothing outlives the page.

export function recall(name) {
  try {
    return sessionStorage.getItem(`obhl.${name}`) ?? localStorage.getItem(`obhl.${name}`);
  } catch {
    return null;
  }
}

/** Keep `value` for this tab, or for good if `lasting`. Null forgets it. */
export function remember(name, value, lasting) {
  try {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(`obhl.${name}`);
    if (value) (lasting ? localStorage : sessionStorage).setItem(`obhl.${name}`, value);
  } catch (error) {
    console.warn(`The browser did not keep the ${name}: ${error.message}`);
  }
}
