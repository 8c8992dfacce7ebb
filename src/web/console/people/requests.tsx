import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { type ConsentRequest, ConsentRequestState } from "../../../../gen/consentd/v1/consent_request_pb.ts";
import { invalid } from "../../../common/errors.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { Cancel, type Closable, Dialog } from "../ui/dialog.tsx";
import { Checks, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Badge } from "../ui/page.tsx";
import { PermissionList } from "../ui/permissions.tsx";
import { requestStates } from "../words.ts";
import { ProvenanceFields, provenanceIn } from "./provenance.tsx";

/** For a person who answers at the desk or on paper, and not in the portal. */
export function AnswerDialog({ request, onClose }: Closable & { request: ConsentRequest }): JSX.Element {
  const { names, dates } = useDesk();
  const [approves, setApproves] = useState(true);

  async function send(entered: Entered): Promise<void> {
    const { id, etag } = request;
    const shared = {
      id,
      etag,
      requestId: entered.requestId,
      answer: provenanceIn(entered, "answer.", dates, request.updateTime),
    };
    if (approves) {
      const permissions = request.permissions
        .map(({ resourceType, operation, purposes }, i) => ({
          resourceType,
          operation,
          purposes,
          fields: { paths: entered.list(`fields[${i}]`) },
        }))
        .filter(({ fields }) => fields.paths.length > 0);
      if (permissions.length === 0)
        throw invalid("fields[0]", "tick what they agreed to, or record that they declined");
      await consentApi.acceptConsentRequest({ ...shared, subset: { permissions } });
    } else {
      await consentApi.rejectConsentRequest(shared);
    }
    entered.announce("Their answer is recorded.");
    onClose();
  }

  return (
    <Dialog title={`Their answer to ${request.requester?.organizationDisplayName}`} onClose={onClose}>
      <Form submit="Record the answer" onSubmit={send} aside={<Cancel onClose={onClose} />}>
        {request.usageStatement && <blockquote>{request.usageStatement}</blockquote>}
        <Select
          name="verdict"
          label="Answer"
          choices={[
            ["yes", "They approved what is ticked"],
            ["no", "They declined"],
          ]}
          onChange={(value) => setApproves(value === "yes")}
        />
        {approves &&
          request.permissions.map(({ resourceType, purposes, grantedMask }, i) => (
            <Checks
              key={i}
              name={`fields[${i}]`}
              label={`${names.resourceType(resourceType)} · ${purposes.map(names.purpose).join(", ") || "may be supplied"}`}
              choices={(grantedMask?.paths ?? []).map((path) => [path, names.fields(resourceType, [path])])}
            />
          ))}
        <ProvenanceFields prefix="answer." />
      </Form>
    </Dialog>
  );
}

export function RequestCard({ request, onAnswer }: { request: ConsentRequest; onAnswer(): void }): JSX.Element {
  const { dates, can } = useDesk();
  const pending = request.state === ConsentRequestState.PENDING;
  const days = Math.ceil(Number(request.consentDuration?.seconds ?? 0) / 86_400);
  return (
    <li class="card stack tight">
      <div class="head">
        <div>
          <div class="row">
            <h3>{request.requester?.organizationDisplayName}</h3>
            <Badge label={requestStates[request.state]} />
          </div>
          <p class="muted">
            Asked on {dates.day(request.createTime)}, for {days} {days === 1 ? "day" : "days"}
            {pending && ` · open until ${dates.lastDay(request.expireTime)}`}
          </p>
        </div>
        {pending && can("consent:create") && (
          <button type="button" onClick={onAnswer}>
            Record their answer
          </button>
        )}
      </div>
      <PermissionList permissions={request.permissions} />
      {request.usageStatement && <blockquote>{request.usageStatement}</blockquote>}
    </li>
  );
}
