import type { JSONWebKeySet } from "jose";
import { SetupError } from "../../common/errors.ts";
import { type Checkpoint, checkpointOpener, UnknownKey } from "../../ledger/checkpoint.ts";
import { Fault } from "../../ledger/fault.ts";
import { breakEvent, type Leaf } from "../../ledger/noes.ts";
import { createVerifier } from "../../ledger/verifier.ts";
import { showProgress } from "../progress.ts";
import { withRemote } from "../remote.ts";
import type { RemoteSettings } from "../remote-options.ts";
import { fileHistory } from "./export-file.ts";
import { type History, serverHistory } from "./history.ts";
import { fetchKeys, readCheckpoint, readKeys, save } from "./kept.ts";

interface VerifySettings extends RemoteSettings {
  keys?: string;
  checkpoint: string[];
  save?: string;
}

const faultStatus = 2;
const rotationAdvice = `
This is expected if the signing key was rotated after you saved these keys. Ask the operator whether it was, and for
the present key set (/.well-known/jwks.json), by a channel that you trust. Then verify again with that file as --keys
and the same --checkpoint. If there was no rotation, the checkpoint is forged or of another deployment.`;

function describeBreak({ position, time, rewind }: Leaf): string {
  if (!rewind) return `entry ${position}, ${time}: a backup was restored`;
  const lost = `up to ${rewind.seenPosition} or beyond were lost, and none up to ${rewind.intactPosition}`;
  const noes = rewind.incomplete ? "; some noes may not have been made again" : "";
  return `entry ${position}, ${time}: the database went back; entries ${lost}${noes}`;
}

/** Returns the entries at which the ledger says that it went back in time. */
async function verify(history: History, keys: JSONWebKeySet, kept: Checkpoint[]): Promise<Leaf[]> {
  const breaks: string[] = [];
  const open = checkpointOpener(keys);
  const verifier = createVerifier(open, await open(history.checkpoint), await Promise.all(kept.map(open)));
  const progress = showProgress("Checked", history.checkpoint.size, "entries");
  try {
    for await (const batch of history.items) {
      for (const item of batch) {
        if (typeof item === "string") verifier.addLeaf(item);
        else await verifier.addSeal(item);
        if (typeof item === "string" && item.includes(`"eventType":"${breakEvent}"`)) breaks.push(item);
      }
      progress.update(verifier.size());
    }
  } finally {
    progress.end();
  }
  verifier.finish();
  if (history.stalled) throw history.stalled;
  return breaks.map((leaf) => JSON.parse(leaf));
}

/** A break explains why a kept checkpoint fails, but does not excuse it: whoever cuts a ledger causes one too. */
async function explainByBreaks(history: History, keys: JSONWebKeySet, kept: Checkpoint[]): Promise<string | undefined> {
  const since = Math.min(...kept.map(({ time }) => time));
  const breaks = (await verify(history, keys, [])).filter(({ time }) => Date.parse(time ?? "") >= since);
  if (breaks.length === 0) return undefined;
  return [
    "The ledger is sound by itself, and says that it went back in time after a checkpoint that you kept:",
    ...breaks.map((leaf) => `  Break   ${describeBreak(leaf)}`),
    "The lost entries are gone. Ask the operator for the cause, and keep your checkpoint as evidence.",
  ].join("\n");
}

export async function runVerify(file: string | undefined, settings: VerifySettings): Promise<void> {
  const kept = settings.checkpoint.map(readCheckpoint);
  const trusted = settings.keys === undefined ? undefined : readKeys(settings.keys);

  let explanation: string | undefined;

  async function check(history: History, keys: JSONWebKeySet, reopen: () => Promise<History>): Promise<void> {
    const breaks = await verify(history, keys, kept).catch(async (error) => {
      if (kept.length > 0 && error instanceof Fault && ["CUT", "ALTERED"].includes(error.kind)) {
        explanation = await explainByBreaks(await reopen(), keys, kept).catch(() => undefined);
      }
      throw error;
    });
    const { size, ledgerId, root, time } = history.checkpoint;
    console.log(`OK: ${size} entries match the checkpoint signed at ${new Date(time).toISOString()}`);
    console.log(`  Ledger  ${ledgerId}\n  Root    ${root.toString("hex")}`);
    console.log(`  Keys    ${settings.keys ?? "the server's own; give --keys to use ones that you kept"}`);
    const sizes = kept.map((checkpoint) => checkpoint.size).join(", ");
    const unproven = "none; without --checkpoint, a history that was cut or signed anew would pass";
    console.log(`  Kept    ${sizes ? `extends the checkpoint at ${sizes}` : unproven}`);
    for (const leaf of breaks) console.log(`  Break   ${describeBreak(leaf)}`);
    if (history.pending) console.log(`  Rest    not checked: ${history.pending}; verify again later`);
    if (settings.save) save(settings.save, keys, history.checkpoint);
  }

  try {
    if (file === undefined) {
      await withRemote(settings, async (remote) =>
        check(await serverHistory(remote), trusted ?? (await fetchKeys(remote)), () => serverHistory(remote)),
      );
    } else {
      const history = await fileHistory(file);
      if (!trusted)
        throw new SetupError("an export cannot vouch for itself; give the server's public keys with --keys");
      await check(history, trusted, () => fileHistory(file));
    }
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    console.log(`FAILED: ${error.message}`);
    if (explanation) console.log(explanation);
    if (trusted && error instanceof UnknownKey) console.log(rotationAdvice);
    process.exitCode = faultStatus;
  }
}
