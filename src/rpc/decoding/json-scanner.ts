/** Walks JSON text and builds nothing, to learn how much `JSON.parse` would build. It is no check of the syntax. */
export interface JsonScanner {
  /** The first character of the next value. */
  peek(): string | undefined;
  readString(): string;
  /** `visit` must read or skip the item. */
  eachItem(visit: () => void): void;
  /** `visit` must read or skip the member's value. */
  eachMember(visit: (key: string) => void): void;
  /** Skips a value, calling `count` for each value inside it, however deep. */
  skip(count: () => void): void;
}

/** Throws a SyntaxError where it cannot go on, and `tooDeep()` past `maxDepth`. */
export function createJsonScanner(text: string, maxDepth: number, tooDeep: () => Error): JsonScanner {
  let at = 0;
  let depth = 0;

  function peek(): string | undefined {
    while (text.charCodeAt(at) <= 32) at++;
    return text[at];
  }

  function pass(character: string): void {
    if (peek() !== character) throw new SyntaxError(`expected ${character}`);
    at++;
  }

  function skipString(): void {
    pass('"');
    while (at < text.length && text[at] !== '"') at += text[at] === "\\" ? 2 : 1;
    pass('"');
  }

  function readString(): string {
    const start = at;
    skipString();
    return JSON.parse(text.slice(start, at));
  }

  function each(open: string, close: string, visit: () => void): void {
    pass(open);
    if (++depth > maxDepth) throw tooDeep();
    for (let isFirst = true; peek() !== close; isFirst = false) {
      if (!isFirst) pass(",");
      visit();
    }
    at++;
    depth--;
  }

  function eachMember(visit: (key: string) => void): void {
    each("{", "}", () => {
      const key = readString();
      pass(":");
      visit(key);
    });
  }

  function skip(count: () => void): void {
    const first = peek();
    if (first === '"') skipString();
    else if (first === "[" || first === "{") skipContainer(first, count);
    else while (at < text.length && !",]}".includes(text[at] as string)) at++;
  }

  function skipContainer(first: string, count: () => void): void {
    const visit = (): void => {
      count();
      skip(count);
    };
    if (first === "[") each("[", "]", visit);
    else eachMember(visit);
  }

  return { peek, readString, eachItem: (visit) => each("[", "]", visit), eachMember, skip };
}
