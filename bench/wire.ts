// Just enough of the Protocol Buffers encoding for the load generator, which cannot afford to build messages.

/** Encoded bytes, one to a character. Joining strings costs far less than joining buffers. */
export type Wire = string;

function varint(value: number): Wire {
  return value < 128 ? String.fromCharCode(value) : String.fromCharCode((value & 127) | 128) + varint(value >>> 7);
}

/** A field that holds a message, or text in ASCII. */
export const field = (number: number, content: Wire): Wire =>
  varint((number << 3) | 2) + varint(content.length) + content;

export const wireOf = (bytes: Uint8Array): Wire => Buffer.from(bytes).toString("latin1");
export const bytesOf = (wire: Wire): Buffer => Buffer.from(wire, "latin1");

/** Where a message lies in a reply. */
export interface Span {
  bytes: Buffer;
  start: number;
  end: number;
}

export const spanOf = (bytes: Buffer): Span => ({ bytes, start: 0, end: bytes.length });

/** Gives `visit` each occurrence of a field, until it returns true: its number, or its length and where it starts. */
function scan({ bytes, start, end }: Span, number: number, visit: (value: number, at: number) => boolean): void {
  let at = start;
  function readVarint(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = bytes[at++] ?? 0;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }
  while (at < end) {
    const tag = readVarint();
    const type = tag & 7;
    if (type !== 0 && type !== 2) throw new Error("a reply has a field of fixed width, which this client cannot read");
    const value = readVarint();
    if (tag >>> 3 === number && visit(value, at)) return;
    if (type === 2) at += value;
  }
}

export function messagesIn(span: Span, number: number): Span[] {
  const found: Span[] = [];
  scan(span, number, (length, start) => {
    found.push({ bytes: span.bytes, start, end: start + length });
    return false;
  });
  return found;
}

/** The number at the end of a path of fields; 0 if it is absent. */
export function numberAt(span: Span, path: readonly number[], depth = 0): number {
  let found = 0;
  scan(span, path[depth] ?? 0, (value, start) => {
    const isLast = depth === path.length - 1;
    found = isLast ? value : numberAt({ bytes: span.bytes, start, end: start + value }, path, depth + 1);
    return true;
  });
  return found;
}
