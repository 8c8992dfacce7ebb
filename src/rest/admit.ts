import type { IncomingHttpHeaders } from "node:http";
import { bearerToken, identify } from "../access/authenticate.ts";
import { type ClientCaller, callerOf, type SubjectCaller } from "../access/caller.ts";
import type { Core } from "../access/core.ts";
import { requireSession, sessionToken } from "../auth/sessions.ts";
import type { Surface } from "./surface.ts";

export interface Admitted {
  authorization: string | undefined;
  caller: ClientCaller | SubjectCaller;
}

/** Turns a stranger away before the body is read. Each RPC checks the credential again, against its own rule. */
export async function admit(core: Core, { credential }: Surface, headers: IncomingHttpHeaders): Promise<Admitted> {
  if (credential === "subject") {
    const token = sessionToken(core, headers, "subject");
    const { caller } = await requireSession(core, "Admit", token, "subject");
    return { authorization: `Bearer ${token}`, caller };
  }
  const token = bearerToken(headers.authorization);
  const cached = token === undefined ? undefined : core.credentials.cached(token);
  const caller = (cached && callerOf(core.catalogs.cached(), cached)) ?? (await identify(core, token)).caller;
  return { authorization: headers.authorization, caller };
}
