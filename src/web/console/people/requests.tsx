import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Permission } from "../../../../gen/consentd/v1/access_pb.ts";
import type { Consent } from "../../../../gen/consentd/v1/consent_pb.ts";
import { type ConsentRequest, ConsentRequestState } from "../../../../gen/consentd/v1/consent_request_pb.ts";
import { toMs } from "../../../common/time.ts";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { InputError } from "../problems.ts";
import { Cancel, type Closable, Dialog } from "../ui/dialog.tsx";
import { Checks, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Badge, Facts, Show } from "../ui/page.tsx";
import { PermissionList } from "../ui/permissions.tsx";
import { useWords } from "../words.ts";
import { AfterRefusalDialog, mayLeaveAccess, type Refused } from "./after-refusal.tsx";
import { loadRevisions } from "./consent-history.tsx";
import { useAnnounceConsent } from "./held-back.ts";
import { findWithheld, mergePermissions, splitByPurpose } from "./permissions.ts";
import { ProvenanceFields, provenanceIn } from "./provenance.tsx";

/** For a person who answers at the desk or on paper, and not in the portal. */
export function AnswerDialog({ request, onClose }: Closable & { request: ConsentRequest }): JSX.Element {
  const { names, dates } = useDesk();
  const { answer: text, record } = useWords().people;
  const choices = splitByPurpose(request.permissions);
  const [approves, setApproves] = useState(true);
  const [refused, setRefused] = useState<Refused>();
  const announceConsent = useAnnounceConsent();

  async function send(entered: Entered): Promise<void> {
    const { id, etag } = request;
    const shared = {
      id,
      etag,
      requestId: entered.requestId,
      answer: provenanceIn(entered, "answer.", dates, { refused: !approves, asked: request.updateTime }),
    };
    if (approves) {
      const permissions = choices
        .map(({ resourceType, operation, purposes }, i) => ({
          resourceType,
          operation,
          purposes,
          fields: { paths: entered.list(`fields[${i}]`) },
        }))
        .filter(({ fields }) => fields.paths.length > 0);
      if (permissions.length === 0) throw new InputError("fields[0]", text.nothingTicked);
      const { restrictionIds } = await consentApi.acceptConsentRequest({ ...shared, subset: { permissions } });
      announceConsent(entered, text.done, restrictionIds);
    } else {
      const { consent, remainingConsentIds } = await consentApi.rejectConsentRequest(shared);
      const no = consent && { refusal: consent, remainingConsentIds };
      if (no && (await mayLeaveAccess(no)) && entered.isOnShow()) return setRefused(no);
      entered.announce(text.done);
    }
    onClose();
  }

  if (refused) return <AfterRefusalDialog {...refused} onClose={onClose} />;
  return (
    <Dialog title={text.title(request.requester?.organizationDisplayName ?? "")} onClose={onClose}>
      <Form submit={text.submit} onSubmit={send} aside={<Cancel onClose={onClose} />}>
        {request.usageStatement && <blockquote>{request.usageStatement}</blockquote>}
        <Select
          name="verdict"
          label={record.answer}
          hint={approves ? undefined : record.refusalHint}
          choices={[
            ["yes", text.approved],
            ["no", text.declined],
          ]}
          onChange={(value) => setApproves(value === "yes")}
        />
        {approves &&
          choices.map(({ resourceType, purposes, grantedMask }, i) => (
            <Checks
              key={i}
              name={`fields[${i}]`}
              label={`${names.resourceType(resourceType)} · ${purposes.map(names.purpose).join(", ") || text.supplied}`}
              choices={(grantedMask?.paths ?? []).map((path) => [path, names.fields(resourceType, [path])])}
            />
          ))}
        <ProvenanceFields prefix="answer." refused={!approves} />
      </Form>
    </Dialog>
  );
}

/** An approval may be for less than was asked, which only its consent shows. */
function describeApproval(request: ConsentRequest, consent: Consent): { withheld: Permission[]; isShorter: boolean } {
  const length = (toMs(consent.expireTime) ?? 0) - (toMs(consent.givenTime) ?? 0);
  return {
    withheld: findWithheld(request.permissions, consent.permissions),
    isShorter: length < Number(request.consentDuration?.seconds ?? 0) * 1000,
  };
}

function Approval({ request, consent }: { request: ConsentRequest; consent: Consent }): JSX.Element {
  const { dates } = useDesk();
  const text = useWords().people.request;
  const { withheld, isShorter } = describeApproval(request, consent);
  const approved = <PermissionList permissions={mergePermissions(consent.permissions)} />;
  return (
    <>
      {withheld.length > 0 ? (
        <Facts of={{ [text.approved]: approved, [text.withheld]: <PermissionList permissions={withheld} /> }} />
      ) : (
        approved
      )}
      {isShorter && <p>{text.shorter(dates.lastDay(consent.expireTime))}</p>}
    </>
  );
}

export function RequestCard({ request, onAnswer }: { request: ConsentRequest; onAnswer(): void }): JSX.Element {
  const { dates, can } = useDesk();
  const { requestStates, people } = useWords();
  const text = people.request;
  const pending = request.state === ConsentRequestState.PENDING;
  const accepted = request.state === ConsentRequestState.ACCEPTED;
  const days = Math.ceil(Number(request.consentDuration?.seconds ?? 0) / 86_400);
  // The consent as it was first given, since a renewal changes its length.
  const given = useLoad(
    async (signal) => (accepted ? (await loadRevisions(request.consentId, signal))[0] : undefined),
    [accepted],
  );
  const approval = given.value && describeApproval(request, given.value);
  const isPartial = approval && (approval.withheld.length > 0 || approval.isShorter);
  return (
    <li class="card stack tight">
      <div class="head">
        <div>
          <div class="row">
            <h3>{request.requester?.organizationDisplayName}</h3>
            {(!accepted || given.state === "ready") && (
              <Badge label={isPartial ? [text.partlyApproved, "warning"] : requestStates[request.state]} />
            )}
          </div>
          <p class="muted">
            {text.asked(dates.day(request.createTime), days)}
            {pending && ` · ${text.lastDayToAnswer(dates.lastDay(request.expireTime))}`}
          </p>
        </div>
        {pending && can("consent:create") && (
          <button type="button" onClick={onAnswer}>
            {text.recordAnswer}
          </button>
        )}
      </div>
      {accepted ? (
        <Show from={given}>{(consent) => consent && <Approval request={request} consent={consent} />}</Show>
      ) : (
        <PermissionList permissions={mergePermissions(request.permissions)} />
      )}
      {request.usageStatement && <blockquote>{request.usageStatement}</blockquote>}
    </li>
  );
}
