import type { IncomingHttpHeaders } from "node:http";
import { checkSignedInAs, requireSession, sessionToken } from "../auth/sessions.ts";
import { actingForHeader } from "../common/acting-for.ts";
import { notPermitted } from "../common/errors.ts";
import { signedInAsHeader } from "../common/signed-in-as.ts";
import { bearerToken, identify } from "../core/authenticate.ts";
import { type ClientCaller, resolveCaller, type SubjectCaller } from "../core/caller.ts";
import type { Core } from "../core/core.ts";
import type { Surface } from "./surface.ts";

export interface Admitted {
  authorization: string | undefined;
  caller: ClientCaller | SubjectCaller;
}

/** Turns a stranger away before the body is read. Each RPC checks the credential again, against its own rule. */
export async function admit(core: Core, { credential }: Surface, headers: IncomingHttpHeaders): Promise<Admitted> {
  // Ignored, it would have a delegate act for themselves without knowing.
  if (headers[actingForHeader] !== undefined) throw notPermitted("Consentd-Acting-For: is only for RPCs");
  if (credential === "subject") {
    const token = sessionToken(core, headers, "subject");
    const session = await requireSession(core, "Admit", token, "subject");
    checkSignedInAs(session, headers[signedInAsHeader]);
    return { authorization: `Bearer ${token}`, caller: session.caller };
  }
  const token = bearerToken(headers.authorization);
  const cached = token === undefined ? undefined : core.credentials.cached(token);
  const caller = (cached && resolveCaller(core.catalogs.cached(), cached)) ?? (await identify(core, token)).caller;
  return { authorization: headers.authorization, caller };
}
