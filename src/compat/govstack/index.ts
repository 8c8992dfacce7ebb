import type { Surface } from "../surface.ts";
import { agreementRoutes } from "./agreements.ts";
import { answerRoutes } from "./answers.ts";
import { recordRoutes } from "./consent-records.ts";
import { errorBody, errorStatus } from "./errors.ts";
import { individualRoutes } from "./individuals.ts";
import { policyRoutes } from "./policies.ts";
import { webhookRoutes } from "./webhooks.ts";

/** The GovStack Consent Building Block API, 1.1.0-rc1. */
export const govstack: Surface = {
  prefix: "/govstack",
  credential: "bearer",
  acceptsForms: true,
  routes: [
    ...policyRoutes,
    ...agreementRoutes,
    ...individualRoutes,
    ...webhookRoutes,
    ...recordRoutes,
    ...answerRoutes,
  ],
  errorBody,
  errorStatus,
};
