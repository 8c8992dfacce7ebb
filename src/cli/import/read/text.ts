import { createReadStream } from "node:fs";
import iconv from "iconv-lite";
import { SetupError } from "../../../common/errors.ts";

/** What the first bytes say: a byte-order mark, or the zeros that UTF-16 puts beside Latin letters. */
function markedEncoding(head: Buffer): string | undefined {
  const mark = head.toString("hex", 0, 4);
  if (mark === "fffe0000") return "utf-32le";
  if (mark === "0000feff") return "utf-32be";
  if (mark.startsWith("fffe")) return "utf-16le";
  if (mark.startsWith("feff")) return "utf-16be";
  if (mark.startsWith("efbbbf")) return "utf-8";
  const zeros = (parity: number): number => head.filter((byte, i) => byte === 0 && i % 2 === parity).length;
  const [even, odd] = [zeros(0), zeros(1)];
  if (Math.max(even, odd) <= head.length / 8) return undefined;
  return odd > even ? "utf-16le" : "utf-16be";
}

// Bytes that Windows-1252 lacks, or what another code page looks like in it: whole words without a plain letter, and signs
// or capitals within words.
const notWestern =
  /\ufffd|[^\s -~–—…•·]{4}|ƒ[A-Z]|[a-z][\x7f‚ƒ„†‡ˆ‰‹›˜¡-©«¬¯±-³µ¶¸¹¼-¿×÷ŠŒŽŸÀ-Þ][a-z]|[£¥³¹¯ƒˆ‡][a-z]{2}/;
const utf8Sequence = /[\xc2-\xdf][\x80-\x9f\xa1-\xbf]|[\xe0-\xef][\x80-\xbf]{2}/;

async function isUtf8(file: string): Promise<boolean> {
  const decoder = new TextDecoder("utf-8", { fatal: true });
  try {
    for await (const chunk of createReadStream(file)) decoder.decode(chunk, { stream: true });
    decoder.decode();
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ERR_ENCODING_INVALID_ENCODED_DATA") return false;
    throw error;
  }
}

/** Looks at the whole file, since its first accent may be on its last line. */
export async function detectEncoding(
  file: string,
  head: Buffer,
  named?: string,
): Promise<[name: string, notes: string[]]> {
  if (named !== undefined && !iconv.encodingExists(named)) {
    throw new SetupError("--encoding must be a name such as utf-8, windows-1252, windows-1251 or macintosh");
  }
  const known = markedEncoding(head) ?? named;
  if (known) return [known, []];
  if (head.includes(0)) throw new SetupError(`${file} is not CSV, XLSX or JSON Lines: it has a zero byte`);
  if (await isUtf8(file)) return ["utf-8", []];
  for await (const chunk of createReadStream(file)) {
    if (notWestern.test(iconv.decode(chunk, "windows-1252")) || utf8Sequence.test(chunk.toString("latin1"))) {
      throw new SetupError(
        `${file} is not UTF-8 throughout, and does not look like Windows-1252; ` +
          "save it as UTF-8, or name its encoding, as in --encoding windows-1251",
      );
    }
  }
  return ["windows-1252", ["The file is not UTF-8, and is read as Windows-1252. If it is not that, use --encoding."]];
}

/** The file's text in pieces, with every line end as a line feed. */
export async function* readText(file: string, encoding: string): AsyncGenerator<string> {
  const decoder = iconv.getDecoder(encoding as iconv.Encoding);
  // DOS programs end a file with Ctrl-Z.
  const withLineFeeds = (text: string): string => text.replace(/\r{1,2}\n|\r/g, "\n").replaceAll("\x1a", "");
  let held = "";
  for await (const chunk of createReadStream(file)) {
    const text = held + decoder.write(chunk);
    held = text.slice(-2).match(/\r+$/)?.[0] ?? "";
    yield withLineFeeds(text.slice(0, text.length - held.length));
  }
  yield withLineFeeds(held + (decoder.end() ?? ""));
}
