import type { JSX } from "preact";
import {
  type RightsRequest,
  RightsRequestKind,
  RightsRequestState,
} from "../../../../gen/consentd/v1/rights_request_pb.ts";
import { useLoad } from "../../common/load.ts";
import { registryApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { address, Link, type Route } from "../router.tsx";
import { Cancel, type Closable, Dialog, useDialog } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Badge, Facts, Needs, Page, Show, Table } from "../ui/page.tsx";
import { Pager } from "../ui/paging.tsx";
import { type Label, shortId, type Tone, useWords, type Words } from "../words.ts";
import { formatName, PersonLink, usePerson } from "./who.tsx";

const { PENDING, GRANTED, DECLINED } = RightsRequestState;
const path = "/rights-requests";
const filters = { queue: { state: PENDING }, all: { newestFirst: true } };
type Tab = keyof typeof filters;
const tones: Record<number, Tone> = { [PENDING]: "warning", [GRANTED]: "good" };

const isErasure = ({ kind }: RightsRequest): boolean => kind === RightsRequestKind.ERASURE;

function toLabel({ state, overdue }: RightsRequest, { rights, ui }: Words): Label {
  const states: Record<number, string> = rights.states;
  return overdue ? [rights.overdue, "danger"] : [states[state] ?? ui.other, tones[state] ?? ""];
}

function describeKind(request: RightsRequest, { rights }: Words): string {
  return isErasure(request) ? rights.erasure : rights.objection(request.organizationName || request.organizationId);
}

/** The name is read only here, so that opening the queue is not a read of everyone in it. */
function RequestFacts({ request }: { request: RightsRequest }): JSX.Element {
  const words = useWords();
  const { rights: text, people } = words;
  const name = formatName(usePerson(request.subject).value);
  const facts = {
    [people.terms.person]: name || people.person.unnamed(shortId(request.subject)),
    [text.request]: describeKind(request, words),
    [text.statement]: request.statement,
  };
  return (
    <div class="notice">
      <Facts of={facts} />
    </div>
  );
}

type DialogProps = Closable & { request: RightsRequest };

function GrantDialog({ request, onClose }: DialogProps): JSX.Element {
  const { dates } = useDesk();
  const text = useWords().rights;
  const erases = isErasure(request);
  const holds = useLoad(
    async (signal) =>
      erases ? (await registryApi.listErasureHolds({ subject: request.subject }, { signal })).erasureHolds : [],
    [],
  );
  async function grant({ requestId, announce }: Entered): Promise<void> {
    await registryApi.grantRightsRequest({ id: request.id, requestId });
    announce(erases ? text.erased : text.blocked);
    onClose();
  }
  const submit = erases ? text.submitErase : text.submitBlock;
  return (
    <Dialog title={text.grantTitle} onClose={onClose}>
      <Form submit={submit} danger={erases} onSubmit={grant} aside={<Cancel onClose={onClose} />}>
        <RequestFacts request={request} />
        <p>{erases ? text.eraseEffect : text.blockEffect}</p>
        {holds.value?.map(({ id, reference, expireTime }) => (
          <p key={id} class="notice warning">
            {text.held(reference, dates.lastDay(expireTime))}
          </p>
        ))}
      </Form>
    </Dialog>
  );
}

function DeclineDialog({ request, onClose }: DialogProps): JSX.Element {
  const text = useWords().rights;
  async function decline(entered: Entered): Promise<void> {
    const { requestId } = entered;
    await registryApi.declineRightsRequest({ id: request.id, reason: entered.text("reason"), requestId });
    entered.announce(text.declined);
    onClose();
  }
  return (
    <Dialog title={text.declineTitle} onClose={onClose}>
      <Form submit={text.declineTitle} onSubmit={decline} aside={<Cancel onClose={onClose} />}>
        <RequestFacts request={request} />
        <Input name="reason" type="lines" label={text.reason} hint={text.reasonHint} required />
      </Form>
    </Dialog>
  );
}

function Row({ request, open, onClose }: DialogProps & { open(dialog: JSX.Element): void }): JSX.Element {
  const { names, dates, can } = useDesk();
  const words = useWords();
  const text = words.rights;
  const scope = isErasure(request) ? "registry:write" : "consent:revoke";
  return (
    <tr>
      <td class="whole">{dates.day(request.dueTime)}</td>
      <td>
        <PersonLink id={request.subject} />
      </td>
      <td>
        {describeKind(request, words)}
        <p class="muted" dir="auto">
          {request.statement}
        </p>
      </td>
      <td>
        <Badge label={toLabel(request, words)} />
        {request.state === DECLINED && <p dir="auto">{request.reason}</p>}
        {request.closeTime && (
          <p class="muted">
            {dates.day(request.closeTime)}, {words.actor(names, request.closer)}
          </p>
        )}
      </td>
      <td>
        {request.state === PENDING &&
          (can(scope) ? (
            <div class="row">
              <button type="button" onClick={() => open(<GrantDialog {...{ request, onClose }} />)}>
                {text.grant}
              </button>
              <button type="button" onClick={() => open(<DeclineDialog {...{ request, onClose }} />)}>
                {text.decline}
              </button>
            </div>
          ) : (
            <p class="muted">{words.ui.takesScope(scope)}</p>
          ))}
      </td>
    </tr>
  );
}

function Listing({ tab, query }: { tab: Tab; query: Route["query"] }): JSX.Element {
  const { rights: text, people } = useWords();
  const listing = useLoad(
    (signal) => registryApi.listRightsRequests({ ...filters[tab], pageSize: 25, pageToken: query.page }, { signal }),
    [tab, query.page],
  );
  const { dialog, open, close } = useDialog();
  function onClose(): void {
    close();
    listing.reload();
  }
  return (
    <>
      <Show from={listing}>
        {({ rightsRequests }) =>
          rightsRequests.length === 0 ? (
            <p class="empty">{text.none}</p>
          ) : (
            <Table label={text.tabs[tab]} columns={[text.due, people.terms.person, text.request, text.state, ""]}>
              {rightsRequests.map((request) => (
                <Row key={request.id} {...{ request, open, onClose }} />
              ))}
            </Table>
          )
        }
      </Show>
      <Pager path={path} query={query} next={listing.value?.nextPageToken ?? ""} />
      {dialog}
    </>
  );
}

export function RightsRequestsPage({ query }: Pick<Route, "query">): JSX.Element {
  const { rights: text, sections } = useWords();
  const tab = query.tab === "all" ? "all" : "queue";
  return (
    <Page title={sections["rights-requests"]} lead={text.lead}>
      <Needs scope="consent:read" to={text.toSee}>
        <nav class="tabs" aria-label={text.state}>
          {(Object.keys(filters) as Tab[]).map((key) => (
            <Link key={key} to={address(path, { tab: key })} aria-current={key === tab ? "true" : undefined}>
              {text.tabs[key]}
            </Link>
          ))}
        </nav>
        <Listing tab={tab} query={query} />
      </Needs>
    </Page>
  );
}
