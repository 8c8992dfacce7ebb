import type { JSX } from "preact";
import { useEffect } from "preact/hooks";
import { type Campaign, type CampaignCounts, CampaignState } from "../../../../gen/consentd/v1/campaign_pb.ts";
import { toMs, toTimestamp } from "../../../common/time.ts";
import { serverNow } from "../../common/clock.ts";
import { useLoad } from "../../common/load.ts";
import { consentApi } from "../api.ts";
import { useDesk } from "../desk.ts";
import { address, Link, type Route } from "../router.tsx";
import { useDialog } from "../ui/dialog.tsx";
import { Badge, Facts, Needs, Page, Section, Show, Table } from "../ui/page.tsx";
import { Pager } from "../ui/paging.tsx";
import { PermissionList } from "../ui/permissions.tsx";
import { useWords } from "../words.ts";
import { CancelDialog, LinksDialog } from "./campaign-dialogs.tsx";

const answers = ["asked", "accepted", "partlyAccepted", "declined", "unanswered"] as const;
const skips = ["saidNo", "alreadyConsenting", "unknown", "duplicate", "ineligible"] as const;
const busyStates: CampaignState[] = [CampaignState.RUNNING, CampaignState.CANCELLING];
const pollMs = 1000;

function State({ campaign: { state } }: { campaign: Campaign }): JSX.Element {
  const states: Record<number, string> = useWords().campaigns.states;
  const text = states[state];
  const tone = state === CampaignState.SENT ? "good" : busyStates.includes(state) ? "warning" : "";
  return <Badge label={text ? [text, tone] : undefined} />;
}

function Listing({ query }: Pick<Route, "query">): JSX.Element {
  const { names, dates } = useDesk();
  const { campaigns: text, sections, count } = useWords();
  const listing = useLoad((signal) => consentApi.listCampaigns({ pageToken: query.page }, { signal }), [query.page]);
  return (
    <>
      <Show from={listing}>
        {({ campaigns }) =>
          campaigns.length === 0 ? (
            <p class="empty">{text.none}</p>
          ) : (
            <Table
              label={sections.campaigns}
              columns={[text.campaign, text.state, ...answers.map((key) => text.counts[key])]}
            >
              {campaigns.map((campaign) => (
                <tr key={campaign.id}>
                  <td>
                    <Link to={address(`/campaigns/${campaign.id}`)}>{campaign.displayName}</Link>
                    <p class="muted">
                      {names.client(campaign.clientId)}, {dates.day(campaign.createTime)}
                    </p>
                  </td>
                  <td>
                    <State campaign={campaign} />
                  </td>
                  {answers.map((key) => (
                    <td key={key}>{count(campaign.counts?.[key] ?? 0)}</td>
                  ))}
                </tr>
              ))}
            </Table>
          )
        }
      </Show>
      <Pager path="/campaigns" query={query} next={listing.value?.nextPageToken ?? ""} />
    </>
  );
}

export function CampaignsPage({ query }: Pick<Route, "query">): JSX.Element {
  const { campaigns: text, sections } = useWords();
  return (
    <Page title={sections.campaigns} lead={text.lead}>
      <Needs scope="consent:read" to={text.toSee}>
        <Listing query={query} />
      </Needs>
    </Page>
  );
}

function Details({ campaign, reload }: { campaign: Campaign; reload(): void }): JSX.Element {
  const { names, dates, can } = useDesk();
  const { campaigns: text, count } = useWords();
  const { dialog, open, close } = useDialog();
  const { state, renewal, permissions, expireTime } = campaign;
  const counts = campaign.counts as CampaignCounts;
  useEffect(() => {
    const timer = busyStates.includes(state) ? setTimeout(reload, pollMs) : undefined;
    return () => clearTimeout(timer);
  }, [campaign]);
  const isOpen = serverNow() < (toMs(expireTime) ?? 0);
  const hasLinks = isOpen && state === CampaignState.SENT && counts.unanswered > 0 && can("signin:issue");
  const mayCancel = isOpen && state < CampaignState.CANCELLING && can("consent:request");
  const toFacts = (keys: readonly (keyof typeof text.counts)[]): Record<string, string> =>
    Object.fromEntries(keys.map((key) => [text.counts[key], count(counts[key])]));
  const actions = (
    <>
      {hasLinks && (
        <button type="button" onClick={() => open(<LinksDialog campaign={campaign} onClose={close} />)}>
          {text.links.open}
        </button>
      )}
      {mayCancel && (
        <button
          type="button"
          onClick={() => open(<CancelDialog campaign={campaign} onDone={reload} onClose={close} />)}
        >
          {text.cancel.open}
        </button>
      )}
    </>
  );
  return (
    <>
      <Section card title={campaign.displayName} actions={actions}>
        <Facts
          of={{
            [text.state]: <State campaign={campaign} />,
            [text.client]: names.client(campaign.clientId),
            [text.asksFor]: renewal
              ? text.renews(dates.day(renewal.startTime), dates.lastDay(toTimestamp((toMs(renewal.endTime) ?? 0) - 1)))
              : permissions.length > 0 && <PermissionList permissions={permissions} />,
            [text.statement]: campaign.usageStatement,
            [text.answerBy]: dates.lastDay(expireTime),
            ...toFacts(counts.waiting > 0 ? ["listed", "waiting"] : ["listed"]),
          }}
        />
      </Section>
      <Section card title={text.answers}>
        <Facts of={toFacts(counts.erased > 0 ? [...answers, "erased"] : answers)} />
      </Section>
      <Section card title={text.skipped}>
        <Facts of={toFacts(skips)} />
      </Section>
      {dialog}
    </>
  );
}

function Loader({ id }: { id: string }): JSX.Element {
  const loading = useLoad((signal) => consentApi.getCampaign({ id }, { signal }), [id]);
  return (
    <Show from={loading}>{({ campaign }) => <Details campaign={campaign as Campaign} reload={loading.reload} />}</Show>
  );
}

export function CampaignPage({ id }: { id: string }): JSX.Element {
  const { campaigns: text, sections } = useWords();
  return (
    <Page title={text.campaign} back={[address("/campaigns"), sections.campaigns]}>
      <Needs scope="consent:read" to={text.toSee}>
        <Loader id={id} />
      </Needs>
    </Page>
  );
}
