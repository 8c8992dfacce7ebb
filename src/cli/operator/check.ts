import { Decision, Operation } from "../../../gen/consentd/v1/access_pb.ts";
import { ConsentStateSchema } from "../../../gen/consentd/v1/consent_pb.ts";
import { CheckAccessResponseSchema, ConsentService } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { type ExplainAccessResponse, ExplainAccessResponseSchema } from "../../../gen/consentd/v1/explanation_pb.ts";
import { SetupError } from "../../common/errors.ts";
import { type CommonSettings, findErrorInfo, formatFailure, withServer } from "./connection.ts";
import { formatAccess, formatDetails, formatEnum, formatMask, formatTable } from "./format.ts";
import { print, printJson } from "./output.ts";

interface CheckSettings extends CommonSettings {
  client?: string;
  purpose?: string;
  fields?: string[];
  type: string;
  operation: "consume" | "provide";
}

function toRequest(subject: string, { client, purpose = "", fields = [], type, operation }: CheckSettings) {
  return {
    subject,
    purpose,
    resourceType: type,
    requestedMask: { paths: fields },
    operation: operation === "provide" ? Operation.PROVIDE : Operation.CONSUME,
    ...(client === undefined ? {} : { clientId: client }),
  };
}

export function runCheck(subject: string, settings: CheckSettings): Promise<void> {
  return withServer(settings, async (remote) => {
    const reply = await remote.client(ConsentService).checkAccess(toRequest(subject, settings));
    if (!reply.access) throw new SetupError("the server's reply has no decision");
    process.exitCode = reply.access.decision === Decision.ALLOW ? 0 : 2;
    await (settings.json ? printJson(CheckAccessResponseSchema, reply) : print(formatAccess(reply.access)));
  });
}

function formatExplanation(reply: ExplainAccessResponse): string[] {
  const { access, summary, consents, omittedConsentCount } = reply;
  const obstacles = formatDetails([
    ["Outside the client's ceiling", formatMask(reply.outsideCeilingMask)],
    ["Scopes that the client lacks", reply.missingScopes.join(", ")],
    ["Restrictions", reply.restrictionIds.join(", ")],
  ]);
  const lines = [...(access ? formatAccess(access) : []), "", summary, ...obstacles];
  if (consents.length === 0) return lines;
  const rows = consents.map((each) => [
    each.consentId,
    formatEnum(ConsentStateSchema, each.state),
    each.decisive ? "yes" : "no",
    each.summary,
  ]);
  lines.push("", ...formatTable([["CONSENT", "STATE", "DECISIVE", "VERDICT"], ...rows]));
  if (omittedConsentCount > 0) lines.push(`${omittedConsentCount} more are not shown; use \`consentd consents list\`.`);
  return lines;
}

export function runExplain(subject: string, settings: CheckSettings): Promise<void> {
  return withServer(settings, async (remote) => {
    const reply = await remote
      .client(ConsentService)
      .explainAccess(toRequest(subject, settings))
      .catch((error) => {
        if (findErrorInfo(error)?.reason !== "NOT_PERMITTED") throw error;
        throw new SetupError(`${formatFailure(error)}; call as a controller, and name the partner in --client`);
      });
    await (settings.json ? printJson(ExplainAccessResponseSchema, reply) : print(formatExplanation(reply)));
  });
}
