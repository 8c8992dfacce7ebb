import {
  type ConsentFacts,
  type RestrictionFacts,
  type Status,
  type SubjectFacts,
  statuses,
  type Terms,
} from "../decision/facts.ts";
import { createByteCache } from "./byte-cache.ts";

// Snapshots are kept in a 112 MB ring buffer, which the garbage collector does not scan.

/** A subject's consents and restrictions as of one version. It holds no personal values. */
export interface SubjectSnapshot extends SubjectFacts {
  version: number;
}

export interface SnapshotCache {
  get(ref: string): SubjectSnapshot | undefined;
  set(ref: string, snapshot: SubjectSnapshot | undefined): void;
  clear(): void;
}

/** Room for a million subjects with a consent or two each. */
const defaultBytes = 112 * 1024 * 1024;
const bytesPerBucket = 448;
/** How much JSON of distinct terms is kept before the cache starts afresh. */
const termsLimit = 8_000_000;

// Where each part of a packed subject, and of each consent after it, begins. Both open with their id.
const subject = { version: 16, count: 20, restrictionBytes: 24, size: 28 };
const consent = { start: 16, end: 24, terms: 32, status: 36, size: 37 };

const hexDigits = Buffer.from("0123456789abcdef");
const digitPlaces = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];
const idText = Buffer.alloc(36, "-");

function readId(bytes: Buffer, at: number): string {
  for (let i = 0; i < 16; i++) {
    const byte = bytes[at + i] as number;
    const place = digitPlaces[i] as number;
    idText[place] = hexDigits[byte >> 4] as number;
    idText[place + 1] = hexDigits[byte & 15] as number;
  }
  return idText.toString("latin1");
}

function writeId(bytes: Buffer, at: number, id: string): void {
  bytes.write(id.replaceAll("-", ""), at, 16, "hex");
}

/** Few subjects have restrictions, so these follow the consents as JSON, with the times that only they need. */
function packRestrictions({ restrictions, consents }: SubjectSnapshot): string {
  return restrictions ? JSON.stringify([restrictions, consents.map(({ given }) => given)]) : "";
}

function unpackRestrictions(json: string, consents: ConsentFacts[]): RestrictionFacts[] {
  const [restrictions, givenTimes]: [RestrictionFacts[], (number | null)[]] = JSON.parse(json);
  for (const [i, facts] of consents.entries()) facts.given = givenTimes[i] ?? undefined;
  return restrictions;
}

/** Snapshots packed at about 100 bytes each. Terms are kept once, for all the consents that share the object. */
export function createSnapshotCache(capacity: number = defaultBytes): SnapshotCache {
  const cache = createByteCache(capacity, Math.ceil(capacity / bytesPerBucket));
  const { bytes } = cache;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const termsByNumber: Terms[] = [];
  const numbers = new Map<Terms, number>();
  let termsSize = 0;

  function internTerms(terms: Terms): number {
    let number = numbers.get(terms);
    if (number === undefined) {
      number = termsByNumber.push(terms) - 1;
      numbers.set(terms, number);
      termsSize += JSON.stringify(terms).length;
    }
    return number;
  }

  function clear(): void {
    cache.clear();
    numbers.clear();
    termsByNumber.length = 0;
    termsSize = 0;
  }

  return {
    get(ref) {
      const start = cache.find(ref);
      if (start < 0) return undefined;
      const consents: ConsentFacts[] = [];
      let at = start + subject.size;
      for (let left = view.getUint32(start + subject.count); left > 0; left--) {
        consents.push({
          id: readId(bytes, at),
          status: statuses[view.getUint8(at + consent.status)] as Status,
          start: view.getFloat64(at + consent.start),
          end: view.getFloat64(at + consent.end),
          terms: termsByNumber[view.getUint32(at + consent.terms)] as Terms,
        });
        at += consent.size;
      }
      const length = view.getUint32(start + subject.restrictionBytes);
      const restrictions =
        length === 0 ? undefined : unpackRestrictions(bytes.toString("utf8", at, at + length), consents);
      return { id: readId(bytes, start), version: view.getUint32(start + subject.version), consents, restrictions };
    },
    set(ref, snapshot) {
      if (!snapshot) return cache.delete(ref);
      if (termsSize > termsLimit) clear();
      const packed = packRestrictions(snapshot);
      const length = Buffer.byteLength(packed);
      let at = cache.add(ref, subject.size + snapshot.consents.length * consent.size + length);
      if (at < 0) return;
      writeId(bytes, at, snapshot.id);
      view.setUint32(at + subject.version, snapshot.version);
      view.setUint32(at + subject.count, snapshot.consents.length);
      view.setUint32(at + subject.restrictionBytes, length);
      at += subject.size;
      for (const facts of snapshot.consents) {
        writeId(bytes, at, facts.id);
        view.setFloat64(at + consent.start, facts.start);
        view.setFloat64(at + consent.end, facts.end);
        view.setUint32(at + consent.terms, internTerms(facts.terms));
        view.setUint8(at + consent.status, statuses.indexOf(facts.status));
        at += consent.size;
      }
      if (length > 0) bytes.write(packed, at);
    },
    clear,
  };
}
