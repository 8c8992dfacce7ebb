import { join } from "node:path";
import { ConnectError } from "@connectrpc/connect";
import { z } from "zod";
import { ErrorInfoSchema } from "../../../gen/google/rpc/error_details_pb.ts";
import { SetupError } from "../../common/errors.ts";
import { demoDesk } from "../demo/data.ts";
import { readJson } from "../files.ts";
import { parseBaseUrl, type Remote, withRemote } from "../remote.ts";
import { defaultUrl, type RemoteSettings } from "../remote-options.ts";
import { findRunningServer } from "../running-server.ts";
import { escapeControls } from "./output.ts";

export interface ServerSettings extends Partial<Pick<RemoteSettings, "url" | "credentials" | "caFile">> {
  dataDir: string;
  as?: string;
}

export interface CommonSettings extends ServerSettings {
  json: boolean;
}

const normalizeUrl = (url: string): string => parseBaseUrl(url).replace(/\/\/localhost(?=:|$)/, "//127.0.0.1");

function loadDemoClient(file: string, clientId: string): RemoteSettings["client"] {
  const secrets = readJson("--data-dir", file, z.record(z.string(), z.string()), "the secrets of the demo's clients");
  const clientSecret = new Map(Object.entries(secrets)).get(clientId);
  if (clientSecret) return { clientId, clientSecret };
  throw new SetupError(`--as: the demo has no such client; choose one of ${Object.keys(secrets).join(", ")}`);
}

/** Secrets that the user did not name go only to the server that runs on the directory that holds them. */
function findRemote({ url, credentials, caFile, dataDir, as }: ServerSettings): RemoteSettings {
  const trust = caFile === undefined ? {} : { caFile };
  if (credentials !== undefined) {
    if (as !== undefined) throw new SetupError("give --as (for the demo) or --credentials, but not both");
    return { ...trust, credentials, url: url ?? defaultUrl };
  }
  const server = findRunningServer(dataDir);
  if (url !== undefined && normalizeUrl(url) !== (server && normalizeUrl(server.url))) {
    throw new SetupError(`--url is not a server that runs on ${dataDir}, so it needs --credentials`);
  }
  if (!server) {
    throw new SetupError(
      `no server is running on ${dataDir}; start one (in a checkout: npm start), or give --data-dir, or --url and --credentials`,
    );
  }
  if (server.demo) {
    const file = join(dataDir, "demo.json");
    return { ...trust, url: server.url, credentials: file, client: loadDemoClient(file, as ?? demoDesk) };
  }
  if (as !== undefined) throw new SetupError(`--as is for the demo, which ${dataDir} does not run; give --credentials`);
  return { ...trust, url: server.url, credentials: join(dataDir, "admin.json") };
}

/** The option that fills each field of a request. */
const flags = new Map([
  ["client_id", "--client"],
  ["purpose", "--purpose"],
  ["resource_type", "--type"],
  ["requested_mask", "--fields"],
  ["read_mask", "--fields"],
  ["organization_id", "--organization"],
  ["agreement_id", "--agreement"],
  ["page_token", "--page-token"],
  ["reason", "--reason"],
  ["start", "--from"],
  ["end", "--to"],
  ["after_position", "--after"],
]);

/** The reason and metadata of an error that the server itself gave. */
export function findErrorInfo(error: unknown): { reason: string; metadata: Record<string, string> } | undefined {
  return error instanceof ConnectError ? error.findDetails(ErrorInfoSchema)[0] : undefined;
}

/** The server's message, with the option in place of the request's field. */
export function formatFailure(error: unknown): string {
  const message = ConnectError.from(error).rawMessage.replace(/^\w+(?=[:.[])/, (field) => flags.get(field) ?? field);
  const isForbidden = findErrorInfo(error)?.reason === "INSUFFICIENT_SCOPE";
  return escapeControls(isForbidden ? `${message}; call as a client that has it (--as or --credentials)` : message);
}

export async function withServer(settings: ServerSettings, work: (remote: Remote) => Promise<void>): Promise<void> {
  await withRemote(findRemote(settings), async (remote) => {
    try {
      await work(remote);
    } catch (error) {
      throw findErrorInfo(error) ? new SetupError(formatFailure(error)) : error;
    }
  });
}
