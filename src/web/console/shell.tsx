import type { JSX } from "preact";
import { LanguageSwitch } from "../common/language.tsx";
import { useAction } from "../common/load.ts";
import { signOut } from "../common/session.ts";
import { ActivityPage } from "./audit/activity.tsx";
import { ExplainPage } from "./audit/explain.tsx";
import { LogPage } from "./audit/log.tsx";
import { useDesk } from "./desk.ts";
import { CampaignPage, CampaignsPage } from "./partners/campaigns.tsx";
import { DeletionsPage } from "./partners/deletions.tsx";
import { NewClientPage } from "./partners/new-client.tsx";
import { OrganizationPage } from "./partners/organization.tsx";
import { OrganizationsPage } from "./partners/organizations.tsx";
import { ComingOfAgePage } from "./people/coming-of-age.tsx";
import { ExpiringPage } from "./people/expiring.tsx";
import { FindPage } from "./people/find.tsx";
import { MergePage } from "./people/merge.tsx";
import { PersonPage } from "./people/person.tsx";
import { RecordPage } from "./people/record-consent.tsx";
import { RightsRequestsPage } from "./people/rights-requests.tsx";
import { isSubjectId } from "./people/who.tsx";
import { ReportsPage } from "./reports/reports.tsx";
import { address, Link, type Route } from "./router.tsx";
import { Page } from "./ui/page.tsx";
import { type Label, useWords } from "./words.ts";

function Missing(): JSX.Element {
  const { shell } = useWords();
  return (
    <Page title={shell.missing}>
      <p>
        {shell.checkAddress} <Link to={address("")}>{shell.findPerson}</Link>.
      </p>
    </Page>
  );
}

function pageAt({ steps, query }: Route): JSX.Element {
  const [section = "people", id, action] = steps;
  const isId = id && (section !== "people" || isSubjectId(id));
  switch ([section, isId ? "*" : id && "?", action, ...steps.slice(3)].filter(Boolean).join("/")) {
    case "people":
      return <FindPage />;
    case "people/*":
      return <PersonPage id={id as string} />;
    case "people/*/record":
      return <RecordPage id={id as string} />;
    case "people/*/merge":
      return <MergePage id={id as string} other={query.other} />;
    case "rights-requests":
      return <RightsRequestsPage query={query} />;
    case "expiring":
      return <ExpiringPage query={query} />;
    case "campaigns":
      return <CampaignsPage query={query} />;
    case "campaigns/*":
      return <CampaignPage id={id as string} />;
    case "coming-of-age":
      return <ComingOfAgePage query={query} />;
    case "deletions":
      return <DeletionsPage query={query} />;
    case "explain":
      return <ExplainPage query={query} />;
    case "activity":
      return <ActivityPage query={query} />;
    case "log":
      return <LogPage query={query} />;
    case "reports":
      return <ReportsPage query={query} />;
    case "organizations":
      return <OrganizationsPage />;
    case "organizations/*":
      return <OrganizationPage id={id as string} />;
    case "organizations/*/new-client":
      return <NewClientPage organizationId={id as string} />;
    default:
      return <Missing />;
  }
}

export function Shell({ route, news }: { route: Route; news: Label | undefined }): JSX.Element {
  const { staff, names } = useDesk();
  const words = useWords();
  const leaving = useAction();
  const current = route.steps[0] ?? "people";
  return (
    <div class="shell">
      <header class="side">
        <button type="button" class="skip" onClick={() => document.querySelector("h1")?.focus()}>
          {words.shell.skip}
        </button>
        <p class="brand">consentd</p>
        <nav aria-label={words.shell.navigation}>
          {Object.entries(words.sections).map(([section, label]) => (
            <Link
              class="section-link"
              key={section}
              to={address(`/${section}`)}
              aria-current={section === current ? "page" : undefined}
            >
              {label}
            </Link>
          ))}
        </nav>
        <div class="account">
          <LanguageSwitch label={words.language} />
          <p>
            <strong>{staff.staffId}</strong>
            <span class="muted">{names.client(staff.clientId)}</span>
          </p>
          <button type="button" onClick={() => leaving.run(() => signOut("staff"))}>
            {words.signOut}
          </button>
          {leaving.error && (
            <p class="error" role="alert">
              {words.shell.stillSignedIn}
            </p>
          )}
        </div>
      </header>
      <main>
        <div role="status" class="news">
          {news && <p class={`notice ${news[1]}`}>{news[0]}</p>}
        </div>
        <div key={route.steps.join("/")}>{pageAt(route)}</div>
      </main>
    </div>
  );
}
