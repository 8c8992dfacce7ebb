import type { Surface } from "../surface.ts";
import { listGrants, revokeGrant } from "./grants.ts";
import { approve, deny, listPending } from "./pending.ts";

/** Where a signed-in person answers applications' requests, and reviews and revokes what they granted. */
export const partner: Surface = {
  prefix: "/partner",
  credential: "subject",
  errorBody: ({ reason, message }) => ({ error: { code: reason, message } }),
  routes: [
    { method: "GET", path: "/consent/pending", handle: listPending },
    { method: "POST", path: "/consent/pending/:id/approve", handle: approve },
    { method: "POST", path: "/consent/pending/:id/deny", handle: deny },
    { method: "GET", path: "/consent/grants", handle: listGrants },
    { method: "DELETE", path: "/consent/grants/:id", handle: revokeGrant },
  ],
};
