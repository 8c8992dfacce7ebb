import { z } from "zod";
import { serveClient } from "../../auth/oauth/protocol.ts";
import { grantTokens } from "../../auth/oauth/token.ts";
import type { OpenRequest } from "../surface.ts";
import { parse } from "./input.ts";

/** `/oauth/token` itself, throttle and errors included, for clients that post JSON as well as forms. */
export async function issueToken({ core, body, reply }: OpenRequest): Promise<unknown> {
  const sent = parse(
    z.record(z.string(), z.unknown()),
    body instanceof URLSearchParams ? Object.fromEntries(body) : (body ?? {}),
  );
  const form = Object.fromEntries(Object.entries(sent).filter(([, value]) => value !== null));
  return serveClient(core, "IssueToken", grantTokens, reply, form);
}
