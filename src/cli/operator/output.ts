import { type DescMessage, type MessageShape, toJsonString } from "@bufbuild/protobuf";
import { fileProblem } from "../files.ts";

/**
 * People's text could move the cursor, forge a line or reverse one. Such characters are written as JSON writes them,
 * so JSON keeps its meaning. Joiners stay, since Persian and other scripts need them.
 */
export function escapeControls(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

// A failed write is handled in its callback. Without a listener, the stream would also throw.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

/** Waits for a slow reader. When the reader has gone, as `head` does, the command ends with the status it has so far. */
export async function print(lines: string[]): Promise<void> {
  const text = lines.map((line) => `${escapeControls(line)}\n`).join("");
  const error = await new Promise<NodeJS.ErrnoException | null | undefined>((done) => process.stdout.write(text, done));
  if (error?.code === "EPIPE" || error?.code === "ECONNRESET") process.exit();
  if (error) throw fileProblem("write the output", error);
}

export function printJson<Desc extends DescMessage>(schema: Desc, message: MessageShape<Desc>): Promise<void> {
  return print([toJsonString(schema, message)]);
}

/** For the person at the terminal, and not for a program that reads the output. */
export function printNote(line: string): void {
  process.stderr.write(`${escapeControls(line)}\n`);
}
