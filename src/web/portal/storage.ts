/** Undefined if the browser's storage is switched off or full. What was to be kept is then simply not kept. */
export function withStorage<T>(name: "localStorage" | "sessionStorage", use: (storage: Storage) => T): T | undefined {
  try {
    return use(window[name]);
  } catch {
    return undefined;
  }
}
