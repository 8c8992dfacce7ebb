const placeholder = "REDACTED";

/** A long part of a path is taken for a token, unless it is plain words. */
function looksSecret(segment: string): boolean {
  return segment.length >= 16 && !/^[a-z]{1,15}([._-][a-z]{1,15})*$/.test(segment);
}

/** A webhook's address without the parts that may be secret. One that has none stays exactly as it was written. */
export function redactUrl(text: string): string {
  const url = new URL(text);
  const whole = url.href;
  if (url.username || url.password) Object.assign(url, { username: placeholder, password: "" });
  if (url.search) url.search = placeholder;
  if (url.hash) url.hash = placeholder;
  url.pathname = url.pathname.replace(/[^/]+/g, (segment) => (looksSecret(segment) ? placeholder : segment));
  return url.href === whole ? text : url.href;
}

export function isRedacted(url: string): boolean {
  return url.includes(placeholder);
}
