import type { Surface } from "../surface.ts";
import { createConsent, getConsent, listConsents, revokeConsent } from "./consents.ts";
import { prefix } from "./input.ts";
import { operationOutcome } from "./outcome.ts";
import { readIndividual, searchIndividuals } from "./read.ts";
import { issueToken } from "./token.ts";
import { createIndividual, patchIndividual, updateIndividual } from "./write.ts";

/** OpenSPP's API V2: individuals, filtered by consent, and the consents themselves. */
export const openspp: Surface = {
  prefix,
  credential: "bearer",
  routes: [
    { method: "POST", path: "/oauth/token", open: true, handle: issueToken },
    { method: "GET", path: "/Individual", handle: searchIndividuals },
    { method: "POST", path: "/Individual", handle: createIndividual },
    // An identifier's system is often a URL, with its slashes unescaped.
    { method: "GET", path: "/Individual/*", handle: readIndividual },
    { method: "PUT", path: "/Individual/*", handle: updateIndividual },
    { method: "PATCH", path: "/Individual/*", handle: patchIndividual },
    { method: "GET", path: "/Consent", handle: listConsents },
    { method: "POST", path: "/Consent", handle: createConsent },
    { method: "GET", path: "/Consent/:id", handle: getConsent },
    { method: "POST", path: "/Consent/:id/$revoke", handle: revokeConsent },
  ],
  errorBody: operationOutcome,
  errorStatus: ({ reason }, usual) => (reason === "STALE_ETAG" ? 412 : usual),
};
